import json
import math
from collections import defaultdict
from itertools import pairwise
from typing import Literal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crowdspec
from crowdspec.dispatch.simulation import play_next
from crowdspec.plugin import Allocation, Mechanism, Objective, list_bundles
from crowdspec.routing.short import short_bundles
from tests.brute_force import best_routes, job_of
from tests.dispatch.days import MECHANISMS, random_day
from tests.experiments.toys import store
from tests.markets import TOY, random_spec

seeds = st.integers(0, 10**6)
SLACK = 1e-6


def check_day(spec, document):
    """Replays a result from the spec alone."""
    tasks, drivers = ({row["id"]: row for row in spec["agents"][name]} for name in ("tasks", "drivers"))
    rows, summary, own = document["assignments"], document["summary"], defaultdict(list)
    carried, left = [task for row in rows for task in row["tasks"]], [row["task"] for row in document["unassigned"]]
    assert sorted(carried + left) == sorted(tasks)
    for row in rows:
        own[row["driver"]].append(row)
        assert max(tasks[task]["placed"] for task in row["tasks"]) <= row["decided"] <= row["route"][0]["time"] + SLACK
        assert row["pay"] >= spec["pay"].get("minimum", {}).get("per_bundle", 0) - SLACK
        for before, stop in pairwise(row["route"]):
            assert stop["time"] >= before["departure"] + math.dist(before["place"], stop["place"]) - SLACK
            if task := tasks.get(stop["id"]):
                assert stop["place"] == task[stop["stop"]]
                assert task.get("ready", 0) - SLACK <= stop["time"] <= task.get("latest", math.inf) + SLACK
                assert stop["stop"] != "pickup" or stop["time"] <= drivers[row["driver"]].get("until", math.inf) + SLACK
    top_up = 0
    for name, bundles in own.items():
        here, free, minutes = drivers[name]["origin"], drivers[name]["start"], 0
        assert len(bundles) == 1 or "destination" not in drivers[name]
        for route in sorted((row["route"] for row in bundles), key=lambda route: route[0]["time"]):
            assert (route[0]["place"], route[0]["time"] >= free - SLACK) == (here, True)
            last = [stop for stop in route if stop["stop"] == "dropoff"][-1]
            here, free = last["place"], last["time"] + tasks[last["id"]].get("service_time", 0)
            minutes += free - route[0]["time"]
        owed = spec["pay"].get("guarantee", {}).get("per_hour", 0) * minutes / 60
        top_up += max(0, owed - sum(row["pay"] for row in bundles))
    paid = sum(row["pay"] for row in rows) + top_up + sum(tasks[task]["outsource_cost"] for task in left)
    assert (summary["platform_cost"], summary["drivers_used"]) == (pytest.approx(paid), len(own))
    waits = [s["time"] - tasks[s["id"]]["placed"] for row in rows for s in row["route"] if s["stop"] == "dropoff"]
    assert summary["delivery_time_mean"] == (pytest.approx(np.mean(waits)) if waits else None)


@pytest.mark.parametrize("kind", MECHANISMS)
@settings(max_examples=10)
@given(seeds)
def test_nobody_is_in_two_places_no_task_is_carried_early_or_twice_and_the_accounts_add_up(kind, seed):
    spec = random_day(seed, kind)
    outcome = crowdspec.simulate(spec)
    check_day(spec, outcome.to_dict())
    assert (outcome.status, "truthful" in outcome.guarantees) == ("feasible", False)


@pytest.mark.parametrize("kind", ["vcg", "greedy", "first_price", "offers", "assign", "grab"])
@settings(max_examples=6)
@given(seeds)
def test_a_day_in_which_all_happens_at_once_costs_what_one_batch_does(kind, seed):
    spec = random_day(seed, kind, tasks=5, certain=True)
    del spec["day"]
    for task in spec["agents"]["tasks"]:
        task |= {"placed": 0, "ready": 0}
    for driver, task in zip(spec["agents"]["drivers"], spec["agents"]["tasks"], strict=False):
        driver |= {"start": 0, "destination": task["pickup"][::-1]}
        driver.pop("until", None)
    assert crowdspec.simulate(spec).summary["platform_cost"] == pytest.approx(
        crowdspec.solve(spec).summary["platform_cost"]
    )


@pytest.mark.parametrize("kind", ["vcg", "offers", "assign", "posted_price"])
@settings(max_examples=4)
@given(seeds)
def test_a_dispatcher_restored_at_every_round_ends_the_same(kind, seed):
    spec = random_day(seed, kind, tasks=6)
    dispatcher = crowdspec.Dispatcher(spec)
    while (time := dispatcher.next_round) is not None:
        play_next(dispatcher, time)
        dispatcher = crowdspec.Dispatcher.restore(json.loads(json.dumps(dispatcher.to_dict())))
    assert dispatcher.outcome().to_json() == crowdspec.simulate(spec).to_json()


@settings(max_examples=10)
@given(seeds, st.sampled_from(["vcg", "offers", "posted_price"]))
def test_no_decision_depends_on_an_order_that_is_placed_later(seed, kind):
    spec = random_day(seed, kind)
    known = [task for task in spec["agents"]["tasks"] if task["placed"] <= 25]
    moved = [
        task if task in known else task | {"pickup": [0, 0], "outsource_cost": 50} for task in spec["agents"]["tasks"]
    ]
    days = [crowdspec.simulate(each).to_dict() for each in (spec, spec | {"agents": spec["agents"] | {"tasks": moved}})]
    first, second = ([row for row in day["assignments"] if row["decided"] <= 25] for day in days)
    assert first == second


@settings(max_examples=40)
@given(seeds)
def test_a_rounds_short_bundles_are_those_of_brute_force(tmp_path_factory, seed):
    job = job_of(random_spec(seed, tmp_path_factory.mktemp("short"), tasks=4, drivers=3, max_tasks=2))
    bundles = short_bundles(job.market.replace(round=object()), job.run)
    found = {
        (driver, tuple(sorted(tasks.tolist()))): minutes
        for driver, tasks, minutes in zip(bundles.driver.tolist(), bundles.tasks, bundles.detour_time, strict=True)
    }
    assert found == pytest.approx({key: route.detour_time for key, route in best_routes(job.market).items()})


def one_order(mechanism, **sections):
    """It costs the driver 3."""
    tasks = [{"id": "t", "pickup": [0, 0], "dropoff": [3, 0], "placed": 0, "latest": 60, "outsource_cost": 10}]
    agents = {"tasks": tasks, "drivers": [{"id": "d", "origin": [0, 0], "value_of_time": 60}]}
    return {"agents": agents, "travel": {"speed": 60}, "day": {}, "mechanism": mechanism} | sections


def test_a_posted_price_climbs_a_step_a_round_until_it_is_taken():
    posting = {"kind": "posted_price", "opening": "base", "min_pay_factor": 0.5, "rounds": 8, "increase": 0.3}
    (row,) = crowdspec.simulate(one_order(posting)).to_dict()["assignments"]
    steps = round(row["decided"] / 5)
    assert row["pay"] == pytest.approx(1.5 + 0.45 * steps)
    assert row["pay"] - 0.45 < 3 <= row["pay"]


def test_holding_out_waits_for_the_cheaper_driver():
    spec = one_order({"kind": "first_price"})
    spec["agents"]["drivers"] = [
        {"id": "dear", "origin": [0, 0], "value_of_time": 180},
        {"id": "cheap", "origin": [0, 0], "value_of_time": 20, "start": 20},
    ]
    eager, patient = (spec | {"day": {"lookahead": 0, "opening_share": share}} for share in (1, 0.3))
    assert [crowdspec.simulate(day).summary["platform_cost"] for day in (eager, patient)] == pytest.approx([9, 1])


def test_a_limit_holds_for_the_day_as_a_whole():
    spec = random_day(3, certain=True, tasks=12)
    assert crowdspec.simulate(spec).summary["tasks_by_crowd"] > 4
    assert (
        crowdspec.simulate(spec | {"constraints": [{"measure": "tasks", "at_most": 4}]}).summary["tasks_by_crowd"] == 4
    )


class Quickest(Mechanism):
    """Gives away one bundle at a time, for the whole fee."""

    kind: Literal["quickest"] = "quickest"

    def solve(self, market, run):
        bundles = list_bundles(market, run).bundles
        chosen = bundles.take(np.argsort(bundles.detour_time)[:1])
        return Allocation(chosen, market.fees(chosen), Objective("minutes", chosen.detour_time.sum()))

    def claims(self, market, run):
        return []


class QuickestPlugin:
    @crowdspec.hookimpl
    def crowdspec_mechanisms(self):
        return [Quickest]


def test_a_plugin_that_knows_nothing_of_days_plays_one():
    spec = random_day(3, "quickest", certain=True) | {"pay": {}, "service": {}, "day": {}}
    outcome = crowdspec.simulate(crowdspec.load(spec, plugins=[QuickestPlugin()]))
    check_day(spec, outcome.to_dict())
    assert len(set(outcome.assignments.decided)) > 2
    with pytest.raises(crowdspec.InputError, match=r"pay\.minimum"):
        crowdspec.simulate(crowdspec.load(spec | {"pay": {"minimum": {"per_bundle": 20}}}, plugins=[QuickestPlugin()]))


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (TOY, "cannot be played in rounds"),
        (store("choice", {"kind": "equilibrium"}), "windows"),
        (store("threshold", {"kind": "vcg"}, constraints=[{"measure": "tasks", "at_least": 1}]), "Keep only at_most"),
        (store("threshold", {"kind": "vcg"}, day={"opening_share": 0.5}), "needs a last round"),
    ],
)
def test_what_a_day_cannot_honour_is_refused(spec, words):
    with pytest.raises(crowdspec.InputError, match=words):
        crowdspec.simulate(spec)


def test_solve_says_that_it_ignores_the_day_and_simulate_shows_the_clock():
    spec, lines = one_order({"kind": "vcg"}), []
    spec["agents"]["tasks"][0] |= {"placed": "18:00", "latest": "19:00"}
    spec["agents"]["drivers"][0]["start"] = "18:00"
    assert any("Use simulate" in warning for warning in crowdspec.solve(spec).warnings)
    crowdspec.simulate(spec, progress=lines.append)
    assert any("18:00" in line for line in lines)


def test_the_audit_finds_the_gain_from_losing_a_round_on_purpose():
    """A driver who costs 2 earns 1 against a rival who bids 3, and 8 by winning a later round alone."""
    trip = {"origin": [0, 0], "destination": [0, 0]}
    order = {"pickup": [0, 0], "dropoff": [1, 0], "outsource_cost": 10}
    tasks = [order | {"id": "a", "placed": 0, "latest": 2}, order | {"id": "b", "placed": 10, "latest": 12}]
    drivers = [trip | {"id": "x", "value_of_time": 60, "until": 20}, trip | {"id": "y", "value_of_time": 90}]
    spec = one_order({"kind": "vcg"}, agents={"tasks": tasks, "drivers": drivers})
    audit = crowdspec.audit(spec, markets=2)
    assert (audit.passed, audit["truthful"].claimed, audit["truthful"].own_amount) == (True, False, pytest.approx(7))
    assert audit["individually_rational"].holds


def test_compare_and_sweep_play_whole_days():
    spec = random_day(5, "offers", certain=False)
    costs = crowdspec.compare(spec, days=3, workers=1).to_xarray()["platform_cost"].values[0]
    assert costs[0] == pytest.approx(crowdspec.simulate(spec).summary["platform_cost"])
    swept = crowdspec.sweep(spec, {"day.every": [2, 10]}, workers=1)
    played = [crowdspec.simulate(crowdspec.load(spec, settings={"day.every": every})).summary for every in (2, 10)]
    for name in ("platform_cost", "delivery_time_mean"):
        assert swept[name].values.ravel() == pytest.approx([summary[name] for summary in played])


@settings(max_examples=40)
@given(seeds, st.sampled_from(list(MECHANISMS)), st.booleans())
def test_a_day_of_any_travel_depots_trips_and_rules_passes_the_audits_replay(tmp_path_factory, seed, kind, is_capped):
    spec, day = random_spec(seed, tmp_path_factory.mktemp("day"), tasks=5, drivers=3), random_day(seed, kind)
    spec |= {key: day[key] for key in ("acceptance", "pay", "service", "day", "mechanism")}
    for number, task in enumerate(spec["agents"]["tasks"]):
        task["placed"] = 2 * number
    if is_capped and kind not in ("grab", "posted_price"):
        spec["constraints"] = [{"measure": "tasks", "per": "drivers.id", "at_most": 2}]
    audit = crowdspec.audit(spec, lies=1, markets=0, time_limit=None)
    assert audit.passed or audit.empty, str(audit)

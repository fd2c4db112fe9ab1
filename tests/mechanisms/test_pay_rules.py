"""Minimum pay, top-ups and the cost of delay, against routes that are driven in plain Python."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import crowdspec
from tests.brute_force import best_packing, best_routes, columns_from, job_of
from tests.experiments.toys import store
from tests.markets import bid_market, line_market

seeds = st.integers(0, 10**6)
minimums = st.fixed_dictionaries(
    {}, optional={"per_bundle": st.integers(1, 8), "per_hour": st.integers(5, 40), "per_distance": st.just(0.3)}
)
TARIFF = {"kind": "assign", "pay_per_task": 2.5}


def market(seed, **sections):
    """A kilometre takes a minute. No two routes tie."""
    rng = np.random.default_rng(seed)

    def place():
        return rng.uniform(0, 7, 2).tolist()

    tasks = [
        {
            "id": f"t{n}",
            "pickup": place(),
            "dropoff": place(),
            "outsource_cost": rng.uniform(3, 12),
            "service_time": n % 2,
        }
        for n in range(4)
    ]
    drivers = [{"id": f"d{n}", "origin": place(), "value_of_time": rng.uniform(8, 25)} for n in range(3)]
    drivers[0]["destination"] = place()
    return {
        "agents": {"tasks": tasks, "drivers": drivers},
        "travel": {"speed": 60},
        "bundles": {"max_tasks": 3},
    } | sections


def terms(spec):
    """For each (driver, tasks): the fees less the cost of delay, the driver's cost, and the least pay."""
    agents, law, found = spec["agents"], spec["pay"].get("minimum", {}), {}
    plain = {key: spec[key] for key in ("agents", "travel", "bundles")} | {"mechanism": {"kind": "vcg"}}
    for (driver, bundle), route in best_routes(job_of(plain).market).items():
        here, minutes, distance, delay = agents["drivers"][driver]["origin"], 0, 0, 0
        for kind, number in route.stops:
            task = agents["tasks"][number]
            leg, here = math.dist(here, task[kind]), task[kind]
            minutes, distance = minutes + leg, distance + leg
            if kind == "dropoff":
                delay += minutes - math.dist(task["pickup"], task["dropoff"])
                minutes += task["service_time"]
        least = max(
            law.get("per_bundle", 0), law.get("per_hour", 0) * minutes / 60 + law.get("per_distance", 0) * distance
        )
        fees = sum(agents["tasks"][task]["outsource_cost"] for task in bundle)
        cost = agents["drivers"][driver]["value_of_time"] * route.detour_time / 60
        found[driver, bundle] = fees - spec["service"]["delay_cost"] * delay / 60, cost, least
    return found


def ruled(seed, minimum, delay_cost, **sections):
    return market(seed, pay={"minimum": minimum} if minimum else {}, service={"delay_cost": delay_cost}, **sections)


@pytest.mark.parametrize("source", ["listed", "priced"])
@pytest.mark.parametrize("kind", ["first_price", "offers", "assign", "vcg"])
@settings(max_examples=10)
@given(seeds, minimums, st.sampled_from([0, 12]))
def test_the_optimum_is_that_of_trying_every_choice(source, kind, seed, minimum, delay_cost):
    spec = ruled(seed, minimum, delay_cost, mechanism=TARIFF if kind == "assign" else {"kind": kind})
    found, values = terms(spec), {}
    for key, (worth, cost, least) in found.items():
        if (pay := max(least, 2.5 * len(key[1]) if kind == "assign" else cost)) >= cost:
            values[key] = worth - pay
    with columns_from(source):
        outcome = crowdspec.solve(spec)
    best, gain = best_packing(values), outcome.summary["savings"] - outcome.summary.get("delay_cost", 0)
    assert outcome.status == "optimal"
    for row in outcome.assignments.itertuples():
        key = int(row.driver[1]), tuple(sorted(int(task[1]) for task in row.tasks))
        rent = best - best_packing({other: value for other, value in values.items() if other[0] != key[0]})
        assert row.pay == pytest.approx(found[key][0] - values[key] + rent * (kind == "vcg"), abs=1e-5)
        gain += rent * (kind == "vcg")
    assert gain == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("source", ["listed", "priced"])
@settings(max_examples=8)
@given(seeds, minimums, st.sampled_from([0, 12]))
def test_an_uncertain_offer_is_the_best_at_or_above_the_minimum(source, seed, minimum, delay_cost):
    spec = ruled(
        seed, minimum, delay_cost, mechanism={"kind": "offers"}, acceptance={"kind": "normal", "mean": 1.2, "sd": 0.3}
    )
    values = {}
    for key, (worth, cost, least) in terms(spec).items():
        pays = np.linspace(least, max(least, worth), 4000)
        values[key] = np.max((worth - pays) * norm.cdf(pays, 1.2 * cost, 0.3 * cost))
    with columns_from(source):
        assert crowdspec.solve(spec).objective.value == pytest.approx(best_packing(values), abs=0.02)


@pytest.mark.parametrize(
    "mechanism", [{"kind": "greedy"}, TARIFF | {"kind": "grab"}, {"kind": "posted_price"}], ids=str
)
def test_the_other_mechanisms_pay_the_minimum_too(mechanism):
    spec = store("threshold", mechanism)
    assert crowdspec.solve(spec).assignments.pay.min() < 7
    assert crowdspec.solve(spec | {"pay": {"minimum": {"per_bundle": 7}}}).assignments.pay.min() >= 7


def test_a_two_sided_market_refuses_a_minimum_by_name():
    with pytest.raises(crowdspec.InputError, match=r"pay\.minimum"):
        crowdspec.solve(store("choice", {"kind": "equilibrium"}, pay={"minimum": {"per_bundle": 3}}))


@pytest.mark.parametrize(("basis", "hours"), [("engaged", (1 + 2 * math.sqrt(2) + 1) / 60), ("shift", 2)])
def test_a_guarantee_tops_up_and_changes_no_decision(basis, hours):
    spec = line_market(travel={"speed": 60}, mechanism={"kind": "first_price"})
    spec["agents"]["drivers"][0]["until"] = 120
    before = crowdspec.solve(spec)
    after = crowdspec.solve(spec | {"pay": {"guarantee": {"per_hour": 30, "basis": basis}}})
    assert after.assignments.equals(before.assignments)
    assert after.summary["top_up"] == pytest.approx(30 * hours - before.summary["crowd_pay"])
    assert after.summary["platform_cost"] == pytest.approx(30 * hours)


def test_truthfulness_is_dropped_where_a_driver_can_steer_and_the_audit_finds_the_lie():
    law = {"pay": {"minimum": {"per_bundle": 5}}}
    one_bid = crowdspec.audit(bid_market({"a": 9}, [("x", "a", 1), ("y", "a", 6)], **law), markets=6)
    assert (one_bid["truthful"].claimed, one_bid.passed) == (True, True)
    two_bids = crowdspec.audit(bid_market({"a": 9, "b": 10}, [("x", "a", 1), ("x", "b", 4)], **law), markets=0)
    assert (two_bids["truthful"].claimed, two_bids["truthful"].own_amount) == (False, pytest.approx(2))

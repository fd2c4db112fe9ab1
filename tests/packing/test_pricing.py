"""Pricing, forced on small markets, against listing and brute force: every mechanism, acceptance, travel and rule."""

import contextlib
import itertools
import os
from unittest import mock

import numpy as np
import pytest

import crowdspec.plugin
from crowdspec.base.errors import NoSolutionError
from crowdspec.design.bidding import Savings
from crowdspec.mechanisms.offers.valuation import ExpectedSavings
from crowdspec.routing.evaluator import drive
from crowdspec.routing.listing import list_bundles
from tests.brute_force import best_packing, best_routes, columns_from, job_of
from tests.markets import random_spec

FIRST = int(os.environ.get("CROWDSPEC_FIRST_SEED", 0))
SEEDS = range(FIRST, FIRST + int(os.environ.get("CROWDSPEC_SEEDS", 4)))
"""Set these two variables to try more markets."""

LOGIT = {"intercept": 0.5, "pay": 0.6, "detour_time": -0.1, "detour_distance": -0.15, "tasks": -0.3, "load": -0.1}
ACCEPTANCE = {
    "threshold": {"kind": "threshold"},
    "normal": {"kind": "normal", "mean": 1.2, "sd": 0.8},
    "uniform": {"kind": "uniform", "low": 0.5, "high": 2.0},
    "logit": {"kind": "logit", "classes": {"all": LOGIT}},
    "logit, any signs": None,
    "choice": {"kind": "choice", "shipper_sensitivity": 1.0, "driver_sensitivity": 0.7},
}
MECHANISMS = {
    "vcg": {"kind": "vcg"},
    "greedy": {"kind": "greedy"},
    "first_price": {"kind": "first_price"},
    "offers": {"kind": "offers"},
    "assign": {"kind": "assign", "pay_per_task": 3.0},
    "assign with a bonus": {"kind": "assign", "pay_per_task": 1.0, "bonus": True},
    "posted_price": {"kind": "posted_price", "bundling": "optimized", "min_pay_factor": 0.5},
    "assign under a minimum": {"kind": "assign", "pay_per_task": 1.5},
}
LIMITS = [
    {"measure": "drivers", "at_most": 2},
    {"measure": "tasks", "at_most": 4},
    {"measure": "detour_time", "at_most": 25},
    {"measure": "detour_distance", "at_most": 14},
    {"measure": "tasks", "at_most": 1, "drivers": {"id": "d1"}},
    {"measure": "tasks", "at_least": 5},
    {"measure": "drivers", "at_least": 3},
    {"measure": "detour_distance", "at_least": 30},
]


def market_of(seed, folder, mechanism, acceptance, *, tasks=7, drivers=4):
    random = np.random.default_rng([seed, list(MECHANISMS).index(mechanism), list(ACCEPTANCE).index(acceptance)])
    shape = {"tasks": tasks, "drivers": drivers, "max_tasks": int(random.integers(1, 6))}
    spec = random_spec(int(random.integers(10**9)), folder, **shape, any_signs=ACCEPTANCE[acceptance] is None)
    if random.random() < 0.4:  # one store and no windows, which is searched backwards and bounded by tables
        spec["agents"]["depots"] = [{"id": "s", "location": spec["agents"]["tasks"][0]["dropoff"]}]
        kept = ("id", "dropoff", "outsource_cost", "load", "service_time", "load_kg", "skills")
        spec["agents"]["tasks"] = [{key: task[key] for key in kept if key in task} for task in spec["agents"]["tasks"]]
    for task in spec["agents"]["tasks"]:  # so that few allocations tie
        task["outsource_cost"] += round(random.random(), 4)
    spec["acceptance"] = (ACCEPTANCE[acceptance] or spec["acceptance"]) | {"cost_per_distance": 0.1}
    usable = {"greedy": LIMITS[:5], "posted_price": LIMITS[:4] + LIMITS[5:]}.get(mechanism, LIMITS)
    constraints = [usable[at] for at in random.permutation(len(usable))[: random.choice([0, 0, 1, 2])]]
    if mechanism == "posted_price":
        del spec["agents"]["drivers"]
        spec["agents"]["tasks"] = [task | {"skills": []} for task in spec["agents"]["tasks"]]
    if mechanism == "assign under a minimum":
        spec["pay"] = {"minimum": {"per_bundle": 3, "per_hour": 6, "per_distance": 0.1}}
    return spec | {"mechanism": MECHANISMS[mechanism], "constraints": constraints}


@contextlib.contextmanager
def forced_pricing():
    """With beams so narrow, and pools so small, that every stage of the engine has work to do."""
    small = {"search.FEW_COLUMNS": 0, "search.NEAR": 0.01, "removals.WIDE": 0.01, "removals.GUESSED_COLUMNS": 0}
    small |= {"greedy.FIRST_KEEP": 2, "generation.WIDTHS": (1, 2, 4, 8, 16, 0), "priced.FIRST_COLUMNS": 1}
    with columns_from("priced"), contextlib.ExitStack() as stack:
        for name, value in small.items():
            stack.enter_context(mock.patch(f"crowdspec.packing.{name}", value))
        yield


def answer(job):
    """The allocation, or the words that say why there is none."""
    try:
        return job.spec.mechanism.solve(job.market, job.run)
    except NoSolutionError as error:
        return "without driver" if "without driver" in str(error) else str(error)


def gains(market, allocation):
    """What each driver gets over its bid, which under VCG is the same in every optimal allocation."""
    return np.bincount(allocation.bundles.driver, allocation.pay - allocation.columns["bid"], len(market.drivers))


@pytest.mark.parametrize("acceptance", ACCEPTANCE)
@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("seed", SEEDS)
def test_pricing_gives_what_listing_gives(tmp_path, seed, mechanism, acceptance):
    spec = market_of(seed, tmp_path, mechanism, acceptance)
    with columns_from("listed"):
        listed = answer(job_of(spec))
    with forced_pricing():
        priced = answer(job := job_of(spec))
    if isinstance(listed, str):
        assert priced == listed
        return
    assert (priced.status, priced.objective.value) == (listed.status, pytest.approx(listed.objective.value, abs=2e-6))
    if mechanism in ("vcg", "greedy"):
        assert priced.details["bids"] is None
        assert gains(job.market, priced) == pytest.approx(gains(job.market, listed), abs=2e-6)
    if mechanism != "posted_price":
        chosen = priced.bundles
        driven = drive(job.market, chosen.trip, chosen.stops, chosen.depot)
        assert driven.feasible.all()
        assert driven.bundles.detour_time == pytest.approx(chosen.detour_time)
        assert driven.bundles.detour_distance == pytest.approx(chosen.detour_distance)


@pytest.mark.parametrize("acceptance", ACCEPTANCE)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_priced_auction_pays_what_trying_every_route_and_allocation_shows(tmp_path, seed, acceptance):
    spec = market_of(seed, tmp_path, "vcg", acceptance, tasks=4, drivers=3) | {"constraints": []}
    job = job_of(spec | {"bundles": spec["bundles"] | {"max_tasks": 3}})
    market, values = job.market, {}
    for (driver, tasks), route in best_routes(market).items():
        bundle = crowdspec.plugin.Bundles.unrouted(np.array([driver]), crowdspec.plugin.Ragged.of([tasks]))
        bundle = bundle.replace(
            detour_time=np.array([route.detour_time]), detour_distance=np.array([route.detour_distance])
        )
        values[driver, tasks] = (market.fees(bundle) - market.drawn_reservation_pay(bundle))[0]
    best = best_packing(values)
    without = [best_packing({key: value for key, value in values.items() if key[0] != absent}) for absent in range(3)]
    with forced_pricing():
        allocation = answer(job)
    assert allocation.objective.value == pytest.approx(market.tasks.outsource_cost.sum() - best)
    assert gains(market, allocation) == pytest.approx(best - np.array(without), abs=1e-6)


@pytest.mark.parametrize("acceptance", ACCEPTANCE)
@pytest.mark.parametrize("seed", SEEDS)
def test_an_envelope_is_never_below_the_worth(tmp_path, seed, acceptance):
    job = job_of(market_of(seed, tmp_path, "offers", acceptance))
    bundles, offers = list_bundles(job.market, job.run).bundles, ExpectedSavings(job.market, job.spec.mechanism)

    def ceiling(valuation, pay_price):
        return np.max([piece(bundles) for piece in valuation.envelope(pay_price).pieces], axis=0) + 1e-9

    assert (ceiling(Savings(job.market), 0.0) >= Savings(job.market).worth(bundles)).all()
    assert (ceiling(offers, 0.0) >= offers.worth(bundles)).all()
    price = np.array([0.0, 0.05, 0.5, 3.0])
    pays = [offers.pay(bundles) * share for share in ([1] if acceptance == "threshold" else np.linspace(0, 1, 21))]
    assert all(
        (ceiling(offers, price) >= offers.worth_at(bundles, pay) - price[bundles.driver] * pay).all() for pay in pays
    )


@pytest.mark.parametrize("mechanism", ["vcg", "first_price", "offers", "assign with a bonus", "posted_price"])
@pytest.mark.parametrize("seed", SEEDS)
def test_wherever_the_work_stops_the_bound_and_the_pay_ranges_hold(tmp_path, monkeypatch, seed, mechanism):
    acceptance = list(ACCEPTANCE)[seed % len(ACCEPTANCE)]
    spec = market_of(seed, tmp_path, mechanism, acceptance, tasks=9, drivers=5)
    spec["constraints"] = [rule for rule in spec["constraints"] if "at_most" in rule]
    exact = answer(job_of(spec))
    stops = [("steps", steps) for steps in (1, 3e5, 1e6, 3e6)] + [("ticks", ticks) for ticks in (1, 40, 120, 300, 700)]
    for kind, limit in stops:
        job = job_of(spec | ({"solver": {"time_limit": limit, "threads": 1}} if kind == "ticks" else {}))
        monkeypatch.setattr(job.run._clock, "elapsed", itertools.count().__next__)
        with forced_pricing(), mock.patch("crowdspec.packing.budget.DEFAULT_STEPS", limit):
            early = answer(job)
        value, bound = early.objective.value, early.objective.bound
        if bound is not None:
            assert min(value, bound) - 1e-6 <= exact.objective.value <= max(value, bound) + 1e-6
        if early.status == "optimal":
            assert value == pytest.approx(exact.objective.value, abs=2e-6)
        if mechanism == "vcg":
            bid, true_gain = early.columns["bid"], gains(job.market, exact)[early.bundles.driver]
            low, high = (np.array(early.columns.get(f"vcg_pay_{end}", early.pay), float) for end in ("low", "high"))
            assert ((bid - 1e-9 <= low) & (low <= early.pay) & ~(early.pay > high)).all()
            assert ((low - 1e-6 <= bid + true_gain) & ~(bid + true_gain > high + 1e-6)).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_under_a_tolerance_the_cost_and_every_gain_are_within_it(tmp_path, seed):
    spec = market_of(seed, tmp_path, "vcg", "threshold", tasks=10, drivers=6) | {"constraints": []}
    exact = answer(job_of(spec))
    with forced_pricing():
        near = answer(job := job_of(spec | {"mechanism": {"kind": "vcg", "tolerance": 2.0}}))
    assert near.no_guarantee is None
    assert (
        near.objective.bound - 1e-6
        <= exact.objective.value
        <= near.objective.value + 1e-6
        <= near.objective.bound + 2.001
    )
    assert gains(job.market, near) == pytest.approx(gains(job.market, exact), abs=2.0)


def test_pricing_proves_that_a_tariff_cannot_meet_a_constraint(tmp_path):
    with forced_pricing():
        assert "infeasible" in answer(job_of(market_of(7019, tmp_path, "assign", "threshold")))


def test_a_pay_range_holds_where_the_best_allocation_gives_a_winner_more_to_carry(tmp_path, monkeypatch):
    test_wherever_the_work_stops_the_bound_and_the_pay_ranges_hold(tmp_path, monkeypatch, 7001, "vcg")

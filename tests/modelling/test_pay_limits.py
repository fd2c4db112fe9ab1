"""Limits on pay, against every allocation with its pays on a fine grid."""

import itertools
import math

import numpy as np
import pytest

import crowdspec
from tests.brute_force import job_of, packings
from tests.markets import line_market
from tests.modelling.plain import labelled_spec, options
from tests.modelling.test_constraints import SOURCES
from tests.packing.test_pricing import ACCEPTANCE, SEEDS

LIMITS = {
    "a budget": {"at_most": 4},
    "a floor": {"at_least": 25},
    "a band": {"at_least": 11, "at_most": 11.5},
    "a soft budget": {"at_most": 3, "penalty": 0.5},
    "a cap for each": {"at_most": 2.5, "per": "drivers.id"},
}
PAYS = np.linspace(0, 30, 241)


def best_on_a_grid(market, limit):
    worth = {}
    for key, bundle in options(market).items():
        each = bundle.take(np.zeros(len(PAYS), int))
        chance = market.reservation_pay(each).probability(PAYS)
        worth[key] = np.where(chance > 0, chance * (market.fees(each) - PAYS), -math.inf)
    best = -math.inf
    for chosen in packings(worth):
        value, pays = sum(np.ix_(*(worth[key] for key in chosen)), np.zeros(1)), np.ix_(*[PAYS] * len(chosen))
        for total in pays if "per" in limit else [sum(pays, np.zeros(1))]:
            missed = np.maximum(limit.get("at_least", 0) - total, total - limit.get("at_most", math.inf))
            value = value - np.where(missed > 1e-9, limit.get("penalty", 1e9) * missed, 0)
        best = max(best, value.max())
    return best


@pytest.mark.parametrize(
    ("acceptance", "limit", "source"),
    [
        (acceptance, limit, source)
        for acceptance, limit in itertools.product(["threshold", "logit", "uniform"], LIMITS)
        for source in ["listed", "priced", *["scip"] * (limit == "a band")]
    ],
)
@pytest.mark.parametrize("seed", SEEDS[:1] if len(SEEDS) < 5 else SEEDS)
def test_the_bound_is_true_and_the_answer_is_near_the_best(tmp_path, seed, acceptance, limit, source):
    spec = labelled_spec(seed + 3, tmp_path, {"kind": "offers"}, tasks=3, drivers=2)
    spec["acceptance"] |= ACCEPTANCE[acceptance]
    spec |= {
        "constraints": [{"measure": "pay", **LIMITS[limit]}],
        "solver": {"name": "scip" if source == "scip" else "highs"},
    }
    best = best_on_a_grid(job_of(spec).market, LIMITS[limit])
    with SOURCES[source]():
        if best < -1e6:
            with pytest.raises(crowdspec.NoSolutionError, match="infeasible"):
                crowdspec.solve(spec)
            return
        outcome = crowdspec.solve(spec)
    value, bound = outcome.objective.value, outcome.objective.bound
    assert value == pytest.approx(outcome.summary["savings"] - outcome.summary.get("penalty", 0))
    assert bound >= max(best, value) - 1e-6
    assert value >= best - (1e-6 if outcome.status == "optimal" else 0.03 * abs(best) + 0.01)
    assert outcome.status == "optimal" or (acceptance != "threshold" and limit != "a cap for each")


@pytest.mark.parametrize("acceptance", ["threshold", "logit"])
def test_limits_that_contradict_each_other_are_proved_infeasible(acceptance):
    limits = [{"measure": "pay", "at_least": 9}, {"measure": "tasks", "at_most": 5}, {"measure": "pay", "at_most": 8}]
    spec = line_market(mechanism={"kind": "offers"}, acceptance=ACCEPTANCE[acceptance], constraints=limits)
    with pytest.raises(crowdspec.NoSolutionError, match=r"infeasible: constraints\[1\] \(.*\) and constraints\[3\]"):
        crowdspec.solve(spec)


@pytest.mark.parametrize(("acceptance", "pay"), [("threshold", 50), ("uniform", 25)])
def test_a_service_level_is_not_met_by_an_offer_that_is_sure_to_be_refused(acceptance, pay):
    agents = {
        "tasks": [{"id": "a", "pickup": [0, 0], "dropoff": [10, 0], "outsource_cost": 20}],
        "drivers": [{"id": "d", "origin": [0, 0], "cost_per_distance": 5}],
    }
    spec = line_market(agents=agents, mechanism={"kind": "offers"}, acceptance=ACCEPTANCE[acceptance])
    [offer] = crowdspec.solve(spec | {"constraints": [{"measure": "tasks", "at_least": 1}]}).to_dict()["assignments"]
    assert (offer["pay"], offer["accept_probability"] > 0) == (pytest.approx(pay), True)

"""Groups, filters, percentages, columns and penalties, against trying every allocation."""

import contextlib
import math
from typing import Literal

import numpy as np
import pytest

import crowdspec
from crowdspec.plugin import Auction, hookimpl
from tests.brute_force import columns_from, job_of
from tests.markets import TOY, bid_market
from tests.modelling.plain import best_saving, labelled_spec
from tests.packing.test_pricing import SEEDS, forced_pricing

CAPS = [
    {"measure": "tasks", "per": "tasks.zone", "at_most": "50%"},
    {"measure": "tasks", "per": "drivers.id", "tasks": {"zone": "north"}, "at_most": 1},
    {"measure": "tasks", "tasks": {"zone": "south"}, "drivers": {"class": "van"}, "at_most": 0},
    {"measure": "tasks.co2", "at_most": 6},
    {"measure": "drivers.age", "at_most": "60%"},
    {"measure": "detour_distance", "per": "drivers.class", "at_most": 9},
]
RULES = [
    *CAPS,
    {"measure": "tasks", "per": "tasks.zone", "at_least": "60%"},
    {"measure": "tasks", "per": "tasks.zone", "at_least": "90%", "penalty": 3},
    {"measure": "tasks.co2", "per": "drivers.class", "at_least": 3, "at_most": 5, "penalty": 1.5},
    {"measure": "drivers", "per": "drivers.class", "at_least": 1},
    {"measure": "detour_distance", "drivers": {"class": "van"}, "at_most": 0, "penalty": 0.4},
    {"measure": "detour_time", "at_least": 30, "penalty": 0.3},
]
SOURCES = {"listed": lambda: columns_from("listed"), "priced": forced_pricing, "scip": contextlib.nullcontext}


def drawn(seed, folder, kind, rules, first):
    other = rules[np.random.default_rng(seed).integers(len(rules))]
    return labelled_spec(100 * seed + first, folder, {"kind": kind}) | {
        "constraints": [rules[first], other][: 1 + seed % 2]
    }


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("first", range(len(RULES)))
@pytest.mark.parametrize("seed", SEEDS[:2] if len(SEEDS) < 5 else SEEDS)
def test_an_auction_has_the_optimum_and_the_pay_of_trying_every_allocation(tmp_path, seed, first, source):
    spec = drawn(seed, tmp_path, "vcg", RULES, first) | {"solver": {"name": "scip" if source == "scip" else "highs"}}
    market = job_of(spec).market
    best, without = best_saving(spec, market), [best_saving(spec, market, without=driver) for driver in range(3)]
    with SOURCES[source]():
        if -math.inf in (best, *without):
            with pytest.raises(
                crowdspec.NoSolutionError, match="infeasible" if best == -math.inf else "without driver"
            ):
                crowdspec.solve(spec)
            return
        outcome = crowdspec.solve(spec)
    assert (outcome.status, outcome.objective.value) == (
        "optimal",
        pytest.approx(market.tasks.outsource_cost.sum() - best),
    )
    won = outcome.assignments
    assert outcome.summary["crowd_pay"] - won.cost.sum() == pytest.approx(
        sum(best - other for other in without), abs=1e-5
    )
    assert outcome.objective.value == pytest.approx(
        won.cost.sum() + outcome.summary["outsourcing_cost"] + outcome.summary.get("penalty", 0)
    )


@pytest.mark.parametrize("first", range(len(CAPS)))
@pytest.mark.parametrize("seed", SEEDS)
def test_greedy_takes_the_same_turns_priced_as_listed(tmp_path, seed, first):
    spec = drawn(seed, tmp_path, "greedy", CAPS, first)
    spec["agents"]["tasks"] = [task | {"co2": abs(task["co2"])} for task in spec["agents"]["tasks"]]
    listed = crowdspec.solve(spec)
    with forced_pricing():
        priced = crowdspec.solve(spec)
    assert priced.summary == pytest.approx(listed.summary)


def zones(*constraints, kind="first_price"):
    spec = bid_market(dict.fromkeys("abcd", 5), [("Ana", "a", 1), ("Ben", "b", 7), ("Cy", "c", 1)])
    for task, zone in zip(spec["agents"]["tasks"], ["north", "north", "south", "south"], strict=True):
        task["zone"] = zone
    return spec | {"constraints": list(constraints), "mechanism": {"kind": kind}}


def test_an_infeasible_spec_names_the_rule_and_the_group():
    with pytest.raises(crowdspec.NoSolutionError) as refusal:
        crowdspec.solve(
            zones({"measure": "drivers", "at_most": 3}, {"measure": "tasks", "per": "tasks.zone", "at_least": "80%"})
        )
    assert "constraints[2] (tasks at least 80% per tasks.zone) for zone = south cannot be met" in str(refusal.value)


def test_a_percentage_is_not_rounded_and_a_penalty_is_no_part_of_the_platforms_cost():
    outcome = crowdspec.solve(zones({"measure": "tasks", "at_least": "90%", "penalty": 1}))
    assert (outcome.summary["penalty"], outcome.summary["platform_cost"]) == (pytest.approx(1.6), 12)
    assert outcome.objective.value == pytest.approx(13.6)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"measure": "tasks", "per": "zone", "at_most": 1}, 'Write "tasks.zone"'),
        (
            {"measure": "tasks", "per": "tasks.zon", "at_most": 1},
            "per: the tasks have no column 'zon'. Did you mean 'zone'",
        ),
        ({"measure": "tasks.zone", "at_most": 1}, "zone of task a is 'north'"),
        ({"measure": "task", "at_most": 1}, "Did you mean 'tasks'"),
        ({"measure": "pay", "at_most": "10%"}, "no total to take a percentage of"),
        ({"measure": "tasks", "at_most": "110%"}, "from 0 to 100"),
        ({"measure": "tasks", "at_most": "many"}, "at_most: 'many' does not fit"),
        ({"measure": "drivers", "per": "tasks.zone", "at_most": 1}, "cannot be split among its tasks"),
    ],
)
def test_a_constraint_that_makes_no_sense_is_refused(rule, words):
    with pytest.raises(crowdspec.InputError, match=words):
        crowdspec.solve(zones(rule))


def test_greedy_refuses_a_penalty():
    with pytest.raises(crowdspec.InputError, match="cannot weigh a penalty"):
        crowdspec.solve(zones({"measure": "tasks", "at_most": 1, "penalty": 2}, kind="greedy"))


class Heedless(Auction):
    """The first bid wins."""

    kind: Literal["heedless"] = "heedless"

    def solve(self, market, run):
        bidding = self.bidding(market, run)
        return self.award(market, bidding, np.array([0]), bidding.bids.amount[:1])


class Plugin:
    @hookimpl
    def crowdspec_mechanisms(self):
        return [Heedless]


@pytest.mark.parametrize(
    ("more", "words"),
    [({}, r"heedless broke constraints\[1\] \(tasks at most 0\): the sum is 1"), ({"penalty": 1}, "cannot heed")],
)
def test_a_plugin_cannot_drop_a_constraint_in_silence(more, words):
    spec = TOY | {"mechanism": {"kind": "heedless"}, "constraints": [{"measure": "tasks", "at_most": 0, **more}]}
    with pytest.raises(crowdspec.InputError, match=words):
        crowdspec.solve(crowdspec.load(spec, plugins=[Plugin()]))

"""Payments against the definition of the core, with every coalition written out."""

import itertools
import random

import numpy as np
import pytest
from scipy.optimize import linprog

import crowdspec

SEEDS = range(40)


def random_auction(seed, unit=1):
    """Small bidders against large ones, which is where VCG overpays. Odd seeds bid whole numbers, for ties."""
    draw, tasks, bids = random.Random(seed), "abcdef", {}
    for driver in range(8):
        for _ in range(draw.randint(1, 2)):
            bundle = [tasks[driver]] if driver < 5 and draw.random() < 0.8 else draw.sample(tasks, draw.randint(2, 3))
            price = draw.uniform(0, 3) if len(bundle) == 1 else draw.uniform(1.5, 4) * len(bundle)
            bids[str(driver), "".join(sorted(bundle))] = unit * (round(price) if seed % 2 else price)
    return dict.fromkeys(tasks, 10 * unit), [(*key, amount) for key, amount in bids.items()]


def worth_of_coalitions(fees, bids, allowed):
    """A 0-1 row for each set of drivers that can form an allowed allocation together, and its best saving."""
    drivers, worth = sorted({driver for driver, _, _ in bids}), {}
    for choice in itertools.product(*([None, *(bid for bid in bids if bid[0] == driver)] for driver in drivers)):
        chosen = [bid for bid in choice if bid]
        carried = "".join(tasks for _, tasks, _ in chosen)
        if len(set(carried)) == len(carried) and allowed(len(chosen), len(carried)):
            members = tuple(bid is not None for bid in choice)
            saving = sum(fees[task] for task in carried) - sum(amount for _, _, amount in chosen)
            worth[members] = max(saving, worth.get(members, -np.inf))
    return drivers, np.array(list(worth)), np.array(list(worth.values()))


def check(outcome, fees, bids, allowed=lambda drivers, tasks: True, unit=1):
    """Returns whether VCG's pay was outside the core."""
    drivers, members, worth = worth_of_coalitions(fees, bids, allowed)
    worth, best = worth / unit, worth.max() / unit
    rows = {row["driver"]: row for row in outcome.to_dict()["assignments"]}
    margins = np.array([rows[name]["pay"] - rows[name]["bid"] if name in rows else 0 for name in drivers]) / unit
    vcg = np.array([best - worth[~member].max() for member in members.T])
    outsiders, room = (~members).astype(float), best - worth
    assert outcome.status == "optimal"
    assert outcome.objective.value / unit == pytest.approx(sum(fees.values()) / unit - best)
    assert margins.min() >= 0
    assert (outsiders @ margins <= room + 1e-7).all()
    most = -linprog(-np.ones(len(drivers)), outsiders, room).fun
    assert margins.sum() == pytest.approx(most, abs=1e-7)
    # A point is the nearest in a convex set exactly when none of the set lies further in the direction of the target.
    towards = vcg - margins
    assert -linprog(-towards, outsiders, room, np.ones((1, len(drivers))), [most]).fun <= towards @ margins + 1e-7
    return bool(towards.sum() > 1e-6)


def test_pay_is_the_greatest_in_the_core_and_the_nearest_to_vcg(auction):
    markets = [random_auction(seed) for seed in SEEDS]
    assert sum(check(crowdspec.solve(auction(*market)), *market) for market in markets) >= len(markets) / 3


@pytest.mark.parametrize("unit", [1e-3, 1e7])
def test_in_any_currency(auction, unit):
    markets = [random_auction(seed, unit) for seed in SEEDS[:8]]
    assert sum(check(crowdspec.solve(auction(*market)), *market, unit=unit) for market in markets)


@pytest.mark.parametrize(
    ("constraint", "allowed"),
    [
        ({"measure": "drivers", "at_most": 3}, lambda drivers, tasks: drivers <= 3),
        ({"measure": "tasks", "at_least": 4}, lambda drivers, tasks: tasks >= 4),
    ],
)
def test_coalitions_are_held_to_the_constraints(auction, constraint, allowed):
    markets = [random_auction(seed) for seed in SEEDS[:6]]
    outcomes = [crowdspec.solve(auction(*market, constraints=[constraint])) for market in markets]
    assert sum(check(outcome, *market, allowed) for outcome, market in zip(outcomes, markets, strict=True))

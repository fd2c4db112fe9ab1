"""The best plan on a menu: local search, then the linear bound, then integer programs over what is left."""

import math

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.mechanisms.tariff.ejection import improve
from crowdspec.mechanisms.tariff.menu import Menu
from crowdspec.mechanisms.tariff.plan import Goal
from crowdspec.mechanisms.tariff.sifting import Sifted, sift
from crowdspec.packing.engine import Packer
from crowdspec.packing.problem import Packed, Packing
from crowdspec.run import Run

_SHORTLIST = 200
_FIRST_HELD = 5
_PATIENCE = 30
"""Steps of local search for each task and driver."""
_LAST_CANDIDATES = 1_000_000
_NOISE = 1e-7


def best_on_menu(menu: Menu, chosen: Ints, prices: Floats, goal: Goal, run: Run) -> tuple[Ints, float]:
    """A plan at least as good as `chosen`, and a bound. `prices` are a first guess at what each resource is worth."""
    _, prices = menu.shortlist(prices, 1, np.inf)
    chosen = _searched(menu, chosen, prices, goal, run)
    if run.expired or goal.is_met(menu.total(chosen), math.fsum(prices)):
        return chosen, math.fsum(prices)

    score, held = menu.total(chosen), np.union1d(chosen, menu.shortlist(prices, _FIRST_HELD, -np.inf)[0])
    sifted = sift(menu, prices, held, lambda bound: goal.is_met(score, bound), run.portion(0.8))
    rounded = sifted.rows[sifted.shares > 0.5 + _NOISE]
    chosen = max(chosen, rounded, key=menu.total)
    if not run.expired and not goal.is_met(menu.total(chosen), sifted.bound):
        chosen = max(chosen, _searched(menu, rounded, sifted.prices, goal, run, menu.total(chosen)), key=menu.total)
    if run.expired or goal.is_met(menu.total(chosen), sifted.bound):
        return chosen, sifted.bound
    return _closed(menu, chosen, sifted, goal, run)


def _searched(menu: Menu, start: Ints, prices: Floats, goal: Goal, run: Run, to_beat: float = 0.0) -> Ints:
    bound = math.fsum(prices)
    gap = bound - max(to_beat, menu.total(start))
    run.progress(f"Searching: gap {gap:.4g}")
    rows = np.union1d(start, menu.shortlist(prices, _SHORTLIST, -gap - _NOISE)[0])
    found = improve(
        menu.take(rows), np.searchsorted(rows, start), prices, goal.target(bound), _PATIENCE * menu.resources, run
    )
    return rows[found]


def _closed(menu: Menu, chosen: Ints, sifted: Sifted, goal: Goal, run: Run) -> tuple[Ints, float]:
    """A better plan can only use candidates that fall short of their prices by less than the gap."""
    reduced = menu.reduced(sifted.prices)
    useful = np.flatnonzero(reduced >= menu.total(chosen) - sifted.bound - _NOISE)
    left_out = -np.inf
    if len(useful) > _LAST_CANDIDATES:
        useful = useful[np.argsort(-reduced[useful], kind="stable")]
        useful, left_out = useful[:_LAST_CANDIDATES], sifted.bound + reduced[useful[_LAST_CANDIDATES]]
    rows = np.union1d(useful, chosen)
    part, gap = menu.take(rows), goal.gap and 1 - goal.target(sifted.bound) / sifted.bound
    packer = Packer(Packing(goal.terms.market, part.bundles(), part.score), run.portion(gap=min(gap, 1.0)))
    packed = packer.attempt(start=np.searchsorted(rows, chosen))
    assert isinstance(packed, Packed)
    return max(chosen, rows[packed.chosen], key=menu.total), min(sifted.bound, max(packed.bound, left_out))

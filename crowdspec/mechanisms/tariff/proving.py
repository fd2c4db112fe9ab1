"""The best plan on a menu: the linear bound, then local search, then integer programs over what is left."""

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.mechanisms.tariff.ejection import improve
from crowdspec.mechanisms.tariff.menu import Menu
from crowdspec.mechanisms.tariff.plan import Goal
from crowdspec.mechanisms.tariff.sifting import Sifted, sift
from crowdspec.packing.engine import Packer
from crowdspec.packing.problem import Packed, Packing
from crowdspec.run import Run

_SHORTLIST = 100
_LEEWAYS = (0.0, 0.03, 0.15)
"""How far a candidate may fall short of its prices in local search, as shares of the mean price."""
_FIRST_HELD = 5
_PATIENCE = 30
"""Steps of local search for each task and driver."""
_LAST_CANDIDATES = 1_000_000
_NOISE = 1e-7


def best_on_menu(menu: Menu, chosen: Ints, prices: Floats, goal: Goal, run: Run) -> tuple[Ints, float]:
    """A plan at least as good as `chosen`, and a bound. `prices` are a first guess at what each resource is worth."""
    _, prices = menu.shortlist(prices, 1, np.inf)
    score, held = menu.total(chosen), np.union1d(chosen, menu.shortlist(prices, _FIRST_HELD, -np.inf)[0])
    sifted = sift(menu, prices, held, lambda bound: goal.is_met(score, bound), run.portion(0.8))
    for leeway in _LEEWAYS:
        if run.expired or goal.is_met(menu.total(chosen), sifted.bound):
            break
        chosen = max(chosen, _searched(menu, sifted, leeway, goal, run), key=menu.total)
    if run.expired or goal.is_met(menu.total(chosen), sifted.bound):
        return chosen, sifted.bound
    return _closed(menu, chosen, sifted, goal, run)


def _searched(menu: Menu, sifted: Sifted, leeway: float, goal: Goal, run: Run) -> Ints:
    """Round the fractional plan down, and mend it with candidates that nearly earn their prices."""
    run.progress(f"Searching for a plan that scores {sifted.bound:.8g}")
    floor = -leeway * sifted.prices.mean() - _NOISE
    rows = np.union1d(sifted.rows[sifted.shares > _NOISE], menu.shortlist(sifted.prices, _SHORTLIST, floor)[0])
    start = np.searchsorted(rows, sifted.rows[sifted.shares > 0.501])
    return rows[
        improve(menu.take(rows), start, sifted.prices, goal.target(sifted.bound), _PATIENCE * menu.resources, run)
    ]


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

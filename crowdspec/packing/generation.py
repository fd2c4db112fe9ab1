"""Column generation, and the enumeration of every column within a gap (as in Baldacci, Christofides and Mingozzi).

A packing is worth at most the duals' bound less the losses of its columns. So once the pool has every column whose loss
is below the gap between that bound and the best packing known, the best packing of the pool is the best of all.
"""

import copy
import math
from collections.abc import Callable

import numpy as np

from crowdspec.base.arrays import Floats, Ints, Words
from crowdspec.packing.budget import Budget
from crowdspec.packing.master import DUAL_NOISE, WHOLE_SHARE, Master, State
from crowdspec.packing.pool import Pool
from crowdspec.packing.pricer import Certificate, Pricer

WIDTHS = (10, 100, 1_000, 10_000, 100_000, 0)
"""The beams that are tried in turn, each only where the one before may have missed something. The last is no limit."""
GROWTH = 10
COLUMNS_A_PASS = 1_000
"""Shared among the drivers, of whom each gives at least a few."""
LARGEST_POOL = 4_000_000
TIE = 1e-12
"""Reduced values within this share of the values' size are 0, so that pricing need not try every tie."""


class Generator:
    """Grows the pool of a master in which every column is alive."""

    def __init__(self, pricer: Pricer) -> None:
        self.pricer, self.threads, self.level = pricer, True, 0
        self.bound = np.inf
        """No packing is worth more."""
        self.outside = np.inf
        """No packing with a column that is not in the pool is worth more."""
        self.absent = -1
        """A driver who takes no part."""
        self._kept: list[Certificate] = []
        self._last: list[Certificate] = []

    def without(self, driver: int, outside: float) -> "Generator":
        """For the market less one driver, in another thread."""
        other = copy.copy(self)
        other.absent, other.threads, other._kept, other._last = driver, False, self._kept + self._last, []
        other.outside = min(self.outside, outside)
        return other

    def converge(
        self, lp: Master, budget: Budget, is_wanted: Callable[[Master], bool], deepest: int = len(WIDTHS) - 1
    ) -> bool:
        """Add columns until none improves the LP. `is_wanted` sees each solution, and says whether to go on.

        Returns whether pricing ran to its end.
        """
        drivers, level = len(self.pricer.valuation.market.drivers), min(self.level, deepest)
        while not budget.is_over:
            state = lp.solve()
            if state is State.STOPPED or not math.isfinite(lp.duals.total) or not is_wanted(lp):
                return False
            if state is State.OPEN:
                lp.tidy()
            while True:
                spent, keep = budget.spent, max(5, min(20, COLUMNS_A_PASS // drivers), COLUMNS_A_PASS // (10 * drivers))
                improves, is_complete = self._pass(
                    lp, 0.0, keep * 4 ** max(0, level - 1) if WIDTHS[level] else 0, WIDTHS[level], budget
                )
                if improves:
                    break
                if is_complete or level == deepest or GROWTH * (budget.spent - spent) > budget.left or budget.is_over:
                    return is_complete
                level += 1
            self.level = level = max(0, min(level, 1))
        return False

    def enumerate(
        self, lp: Master, gap: float, budget: Budget, *, each: int = 0, deepest: int = len(WIDTHS) - 1
    ) -> bool:
        """Add the columns whose loss is below `gap`, or the best `each` of every driver. Returns whether it has all."""
        for level in range(min(2, deepest), deepest + 1):
            spent, floor = budget.spent, self._floor(lp, gap)
            waiting = max(1, int(np.count_nonzero(self._known_ceiling(lp) > floor)))
            room = (LARGEST_POOL - len(lp.pool)) // waiting
            if room < 1:
                break
            keep = each or min(room, WIDTHS[level] or room)
            if self._pass(lp, gap, keep, WIDTHS[level], budget)[1]:
                return True
            if budget.is_over or (GROWTH / 2) * (budget.spent - spent) > budget.left:
                break
        return False

    def keep_certificate(self, lp: Master) -> tuple[float, float, Floats]:
        """Hold on to what is known at the LP's duals, which spares later passes the drivers whose prices hardly move.

        Returns `bound` and `outside` at those duals, and each driver's part in them.
        """
        ceiling = self._known_ceiling(lp)
        self._kept, self._last = [Certificate(lp.duals, ceiling)], []
        worth = lp.duals.price[lp.rows.tasks :] + np.maximum(lp.excess[lp.rows.tasks :], ceiling)
        return *self._bounds(lp, ceiling), np.nan_to_num(worth, posinf=0.0)

    def _floor(self, lp: Master, gap: float) -> Floats:
        floor = np.full(lp.rows.count - lp.rows.tasks, TIE * np.abs(lp.duals.price).max() - gap)
        floor[self.absent : self.absent + 1 if self.absent >= 0 else 0] = np.inf
        return floor

    def _known_ceiling(self, lp: Master) -> Floats:
        carried = [self.pricer.carried_over(known, lp.duals) for known in self._kept + self._last]
        ceiling = np.min([np.full(lp.rows.count - lp.rows.tasks, np.inf), *carried], axis=0)
        ceiling[self.absent : self.absent + 1 if self.absent >= 0 else 0] = -np.inf
        return ceiling

    def _pass(self, lp: Master, gap: float, keep: int, width: int, budget: Budget) -> tuple[bool, bool]:
        """Returns whether it found a column that improves the LP, and whether it missed none within the gap."""
        duals, floor, ceiling = lp.duals, self._floor(lp, gap), self._known_ceiling(lp)
        is_searched, improves = ceiling > floor, False
        if is_searched.any():
            found, above = self.pricer.search(
                duals, np.where(is_searched, floor, np.inf), keep, width, budget, threads=self.threads
            )
            ceiling = np.where(is_searched, np.minimum(ceiling, above), ceiling)
            reduced = duals.reduced(found, np.arange(len(found)))
            near = lp.alive[lp.excess[lp.pool.owners(lp.alive)] - lp.loss > floor.min() - lp.unit * WHOLE_SHARE]
            is_new = (reduced > floor.min()) & ~np.isin(_keys(found, np.arange(len(found))), _keys(lp.pool, near))
            improves = bool((reduced[is_new] > 10 * DUAL_NOISE * lp.unit).any())
            lp.extend(lp.pool + found.take(np.flatnonzero(is_new)))
        else:
            lp.price(duals)
        self._last = [Certificate(duals, ceiling)]
        bound, outside = self._bounds(lp, ceiling)
        if duals.weight:
            self.bound, self.outside = min(self.bound, bound), min(self.outside, outside)
        elif bound < -WHOLE_SHARE:
            self.bound = self.outside = -np.inf
        return improves, bool((ceiling <= floor).all())

    def _bounds(self, lp: Master, ceiling: Floats) -> tuple[float, float]:
        if self.pricer.valuation.anonymous:  # it has at most one bundle for each task
            most = ceiling.max(initial=-np.inf)
            bound = lp.bound + lp.rows.tasks * max(most, 0.0)
            outside = bound + min(most, 0.0)
        else:
            beyond = ceiling - lp.excess[lp.rows.tasks :]
            bound = lp.bound + math.fsum(beyond[beyond > 0])
            outside = bound + min(beyond.max(initial=-np.inf), 0.0)
        return bound, outside


def _keys(pool: Pool, columns: Ints) -> Words:
    """Equal for columns with the same rows, value and sum of side entries."""
    figures = [pool.value[columns], *([pool.side[columns].sum(axis=1)] if pool.side.shape[1] else [])]
    # Dropping the last 12 bits lets sums that were taken in another order agree, nearly always.
    return pool.rows.take(columns).keys() + sum(
        (own + 0.0).view(np.uint64) >> np.uint64(12 + at) for at, own in enumerate(figures)
    )

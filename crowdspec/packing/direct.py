"""Two ways around the search: dynamic programming for a handful of tasks, and the whole model on another solver."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import Bundles
from crowdspec.market.prices import ShadowPrices
from crowdspec.packing.budget import Budget, Goal
from crowdspec.packing.pool import Incumbent
from crowdspec.packing.problem import Packing, ceiling
from crowdspec.packing.scan import Scan
from crowdspec.packing.sides import total_value
from crowdspec.packing.solver import Solver

if TYPE_CHECKING:
    import linopy

MOST_TASKS = 8
MOST_CANDIDATES = 200


def is_tiny(candidates: Bundles) -> bool:
    """Audits and simulations solve such packings by the thousand, where an LP would take far longer than the answer."""
    return len(candidates) <= MOST_CANDIDATES and len(np.unique(candidates.tasks.values)) <= MOST_TASKS


class Direct(Solver):
    """With no model the packing is tiny, or else time is up and only a greedy choice is made."""

    def __init__(
        self,
        packing: Packing,
        budget: Budget,
        model: linopy.Model | None = None,
        *,
        tiny: bool = False,
        extended: bool = False,
    ) -> None:
        self._packing, self.budget, self._model, self._tiny = packing, budget, model, tiny
        self._extended, self._banned = extended, np.zeros(len(packing.value), bool)
        self.best, self.bound = Incumbent.none(), np.inf

    @property
    def is_proved(self) -> bool:
        return math.isfinite(self.best.value) and self.bound <= self.best.value + TOLERANCE

    is_settled = is_proved

    def chosen(self) -> tuple[Bundles, Floats, Floats | None]:
        packing, rows = self._packing, self.best.columns
        return packing.candidates.take(rows), packing.value[rows], None if packing.pay is None else packing.pay[rows]

    def shadow_prices(self) -> ShadowPrices | None:
        packing, market = self._packing, self._packing.market
        if self._tiny or not len(packing.value):
            drivers = 0 if (packing.candidates.driver < 0).any() else len(market.drivers)
            return _plain_prices(packing.candidates, packing.value, len(market.tasks), drivers)
        from crowdspec.packing.engine import search_of

        search = None if self._model is None else search_of(packing, self.budget, Goal(0.0, 0.0), self._model)
        return search.shadow_prices() if search else None

    def offer(self, order: Ints) -> None:
        packing = self._packing
        # Only the model can tell whether a plugin's rules allow a choice.
        if self._extended and len(packing.value):
            return
        rows = np.sort(np.fromiter(Scan(packing.market, packing.candidates, order, packing.pay), np.int64))
        chosen, pay = packing.candidates.take(rows), None if packing.pay is None else packing.pay[rows]
        is_served = not packing.serve_all or len(chosen.tasks.values) == len(packing.market.tasks)
        if is_served:
            self.best = self.best.or_better(
                Incumbent(rows, total_value(packing.market, chosen, packing.value[rows], pay))
            )

    def solve(self, *, prove: bool = True) -> None:
        packing = self._packing
        if self._tiny:
            rows = _best_choice(packing.candidates, packing.value, self._banned)
            self.best = Incumbent(rows, math.fsum(packing.value[rows]))
            self.bound = self.best.value
            return
        order = np.argsort(-packing.value, kind="stable")
        self.offer(order[(packing.value[order] > 0) & ~self._banned[order]])
        if not self._extended and packing.market.sides.keeps_objective:
            self.bound = min(self.bound, ceiling(packing.candidates, np.where(self._banned, 0.0, packing.value)))
        if self._model is not None:
            self._solve_model(self._model)
        elif not len(packing.value):
            self.bound = self.best.value

    def removals(self, budget: Budget) -> Callable[[int, Budget], Solver]:
        return self._without

    def _without(self, driver: int, budget: Budget) -> Direct:
        other = copy.copy(self)
        other.budget, other.best, other._banned = budget, Incumbent.none(), self._packing.candidates.driver == driver
        if not self._tiny:
            other.offer(self.best.columns[~other._banned[self.best.columns]])
        return other

    def _solve_model(self, model: linopy.Model) -> None:
        from crowdspec.optimise.modelling import strict_semantics, weighted_sum
        from crowdspec.optimise.solvers import solve_whole

        with strict_semantics():  # which also makes threads take turns with the model
            if is_banned := self._banned.any():
                model.add_constraints(weighted_sum(model.variables["chosen"], self._banned * 1.0) <= 0, name="banned")
            try:
                solved = solve_whole(model, self.budget.run)
            finally:
                if is_banned:
                    model.remove_constraints("banned")
        self.bound = (
            min(self.bound, solved.bound) if solved.x is not None or not math.isfinite(self.best.value) else self.bound
        )
        if solved.x is not None and solved.value >= self.best.value - TOLERANCE * (1 + abs(solved.value)):
            rows = np.flatnonzero(solved.x[: len(self._banned)] > 0.5)
            self.best = Incumbent(rows, solved.value)
            if not self._extended:  # our own sum is exact, unless the solver has used its tolerance on a row
                exact = total_value(self._packing.market, *self.chosen())
                self.best = Incumbent(rows, exact if math.isfinite(exact) else solved.value)
            self.bound = self.best.value if solved.proved else self.bound


def _best_choice(candidates: Bundles, value: Floats, banned: Bools) -> Ints:
    """Dynamic programming over the drivers, with the best total for every set of tasks."""
    tasks, bit = np.unique(candidates.tasks.values, return_inverse=True)
    masks = np.bincount(candidates.tasks.owners, 2.0**bit, len(candidates)).astype(int)
    # Each anonymous candidate has a driver to itself.
    drivers = np.where(candidates.driver >= 0, candidates.driver, -1 - np.arange(len(candidates)))
    sets = np.arange(2 ** len(tasks))
    best, picks = np.zeros(len(sets)), []
    for driver in np.unique(drivers[~banned]):
        rows = np.flatnonzero((drivers == driver) & ~banned)
        needed = masks[rows, None]
        totals = np.vstack([best, np.where(sets & needed == needed, best[sets ^ needed] + value[rows, None], -np.inf)])
        picks.append(np.append(-1, rows)[totals.argmax(axis=0)])
        best = totals.max(axis=0)
    chosen, free = [], sets[-1]
    for pick in reversed(picks):
        if (row := pick[free]) >= 0:
            chosen.append(row)
            free ^= masks[row]
    return np.array(sorted(chosen), np.int64)


def _plain_prices(candidates: Bundles, value: Floats, tasks: int, drivers: int) -> ShadowPrices:
    """Of a tiny packing with no side rows. It loads neither SciPy nor Numba, which would take longer than the solve."""
    import highspy

    highs, count, named = highspy.Highs(), len(value), candidates.driver >= 0
    highs.silent()
    highs.setOptionValue("threads", 1)
    rows = np.insert(candidates.tasks.values, candidates.tasks.starts[:-1][named], tasks + candidates.driver[named])
    used, rows = np.unique(rows, return_inverse=True)
    starts, none = np.cumsum([0, *(candidates.tasks.sizes + named)])[:-1], np.empty(0, np.int32)
    highs.addRows(len(used), np.full(len(used), -np.inf), np.ones(len(used)), 0, none, none, np.empty(0))
    entries = len(rows), starts.astype(np.int32), rows.astype(np.int32), np.ones(len(rows))
    highs.addCols(count, -value, np.zeros(count), np.full(count, np.inf), *entries)
    highs.run()
    price = np.zeros(tasks + drivers)
    price[used] = np.negative(highs.getSolution().row_dual)
    return ShadowPrices(price[:tasks], price[tasks:])

"""Puts listed candidates to the solver that suits them."""

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Ints
from crowdspec.market.market import Market
from crowdspec.market.side_model import Measure
from crowdspec.packing.budget import Budget, Goal
from crowdspec.packing.conflicts import no_solution
from crowdspec.packing.direct import Direct, is_tiny
from crowdspec.packing.pool import Pool
from crowdspec.packing.problem import Packed, Packing, ceiling, is_unconstrained
from crowdspec.packing.record import Record, note
from crowdspec.packing.sides import Rows
from crowdspec.packing.solver import Solver
from crowdspec.routing.subsets import added_value
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy

    from crowdspec.packing.search import Search


def pack(
    packing: Packing, run: Run, *, start: Ints | None = None, tolerance: float = 0.0, prove: bool = True
) -> Packed:
    """The best choice, or the best found in time. Raises `NoSolutionError`, naming any constraints in conflict.

    `start` is the rows of a choice to beat. `tolerance` and `prove` are as for `select`.
    """
    packer = Packer(packing, Budget(run), tolerance)
    return packer.noted(packer.solve(start, prove=prove))


class Packer:
    def __init__(self, packing: Packing, budget: Budget, tolerance: float = 0.0, *, extended: bool = True) -> None:
        self._whole, self._run = packing, budget.run
        self._extended = extended and bool(budget.run.registry.model_extenders)
        takes_parts = packing.market.sides.allows_parts and not (packing.serve_all or self._extended)
        self.rows = _worth_choosing(packing) if takes_parts and not budget.is_over else np.arange(len(packing.value))
        """Those of the candidates that the solver has."""
        pay = None if packing.pay is None else packing.pay[self.rows]
        kept = dataclasses.replace(
            packing, candidates=packing.candidates.take(self.rows), value=packing.value[self.rows], pay=pay
        )
        self.hook_changes_objective = False
        self.solver = self._solver(kept, budget, Goal(budget.run.solver.gap, tolerance))

    def solve(self, start: Ints | None = None, *, prove: bool = True, bound: float = math.inf) -> Packed:
        solver = self.solver
        if start is not None:
            solver.offer(np.searchsorted(self.rows, start[np.isin(start, self.rows)]))
        solver.bound = min(solver.bound, math.inf if self.hook_changes_objective else bound)
        if solver.bound > -math.inf:
            solver.solve(prove=prove)
        if not math.isfinite(solver.best.value):
            is_infeasible = solver.bound == -math.inf and self._whole.complete
            raise no_solution(
                self._whole.market, self._run, self._is_infeasible if is_infeasible else None, self._whole.serve_all
            )
        value = solver.best.value
        return Packed(
            self.rows[solver.best.columns], value, value if solver.is_proved else solver.bound, solver.is_proved
        )

    def record(self, packed: Packed) -> Record:
        whole, rows = self._whole, packed.chosen
        pay, bound = None if whole.pay is None else whole.pay[rows], packed.bound if whole.complete else math.inf
        prices = self.solver.shadow_prices if whole.complete else lambda: None
        chosen = whole.candidates.take(rows)
        return Record(chosen, whole.value[rows], pay, packed.value, bound, prices, self.hook_changes_objective)

    def noted(self, packed: Packed) -> Packed:
        if self._run.records is not None:
            note(self._run, self.record(packed))
        return packed

    def _solver(self, packing: Packing, budget: Budget, goal: Goal) -> Solver:
        run, market = budget.run, packing.market
        if is_hopeless(packing):
            solver = Direct(packing, budget)
            solver.bound = -math.inf
            return solver
        is_plain = is_unconstrained(market, run) and not packing.serve_all and run.solver.name == "highs"
        if (is_plain and is_tiny(packing.candidates)) or not len(packing.value) or run.expired:
            return Direct(packing, budget, tiny=is_plain and is_tiny(packing.candidates), extended=self._extended)
        if run.solver.name == "highs" and not self._extended:
            search = search_of(packing, budget, goal)
            assert search is not None
            value = search.pool.value
            search.bound = math.inf if len(market.sides.own) else ceiling(packing.candidates, value)
            order = np.argsort(-value, kind="stable")
            search.offer(order[value[order] > 0])
            return search
        from crowdspec.packing.model import changes_objective, formulate

        run.progress(f"Building the model of {len(packing.value):,} candidates")
        model = formulate(packing, run, extended=self._extended)
        self.hook_changes_objective = self._extended and changes_objective(model, packing, run)
        search = search_of(packing, budget, goal, model) if run.solver.name == "highs" else None
        return search or Direct(packing, budget, model, extended=self._extended)

    def _is_infeasible(self, market: Market, extended: bool) -> bool:
        solver = Packer(
            dataclasses.replace(self._whole, market=market), Budget(self._run), math.inf, extended=extended
        ).solver
        if solver.bound > -math.inf:
            solver.solve()
        return solver.bound == -math.inf


def search_of(packing: Packing, budget: Budget, goal: Goal, model: "linopy.Model | None" = None) -> "Search | None":
    """Over the packing's candidates, or over its `model`. None if a plugin has made that more than a linear one."""
    from crowdspec.packing.search import Search

    if model is None:
        pool = Pool.in_market(packing.market, packing.candidates, packing.value, packing.pay)
        return Search(pool, Rows.of(packing.market, packing.serve_all), goal, budget)
    from crowdspec.packing.model import as_columns

    return Search(*columns, goal, budget) if (columns := as_columns(model, packing)) else None


def _worth_choosing(packing: Packing) -> Ints:
    """Leaves out each candidate that is worth no more than nothing, or less than the same with a task fewer."""
    candidates = packing.candidates
    beaten = np.bincount(candidates.tasks.owners, added_value(candidates, packing.value) < 0, len(candidates)) > 0
    return np.flatnonzero((packing.value > 0) & ~(beaten & (candidates.driver >= 0)))


def is_hopeless(packing: Packing) -> bool:
    """Whether a row with no terms is broken. The model leaves such rows out, so no solver would see it."""
    market, candidates = packing.market, packing.candidates
    if packing.serve_all and len(np.unique(candidates.tasks.values)) < len(market.tasks):
        return True
    sides = market.sides
    is_broken = np.isinf(sides.rows.penalty) & (sides.rows.missed(np.zeros(len(sides.rows))) > market.TOLERANCE)
    if not (is_broken := is_broken & ~sides.rows_with(Measure.OWN)).any():
        return False
    side = sides.entries(candidates, packing.value, packing.pay)[1]
    return bool((is_broken & (np.bincount(side.indices, side.data != 0, len(is_broken)) == 0)).any())

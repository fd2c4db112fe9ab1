"""Puts listed candidates to the solver that suits them, and explains a problem that has no solution."""

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Ints
from crowdspec.base.errors import NoSolutionError, listed
from crowdspec.market.market import Market
from crowdspec.packing.budget import Budget, Goal
from crowdspec.packing.constraints import allows_parts, constraint_name, counted, side_entries, side_limits
from crowdspec.packing.direct import Direct, is_tiny
from crowdspec.packing.pool import Pool, Rows
from crowdspec.packing.problem import Packed, Packing, ceiling, is_unconstrained
from crowdspec.packing.solver import Solver
from crowdspec.routing.subsets import added_value
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy


def pack(
    packing: Packing, run: Run, *, start: Ints | None = None, tolerance: float = 0.0, prove: bool = True
) -> Packed:
    """The best choice, or the best found in time. Raises `NoSolutionError`, naming any constraints in conflict.

    `start` is the rows of a choice to beat. `tolerance` and `prove` are as for `select`.
    """
    return Packer(packing, Budget(run), tolerance).solve(start, prove=prove)


class Packer:
    def __init__(self, packing: Packing, budget: Budget, tolerance: float = 0.0, *, extended: bool = True) -> None:
        self._whole, self._run = packing, budget.run
        self._extended = extended and bool(budget.run.registry.model_extenders)
        takes_parts = allows_parts(packing.market) and not (packing.serve_all or self._extended)
        self.rows = _worth_choosing(packing) if takes_parts and not budget.is_over else np.arange(len(packing.value))
        """Those of the candidates that the solver has."""
        pay = None if packing.pay is None else packing.pay[self.rows]
        kept = dataclasses.replace(
            packing, candidates=packing.candidates.take(self.rows), value=packing.value[self.rows], pay=pay
        )
        self.solver = self._solver(kept, budget, Goal(budget.run.solver.gap, tolerance))

    def solve(self, start: Ints | None = None, *, prove: bool = True, bound: float = math.inf) -> Packed:
        solver = self.solver
        if start is not None:
            solver.offer(np.searchsorted(self.rows, start[np.isin(start, self.rows)]))
        solver.bound = min(solver.bound, bound)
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

    def _solver(self, packing: Packing, budget: Budget, goal: Goal) -> Solver:
        run, market = budget.run, packing.market
        if is_hopeless(packing):
            solver = Direct(packing, budget)
            solver.bound = -math.inf
            return solver
        is_plain = is_unconstrained(market, run) and not packing.serve_all and run.solver.name == "highs"
        if (is_plain and is_tiny(packing.candidates)) or not len(packing.value) or run.expired:
            return Direct(packing, budget, tiny=is_plain and is_tiny(packing.candidates), extended=self._extended)
        from crowdspec.packing.search import Search

        if run.solver.name == "highs" and not self._extended:
            side = side_entries(market, packing.candidates, packing.pay)
            pool = Pool.of(packing.candidates, packing.value, packing.pay, side, len(market.tasks))
            search = Search(pool, rows_of(market, packing.serve_all), goal, budget)
            search.bound = ceiling(packing.candidates, packing.value)
            order = np.argsort(-packing.value, kind="stable")
            search.offer(order[packing.value[order] > 0])
            return search
        from crowdspec.packing.model import as_columns, formulate

        run.progress(f"Building the model of {len(packing.value):,} candidates")
        model: linopy.Model = formulate(packing, run, extended=self._extended)
        if run.solver.name == "highs" and (columns := as_columns(model, packing)):
            return Search(*columns, goal, budget)
        return Direct(packing, budget, model, extended=self._extended)

    def _is_infeasible(self, market: Market, extended: bool) -> bool:
        anything = dataclasses.replace(self._whole, market=market, value=np.zeros(len(self._whole.value)))
        solver = Packer(anything, Budget(self._run), extended=extended).solver
        if solver.bound > -math.inf:
            solver.solve()
        return solver.bound == -math.inf


def rows_of(market: Market, serve_all: bool) -> Rows:
    return Rows(len(market.tasks), len(market.tasks) + len(market.drivers), *side_limits(market), serve_all)


def no_solution(
    market: Market, run: Run, is_infeasible: Callable[[Market, bool], bool] | None, serve_all: bool
) -> NoSolutionError:
    """Where it is proved that there is none, `is_infeasible` tries a market, with or without the plugins' rules.

    Each rule is dropped in turn, and left out if the rest still cannot be met.
    """
    if is_infeasible is None:
        limit = "time limit. Raise" if run.solver.time_limit else "default amount of work. Set"
        return NoSolutionError(
            f"{market.label}: no allocation that meets the constraints was found within the {limit} "
            "solver.time_limit, or loosen the constraints."
        )

    def fails(indices: list[int], extended: bool) -> bool:
        return is_infeasible(
            market.replace(constraints=tuple(market.constraints[index] for index in indices)), extended
        )

    needed = list(range(len(market.constraints)))
    extended = bool(run.registry.model_extenders) and not fails(needed, extended=False)
    for index in list(needed):
        if fails([other for other in needed if other != index], extended):
            needed.remove(index)
    rules = [f"{constraint_name(index)} ({market.constraints[index]})" for index in needed]
    rules += [f"the constraints of plugin {listed(run.registry.model_extenders)}"] if extended else []
    rules += ["the need to serve every task"] if serve_all else []
    verdict = (
        "cannot be met in this market. Loosen it." if len(rules) == 1 else "cannot all be met. Loosen one of them."
    )
    return NoSolutionError(f"{market.label}: infeasible: {' and '.join(rules)} {verdict}")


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
    return any(
        not rule.allows(0.0) and not counted(rule, market, candidates, packing.pay).any() for rule in market.constraints
    )

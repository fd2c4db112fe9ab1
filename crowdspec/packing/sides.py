"""The rows of the master, and what a choice of columns is worth once its side rows have had their say."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.market.side_model import OBJECTIVE, Measure, SideModel, SideRows

if TYPE_CHECKING:
    from crowdspec.optimise.program import Program

TIGHT: dict[str, Any] = {"primal_feasibility_tolerance": 1e-9, "mip_feasibility_tolerance": 1e-9}
"""HiGHS's options where its answer is held against the rows."""


@dataclass(frozen=True, eq=False)
class Rows:
    """The packing rows are the tasks and then the drivers; no two chosen columns share one. Side rows are the rest."""

    tasks: int
    count: int
    """Of the packing rows."""
    side: SideRows
    serve_all: bool = False
    extras: Program | None = None
    """Variables of the user's own, with their entries in the side rows."""

    @classmethod
    def of(cls, market: Market, serve_all: bool = False) -> Rows:
        sides, tasks = market.sides, len(market.tasks)
        return cls(tasks, tasks + len(market.drivers), sides.rows, serve_all, _own_program(sides))

    @property
    def sides(self) -> int:
        return len(self.side)

    @cached_property
    def room(self) -> Floats:
        """For each side row, a sum that the columns can never pass."""
        is_firm = np.isinf(self.side.penalty)
        if self.extras:
            is_firm &= np.bincount(self.extras.matrix.indices, minlength=self.sides) == 0
        return np.where(is_firm, self.side.upper, np.inf)

    @cached_property
    def others(self) -> Program | None:
        """Every variable that is not a column: the `extras`, and then the amounts by which soft rows are missed."""
        side = self.side
        if np.isinf(side.penalty).all():
            return self.extras
        from scipy import sparse

        from crowdspec.optimise.program import Program

        short, over = (
            np.flatnonzero(np.isfinite(side.penalty + end)) for end in (np.abs(side.lower), np.abs(side.upper))
        )
        row, sign = np.append(short, over), np.repeat([1.0, -1.0], [len(short), len(over)])
        matrix = sparse.csc_array((sign, (row, np.arange(len(row)))), (self.sides, len(row)))
        misses = Program(-side.penalty[row], matrix, side.lower, side.upper, 0 * sign, np.inf * sign**2, sign == 0)
        return self.extras.beside(misses) if self.extras else misses

    def settle(self, sums: Floats) -> tuple[float, Floats]:
        """Given what the columns add to each side row: the most that the rest can add to the objective, which is minus
        infinity if the rows cannot be met; and the values of the `extras` that do it."""
        side, none = self.side, np.empty(0)
        if not self.extras:
            missed = side.missed(sums)
            rows = np.flatnonzero(missed > TOLERANCE + 1e-14 * np.abs(sums))
            return -math.fsum(side.penalty[rows] * missed[rows]), none
        from crowdspec.optimise.highs import solve_program
        from crowdspec.run import Run

        assert self.others is not None
        program = replace(self.others, row_lower=side.lower - sums, row_upper=side.upper - sums)
        solved = solve_program(program, Run(), **TIGHT)
        return (-math.inf, none) if solved.x is None else (solved.value, solved.x[: len(self.extras.value)])


def total_value(market: Market, bundles: Bundles, worth: Floats, pay: Floats | None) -> float:
    """The objective of a choice, without its constant; or minus infinity if it breaks a row."""
    if market.sides.is_plain:
        return math.fsum(worth)
    value, side = market.sides.entries(bundles, worth, pay)
    return math.fsum(value) + Rows.of(market).settle(side.sum(axis=0))[0]


def under(market: Market, sides: SideModel) -> Market:
    """The market with this side model in place of its own."""
    return market.replace(constraints=(), extension=sides)


def _own_program(sides: SideModel) -> Program | None:
    if not (count := len(sides.own)):
        return None
    from scipy import sparse

    from crowdspec.optimise.program import Program

    terms, rows, own = sides.terms.take(sides.terms.measure == Measure.OWN), sides.rows, sides.own
    goal, terms = terms.take(terms.row == OBJECTIVE), terms.take(terms.row != OBJECTIVE)
    matrix = sparse.csc_array((terms.coefficient, (terms.row, terms.task)), (len(rows), count))
    value = np.bincount(goal.task, goal.coefficient, count).astype(float)
    return Program(value, matrix, rows.lower, rows.upper, own.lower, own.upper, own.integer)


def unbounded_variable(sides: SideModel) -> str | None:
    """The name of one of the user's variables with which the objective can grow for ever, if there is one."""
    if (program := _own_program(sides)) is None or not program.value.any():
        return None
    from crowdspec.optimise.highs import solve_program
    from crowdspec.run import Run

    ends = {name: np.where(np.isinf(end := getattr(program, name)), end, 0.0) for name in ("row_lower", "row_upper")}
    ends |= {name: np.where(np.isinf(end := getattr(program, name)), np.sign(end), 0.0) for name in ("lower", "upper")}
    ray = solve_program(replace(program, integer=program.integer & False, **ends), Run(), **TIGHT)
    return str(sides.own.name[np.argmax(ray.x * program.value)]) if ray.x is not None and ray.value > 1e-9 else None

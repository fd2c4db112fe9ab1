"""A linear model as arrays, and what solving it gave."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from crowdspec.base.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    import linopy


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise `value @ x` with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    value: Floats
    matrix: sparse.csc_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools

    @staticmethod
    def can_hold(model: linopy.Model) -> bool:
        variables = model.variables
        exotic = len(variables.sos) or len(variables.semi_continuous) or len(model.constraints.indicator)
        return bool(model.is_linear and not exotic and (model.matrices.var_scaling == 1).all())

    @classmethod
    def of(cls, model: linopy.Model) -> Program:
        """Columns are in the order of the model's variables. A minimised objective is negated."""
        arrays = model.matrices
        matrix = sparse.csc_array((0, len(arrays.lb)) if arrays.A is None else arrays.A)
        binary = arrays.vtypes == "B"
        return cls(
            value=arrays.c if model.objective.sense == "max" else -arrays.c,
            matrix=matrix,
            row_lower=np.where(arrays.sense == "<", -np.inf, arrays.b),
            row_upper=np.where(arrays.sense == ">", np.inf, arrays.b),
            lower=np.where(binary, np.maximum(arrays.lb, 0), arrays.lb),
            upper=np.where(binary, np.minimum(arrays.ub, 1), arrays.ub),
            integer=arrays.vtypes != "C",
        )

    def columns(self, kept: Ints) -> Program:
        """The same rows, with every other column held at 0."""
        rows = (self.row_lower, self.row_upper)
        return Program(
            self.value[kept], self.matrix[:, kept], *rows, self.lower[kept], self.upper[kept], self.integer[kept]
        )

    def beside(self, other: Program) -> Program:
        """These rows, with the other's columns after its own."""
        matrix = sparse.hstack([self.matrix, other.matrix], format="csc")
        value, lower, upper, integer = (
            np.append(getattr(self, name), getattr(other, name)) for name in ("value", "lower", "upper", "integer")
        )
        return Program(value, matrix, self.row_lower, self.row_upper, lower, upper, integer)

    def objective(self, x: Floats) -> float:
        """Summed exactly, since a threaded dot product's last digits depend on the number of cores."""
        used = np.flatnonzero(x)
        return math.fsum(self.value[used] * x[used])

    def allows(self, x: Floats, tolerance: float) -> bool:
        activity = self.matrix @ x
        slack = tolerance + 1e-14 * np.abs(activity)
        return bool(
            ((activity >= self.row_lower - slack) & (activity <= self.row_upper + slack)).all()
            and ((x >= self.lower - tolerance) & (x <= self.upper + tolerance)).all()
        )


@dataclass(frozen=True, eq=False)
class Solved:
    x: Floats | None
    """The best solution found, if any."""
    value: float
    """Its objective, or minus infinity."""
    bound: float
    """No solution is better than this. Minus infinity proves that there is none."""
    maybe_unbounded: bool = False
    """The solver said "unbounded" or "infeasible or unbounded". A model with bounded variables can ignore this."""
    duals: Floats | None = None
    """Each row's dual, where `solve_program` solved an LP to optimality."""
    nodes: int = 0
    """How many HiGHS's branch and bound explored."""

    @property
    def infeasible(self) -> bool:
        return self.bound == -np.inf

    @property
    def proved(self) -> bool:
        return is_closed(self.value, self.bound)


def is_closed(value: float, bound: float) -> bool:
    """Whether a value meets its upper bound, to within the solver's own precision."""
    return bool(np.isfinite(value) and bound - value <= 1e-6 + 1e-13 * abs(value))

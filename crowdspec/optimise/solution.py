"""Solves a plugin's own model. linopy, SciPy and HiGHS are loaded on the first call, not on import."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from crowdspec.base.arrays import Bools, Floats
from crowdspec.base.errors import NoSolutionError
from crowdspec.optimise.modelling import strict_semantics
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy
    import xarray as xr

    from crowdspec.optimise.program import Solved

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]


@dataclass(frozen=True, eq=False)
class _Solution:
    status: Status
    """`optimal` is proved. `feasible` stopped at the deadline or at `solver.gap`. `unknown` stopped with nothing."""
    value: float | None
    """The solution's objective, or None without a solution."""
    bound: float
    """No solution is better: an upper bound when maximising, a lower one when minimising. Infinite if none is known."""

    @property
    def found(self) -> bool:
        """Whether there is a solution to read, so that the status is `optimal` or `feasible`."""
        return self.value is not None


@dataclass(frozen=True, eq=False)
class ModelSolution(_Solution):
    """What `solve_model` found. `solution["x"]` gives the values of the variable named x, by its own labels."""

    variables: Mapping[str, xr.DataArray]
    """Each variable's values: whole where it is integer, and 0 where it is masked. Empty without a solution."""

    def __getitem__(self, variable: str | linopy.Variable) -> xr.DataArray:
        """The values of a variable, given itself or its name. Raises `NoSolutionError` unless one was `found`."""
        if not self.found:
            why = "the solver stopped before it found one" if self.status == "unknown" else f"it is {self.status}"
            raise NoSolutionError(f"The model has no solution: {why}.")
        return self.variables[variable if isinstance(variable, str) else variable.name]


@dataclass(frozen=True, eq=False)
class MatrixSolution(_Solution):
    """What `solve_matrix` found."""

    x: Floats | None
    """Each column's value, or None without a solution."""
    duals: Floats | None
    """For an LP that is `optimal`, what the objective gains as each row's limit rises by 1. Otherwise None."""


def solve_model(
    model: linopy.Model, run: Run, *, options: Mapping[str, Mapping[str, Any]] | None = None
) -> ModelSolution:
    """Solve a linopy model quietly, with the spec's solver and gap, in the time that the run has left.

    Pass `run.portion(0.5, gap=0.0)` for a share of the time or another gap. `options` holds each solver's own options
    under its name, as in `{"highs": {"presolve": "off"}}`, and only those of the solver in use apply.
    Read values from the result: the model's own `solution` may not be set.
    """
    from crowdspec.optimise.solvers import solve_whole, values_of

    own_options, sign = (options or {}).get(run.solver.name, {}), 1 if model.objective.sense == "max" else -1
    with strict_semantics():
        if len(model.variables) and model.objective.expression.empty:
            raise ValueError("The model has no objective. To ask only for a feasible solution, add `0 * x.sum()`.")
    solved = solve_whole(model, run, **own_options)
    status, value, bound = _verdict(solved, lambda: solve_whole(_without_objective(model), run, **own_options))
    if value is None:
        return ModelSolution(status, None, sign * bound, {})
    values = {
        name: each.labels.copy(data=values_of(each, solved)).rename(name) for name, each in model.variables.items()
    }
    # Adding 0 turns the -0.0 of a negated zero into 0.0.
    return ModelSolution(status, sign * value + 0.0, sign * bound + 0.0, values)


def solve_matrix(
    objective: Floats,
    matrix: Any,
    rows: tuple[Floats | float, Floats | float],
    columns: tuple[Floats | float, Floats | float],
    run: Run,
    *,
    integer: Bools | bool = False,
    options: Mapping[str, Any] | None = None,
) -> MatrixSolution:
    """Maximise `objective @ x`, with `matrix @ x` within `rows` and `x` within `columns`, each a (lower, upper) pair.

    This is for small programs in a loop, such as the master of a column generation: it gives duals, and does not load
    linopy. `matrix` is dense or a SciPy sparse array. It keeps to the run's deadline and gap, but always uses HiGHS,
    with any of its `options`.
    """
    from scipy import sparse

    from crowdspec.optimise.highs import solve_program
    from crowdspec.optimise.program import Program

    matrix = sparse.csc_array(matrix)
    height, width = matrix.shape
    program = Program(
        np.full(width, objective, float),
        matrix,
        row_lower=np.full(height, rows[0], float),
        row_upper=np.full(height, rows[1], float),
        lower=np.full(width, columns[0], float),
        upper=np.full(width, columns[1], float),
        integer=np.full(width, integer, bool),
    )
    solved = solve_program(program, run, **(options or {}))
    status, value, bound = _verdict(solved, lambda: solve_program(replace(program, value=np.zeros(width)), run))
    duals = solved.duals if width or value is None else np.zeros(height)
    return MatrixSolution(status, value, bound, None if value is None else solved.x, duals)


def _verdict(solved: Solved, find_any: Callable[[], Solved]) -> tuple[Status, float | None, float]:
    """The status, value and bound of a maximisation. `find_any` solves it again with an objective of 0."""
    if solved.maybe_unbounded:
        # Solvers often say only "infeasible or unbounded". Any feasible point shows that it is the second.
        solved = find_any()
        if not solved.infeasible:
            return "unknown" if solved.x is None else "unbounded", None, math.inf
    if solved.x is None:
        return "infeasible" if solved.infeasible else "unknown", None, solved.bound
    return "optimal" if solved.proved else "feasible", solved.value, solved.bound


def _without_objective(model: linopy.Model) -> linopy.Model:
    with strict_semantics():
        copy = model.copy()
        copy.add_objective(0 * copy.objective.expression, overwrite=True)
    return copy

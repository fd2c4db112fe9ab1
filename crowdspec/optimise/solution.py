"""Solves a plugin's own linopy model. linopy is loaded on the first call, not on import."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from crowdspec.base.errors import NoSolutionError
from crowdspec.optimise.modelling import strict_semantics
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy
    import xarray as xr


@dataclass(frozen=True, eq=False)
class ModelSolution:
    """What `solve_model` found. `solution["x"]` gives the values of the variable named x, by its own labels."""

    status: Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]
    """`optimal` is proved. `feasible` stopped at the deadline or at `solver.gap`. `unknown` stopped with nothing."""
    value: float | None
    """The solution's objective, or None without a solution."""
    bound: float
    """No solution is better: an upper bound when maximising, a lower one when minimising. Infinite if none is known."""
    variables: Mapping[str, xr.DataArray]
    """Each variable's values: whole where it is integer, and 0 where it is masked. Empty without a solution."""

    @property
    def found(self) -> bool:
        """Whether there is a solution to read, so that the status is `optimal` or `feasible`."""
        return self.value is not None

    def __getitem__(self, variable: str | linopy.Variable) -> xr.DataArray:
        """The values of a variable, given itself or its name. Raises `NoSolutionError` unless one was `found`."""
        if not self.found:
            why = "the solver stopped before it found one" if self.status == "unknown" else f"it is {self.status}"
            raise NoSolutionError(f"The model has no solution: {why}.")
        return self.variables[variable if isinstance(variable, str) else variable.name]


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
    if solved.maybe_unbounded:
        # Solvers often say only "infeasible or unbounded". Any feasible point shows that it is the second.
        solved = solve_whole(_without_objective(model), run, **own_options)
        if solved.x is not None:
            return ModelSolution("unbounded", None, sign * math.inf, {})
        if not solved.infeasible:
            return ModelSolution("unknown", None, sign * math.inf, {})
    if solved.x is None:
        return ModelSolution("infeasible" if solved.infeasible else "unknown", None, sign * solved.bound, {})
    values = {
        name: each.labels.copy(data=values_of(each, solved)).rename(name) for name, each in model.variables.items()
    }
    # Adding 0 turns the -0.0 of a negated zero into 0.0.
    value, bound = sign * solved.value + 0.0, sign * solved.bound + 0.0
    return ModelSolution("optimal" if solved.proved else "feasible", value, bound, values)


def _without_objective(model: linopy.Model) -> linopy.Model:
    with strict_semantics():
        copy = model.copy()
        copy.add_objective(0 * copy.objective.expression, overwrite=True)
    return copy

"""Solves a linopy model with the solver that the spec names."""

import contextlib
import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import linopy
import numpy as np

from crowdspec.base.errors import InputError, did_you_mean
from crowdspec.optimise.highs import solve_program
from crowdspec.optimise.modelling import strict_semantics
from crowdspec.optimise.program import Program, Solved
from crowdspec.run import Run

# Each solver's names for the time limit and the relative gap.
_OPTION_NAMES = {
    "highs": ("time_limit", "mip_rel_gap"),
    "scip": ("limits/time", "limits/gap"),
    "gurobi": ("TimeLimit", "MIPGap"),
    "cplex": ("timelimit", "mip.tolerances.mipgap"),
    "cbc": ("sec", "ratioGap"),
    "glpk": ("tmlim", "mipgap"),
    "xpress": ("timelimit", "miprelstop"),
    "copt": ("TimeLimit", "RelGap"),
    "mosek": ("MSK_DPAR_OPTIMIZER_MAX_TIME", "MSK_DPAR_MIO_TOL_REL_GAP"),
}


def check_solver(name: str, where: str) -> None:
    if name not in linopy.available_solvers:
        hint = did_you_mean(name, linopy.available_solvers)
        raise InputError.at(where, f"linopy finds no installed solver {name!r}. Install it, or name another. {hint}")


def solve_whole(model: linopy.Model, run: Run, **options: Any) -> Solved:
    """Solve a model in one piece with the spec's solver, to which `options` are passed.

    Values are those of a maximisation, so a minimised objective is negated. Read `x` with `values_of`.
    """
    if not len(model.variables):
        return Solved(np.empty(0), 0.0, 0.0)
    if run.solver.name == "highs" and Program.can_hold(model):
        return solve_program(Program.of(model), run, **options)
    if run.expired:
        return Solved(None, -np.inf, np.inf)
    with strict_semantics(), silenced(), tempfile.TemporaryDirectory() as folder:
        files: dict[str, Any] = {"problem_fn": Path(folder, "model.lp"), "solution_fn": Path(folder, "model.sol")}
        options = _options(run) | options
        _, condition = model.solve(run.solver.name, progress=False, reformulate_sos="auto", **files, **options)
    if "infeasible" in condition or "unbounded" in condition:
        return Solved(None, -np.inf, -np.inf if "infeasible" in condition else np.inf, "unbounded" in condition)
    if model.status != "ok":
        return Solved(None, -np.inf, np.inf)
    program = Program.of(model)
    x = np.where(program.integer, np.round(model.matrices.sol), model.matrices.sol)
    # A time-out with no solution is reported as all zeros. `allows` cannot judge a model that `Program` cannot hold.
    if (condition != "optimal" or Program.can_hold(model)) and not program.allows(x, 1e-6):
        return Solved(None, -np.inf, np.inf)
    sign = 1 if model.objective.sense == "max" else -1
    value = program.objective(x) if model.is_linear else sign * float(model.objective.value or 0.0)
    # A solver whose gap cannot be set calls a solution optimal within a gap of its own choosing.
    if condition != "optimal" or run.solver.name not in _OPTION_NAMES or run.solver.gap >= 1:
        return Solved(x, value, np.inf)
    return Solved(x, value, value + abs(value) * run.solver.gap / (1 - run.solver.gap))


def values_of(variable: linopy.Variable, solved: Solved) -> Any:
    """A variable's part of a solution, in the variable's shape, with 0 where it is masked."""
    assert solved.x is not None
    labels = variable.labels.values
    return np.where(labels >= 0, solved.x[variable.model.variables.label_index.label_to_pos[labels]], 0.0)


def _options(run: Run) -> dict[str, Any]:
    if run.solver.name not in _OPTION_NAMES:
        run.warn(
            "solver.name", f"{run.solver.name} is run without a time limit or a gap, so no result counts as proved."
        )
        return {}
    time_limit, gap = _OPTION_NAMES[run.solver.name]
    seconds = max(1, int(run.remaining)) if run.solver.name == "glpk" and run.remaining < 1e6 else run.remaining
    return {gap: run.solver.gap} | ({time_limit: seconds} if run.remaining < 1e6 else {})


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Solvers write to the process's own stdout, which may be carrying JSON."""
    logger = logging.getLogger("linopy")
    level, saved = logger.level, os.dup(1)
    sys.stdout.flush()
    logger.setLevel(logging.ERROR)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            sys.stdout.flush()
            os.dup2(saved, 1)
            os.close(saved)
            logger.setLevel(level)

"""Solves a linopy model with the solver that the spec names."""

import contextlib
import logging
import os
import re
import sys
import tempfile
import traceback
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import linopy
import numpy as np

from crowdspec.base.errors import InputError, did_you_mean
from crowdspec.optimise.answers import Answer, SolverError
from crowdspec.optimise.executables import EXECUTABLES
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
_SAFE_SHARE = 0.9
"""A verdict that comes after this share of the time may be due to the time limit."""


def check_solver(name: str, where: str) -> None:
    if name not in linopy.available_solvers:
        hint = did_you_mean(name, linopy.available_solvers)
        raise InputError.at(where, f"linopy finds no installed solver {name!r}. Install it, or name another. {hint}")


def solve_whole(model: linopy.Model, run: Run, **options: Any) -> Solved:
    """Solve a model in one piece with the spec's solver, to which `options` are passed.

    Values are those of a maximisation, so a minimised objective is negated. Read `x` with `values_of`.
    Where that solver fails, a warning gives the cause, and HiGHS takes its place.
    """
    if not len(model.variables):
        return Solved(np.empty(0), 0.0, 0.0)
    name = run.solver.name
    if name == "highs" and Program.can_hold(model):
        return solve_program(Program.of(model), run, **options)
    if run.expired:
        return Solved(None, -np.inf, np.inf)
    try:
        return _by_other(model, run, options)
    except SolverError as error:
        if not Program.can_hold(model):
            raise InputError.at("solver.name", f"{name} {error}. Name another solver.") from error
        run.warn("solver.name", f"{name} {error}, so HiGHS solved that model in its place.")
        return solve_program(Program.of(model), run)


def _by_other(model: linopy.Model, run: Run, own_options: dict[str, Any]) -> Solved:
    name, options = run.solver.name, _options(run) | own_options
    # A solver whose gap cannot be set calls a solution optimal within a gap of its own choosing.
    gap, nearly_out = run.solver.gap if name in _OPTION_NAMES else 1.0, (1 - _SAFE_SHARE) * run.remaining
    program = _as_program(model) if name in EXECUTABLES or Program.can_hold(model) else None
    if program is not None:
        # GLPK refuses a whole column with a fractional bound, and neither it nor CBC takes bounds that cross.
        lower = np.where(program.integer, np.ceil(program.lower - 1e-9), program.lower)
        upper = np.where(program.integer, np.floor(program.upper + 1e-9), program.upper)
        if (lower > upper).any():
            return Answer("infeasible").without_solution()
        program = replace(program, lower=lower, upper=upper)
    if name in EXECUTABLES and program is not None:
        answer = EXECUTABLES[name](program, run, options)
    else:
        answer = _through_linopy(model, name, options, has_own_options=bool(own_options))
    # Several solvers say "infeasible" when their time ends before they have a solution.
    if "infeasible" in answer.verdict and run.remaining < nearly_out:
        answer = Answer("stopped")
    if answer.x is None:
        return answer.without_solution()
    if program is not None:
        solved = answer.checked(program, run, gap)
        return solved if solved.x is None else replace(solved, x=solved.x[: len(model.matrices.lb)])
    # Only the linear part can be judged here, which is enough to tell a time-out's zeros from a solution.
    linear = Program.of(model)
    x = np.where(linear.integer, np.round(answer.x), answer.x)
    if answer.verdict != "optimal" and not linear.allows(x, 1e-6):
        return answer.without_solution()
    sign = 1 if model.objective.sense == "max" else -1
    return answer.solved(x, linear.objective(x) if model.is_linear else sign * float(model.objective.value or 0), gap)


def _as_program(model: linopy.Model) -> Program | None:
    """Any special ordered sets become rows and binary columns, which follow the model's own."""
    with strict_semantics():
        if len(model.variables.sos):
            model = model.copy()
            model.apply_sos_reformulation()
        return Program.of(model) if Program.can_hold(model) else None


def _through_linopy(model: linopy.Model, name: str, options: dict[str, Any], *, has_own_options: bool) -> Answer:
    with strict_semantics(), silenced(), tempfile.TemporaryDirectory() as folder:
        try:
            # No solution file is asked for, since SCIP crashes on writing one when it has no solution.
            status, condition = model.solve(
                name, progress=False, reformulate_sos="auto", problem_fn=Path(folder, "model.lp"), **options
            )
        except Exception as error:  # each solver has errors of its own
            # linopy reads the solution of a solver that stopped at a limit, whether or not it has one.
            if any(frame.name == "safe_get_solution" for frame in traceback.extract_tb(error.__traceback__)):
                return Answer("stopped")
            if has_own_options and isinstance(error, KeyError | ValueError):
                raise
            raise SolverError(f"failed ({' '.join(str(error).split()).rstrip('.') or type(error).__name__})") from error
        said = str(getattr(getattr(model.solver, "status", None), "legacy_status", "") or condition)
        if condition == "user_interrupt":  # the solver has caught Ctrl-C itself
            raise KeyboardInterrupt
        if status == "ok":
            return Answer("optimal" if condition == "optimal" else "stopped", np.asarray(model.matrices.sol))
    # linopy takes CPLEX's "time limit exceeded, no integer solution" for "infeasible".
    if re.search("(time|node) limit", said):
        return Answer("stopped")
    for verdict in ("infeasible", "unbounded", "infeasible_or_unbounded"):
        if condition == verdict:
            return Answer(verdict)
    raise SolverError(f"ended without an answer ({said}), as it does past the size limit of a licence")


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
    return {gap: run.solver.gap} | ({time_limit: run.remaining} if run.remaining < 1e6 else {})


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

"""What a solver other than HiGHS said, and how much of it holds."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.optimise.highs import solve_program
from crowdspec.optimise.program import Program, Solved
from crowdspec.run import Run

_FEASIBILITY = 1e-6
_PRECISION = 1e-7
"""The solvers themselves take objectives within this share of each other as equal."""


class SolverError(Exception):
    """The solver gave no usable answer, and no limit of ours is the cause. The text follows the solver's name."""


@dataclass(frozen=True, eq=False)
class Answer:
    verdict: Literal["optimal", "stopped", "infeasible", "unbounded", "infeasible_or_unbounded"]
    """`optimal` is within the run's gap, and `stopped` is at a limit that we set."""
    x: Floats | None = None

    def without_solution(self) -> Solved:
        bound = -np.inf if "infeasible" in self.verdict else np.inf
        return Solved(None, -np.inf, bound, maybe_unbounded="unbounded" in self.verdict)

    def solved(self, x: Floats, value: float, gap: float) -> Solved:
        is_bounded = self.verdict == "optimal" and gap < 1
        return Solved(x, value, value + abs(value) * gap / (1 - gap) if is_bounded else np.inf)

    def checked(self, program: Program, run: Run, gap: float) -> Solved:
        """Raises `SolverError` if the solution is called optimal, but holds only within a looser tolerance."""
        if self.x is None:
            return self.without_solution()
        x, claimed = _mended(program, self.x, run), program.objective(self.x)
        if self.verdict == "optimal" and (
            x is None or program.objective(x) < claimed - _FEASIBILITY - _PRECISION * abs(claimed)
        ):
            raise SolverError("gave a solution that meets the constraints only within its own, looser tolerance")
        # A time-out with no solution may be reported as all zeros.
        return self.without_solution() if x is None else self.solved(x, program.objective(x), gap)


def _mended(program: Program, rough: Floats, run: Run) -> Floats | None:
    """The whole columns rounded, and the others worked out again if that breaks a row. None if no values will do."""
    if not np.isfinite(rough).all():
        return None
    x = np.where(program.integer, np.round(rough), rough)
    if program.allows(x, _FEASIBILITY):
        return x
    if program.integer.all():
        return None
    lower = np.where(program.integer, np.maximum(x, program.lower), program.lower)
    upper = np.where(program.integer, np.minimum(x, program.upper), program.upper)
    return solve_program(replace(program, lower=lower, upper=upper, integer=np.zeros(len(x), bool)), run).x

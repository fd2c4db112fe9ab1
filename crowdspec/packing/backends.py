"""The two ways to solve a packing model: warm, on HiGHS; or whole, on any solver that linopy knows."""

from dataclasses import dataclass, replace

import linopy
import numpy as np

from crowdspec.base.arrays import Bools, Ints
from crowdspec.optimise.highs import solve_program
from crowdspec.optimise.modelling import strict_semantics, weighted_sum
from crowdspec.optimise.program import Program, Solved
from crowdspec.optimise.solvers import solve_whole
from crowdspec.packing.closing import close_gap
from crowdspec.packing.model import formulate
from crowdspec.packing.problem import Packing
from crowdspec.packing.relaxation import Relaxation
from crowdspec.run import Run


@dataclass(frozen=True)
class WarmHighs:
    program: Program
    relaxation: Relaxation

    def fork(self) -> "WarmHighs":
        return WarmHighs(self.program, self.relaxation.fork())

    def solve(self, banned: Bools, known: Ints | None, run: Run) -> Solved:
        program = self.program
        banned = np.pad(banned, (0, len(program.value) - len(banned)))
        start = None if known is None else np.bincount(known, minlength=len(banned)).astype(float)
        relaxed = self.relaxation.solve(banned, run)
        if relaxed is True:
            return Solved(None, -np.inf, -np.inf)
        if relaxed is False:  # out of time, which this sees at once, or in numerical trouble, which presolve may mend
            return solve_program(replace(program, upper=np.where(banned, 0.0, program.upper)), run, start=start)
        return close_gap(relaxed, start, run)


@dataclass(frozen=True)
class WholeModel:
    model: linopy.Model

    def fork(self) -> "WholeModel":
        return self

    def solve(self, banned: Bools, known: Ints | None, run: Run) -> Solved:
        with strict_semantics():  # which also makes threads take turns with the model
            if not banned.any():
                return solve_whole(self.model, run)
            self.model.add_constraints(
                weighted_sum(self.model.variables["chosen"], banned.astype(float)) <= 0, name="banned"
            )
            try:
                return solve_whole(self.model, run)
            finally:
                self.model.remove_constraints("banned")


def backend_for(packing: Packing, run: Run, *, extended: bool) -> WarmHighs | WholeModel:
    model = formulate(packing, run, extended=extended)
    if run.solver.name != "highs" or not Program.can_hold(model):
        return WholeModel(model)
    program = Program.of(model)
    return WarmHighs(program, Relaxation(program, len(packing.candidates)))

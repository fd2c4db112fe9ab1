"""The linear relaxation of a packing, kept warm between solves."""

from dataclasses import dataclass

import highspy
import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.optimise.highs import INFEASIBLE, Status, load, run_highs, set_options
from crowdspec.optimise.program import Program
from crowdspec.run import Run

_PRICE_TOLERANCE = 1e-9
_PRIMAL_SIMPLEX, _DUAL_SIMPLEX = 4, 1


@dataclass(frozen=True, eq=False)
class Relaxed:
    x: Floats
    bound: float
    reduced: Floats
    """Each column's reduced value. A solution with a column at 1 is worth at most the bound plus this, if negative."""
    duals: Floats


class Relaxation:
    """HiGHS holds only the columns that have ever been worth adding; the rest are priced by one matrix product.

    The program's first `candidates` columns are optional. Any others, which are a plugin's, are always held.
    """

    def __init__(self, program: Program, candidates: int) -> None:
        self._program, self._candidates = program, candidates
        self._by_column = program.matrix.T
        # The task rows already hold a candidate to 1. Without that bound twice over, the rows carry all of the duals.
        self._upper = program.upper.copy()
        self._upper[:candidates][self._upper[:candidates] >= 1] = np.inf
        self._columns = np.flatnonzero((np.arange(len(program.value)) >= candidates) | (program.lower > 0))
        self._highs: highspy.Highs | None = None
        self._basis: highspy.HighsBasis | None = None

    def fork(self) -> "Relaxation":
        """A copy that starts from this one's last solution, for another thread."""
        other = Relaxation(self._program, self._candidates)
        other._columns = self._columns
        other._basis = self._highs.getBasis() if self._highs else None
        return other

    def solve(self, banned: Bools, run: Run) -> Relaxed | bool:
        """The optimum with the banned columns at 0; or True if there proves to be none, or False if time ran out."""
        program = self._program
        if self._highs is None:
            self._start(banned)
        assert self._highs is not None
        highs = self._highs
        held = np.arange(len(self._columns), dtype=np.int32)
        upper = np.where(banned[self._columns], 0.0, self._upper[self._columns])
        highs.changeColsBounds(len(held), held, program.lower[self._columns], upper)
        set_options(highs, simplex_strategy=_DUAL_SIMPLEX)
        while not run.expired:
            status = run_highs(highs, run)
            outside = ~banned
            outside[self._columns] = False
            if status in INFEASIBLE:
                if not outside.any():
                    return True
                self._add(np.flatnonzero(outside))
                continue
            if status != Status.kOptimal:
                break
            solution = highs.getSolution()
            duals = np.array(solution.row_dual)
            reduced = program.value - self._by_column @ duals
            if len(entering := self._entering(reduced, outside)):
                self._add(entering)
                set_options(highs, simplex_strategy=_PRIMAL_SIMPLEX)
                continue
            x = np.zeros(len(reduced))
            x[self._columns] = solution.col_value
            return Relaxed(x, float(program.value @ x), np.where(banned, -np.inf, reduced), duals)
        self._highs = None
        return False

    def _start(self, banned: Bools) -> None:
        if not len(self._columns):
            self._columns = self._best(
                self._program.value, np.flatnonzero(~banned) if not banned.all() else np.arange(1)
            )
        self._highs = load(
            self._program.columns(self._columns), relaxed=True, presolve="off", dual_feasibility_tolerance=1e-9
        )
        if self._basis is not None:
            self._highs.setBasis(self._basis)
            self._basis = None

    def _entering(self, reduced: Floats, outside: Bools) -> Ints:
        return self._best(reduced, np.flatnonzero(outside & (reduced > _PRICE_TOLERANCE)))

    def _best(self, reduced: Floats, columns: Ints) -> Ints:
        """The best few columns of each row, since the best overall crowd onto the same few tasks."""
        matrix = self._program.matrix
        if len(columns) <= matrix.shape[0]:
            return columns
        part = matrix[:, columns]
        worth = np.repeat(reduced[columns], np.diff(part.indptr))
        best = np.full(matrix.shape[0], -np.inf)
        np.maximum.at(best, part.indices, worth)
        entries = np.flatnonzero(worth == best[part.indices])
        # Ties are spread, since equal columns often differ in nothing but the driver.
        entries = np.random.default_rng(len(self._columns)).permutation(entries)
        entries = entries[np.unique(part.indices[entries], return_index=True)[1]]
        return columns[np.unique(np.searchsorted(part.indptr, entries, side="right") - 1)]

    def _add(self, columns: Ints) -> None:
        assert self._highs is not None
        program, part = self._program, self._program.matrix[:, columns]
        bounds = (program.lower[columns], self._upper[columns])
        entries = (part.nnz, part.indptr[:-1].astype(np.int32), part.indices.astype(np.int32), part.data)
        self._highs.addCols(len(columns), program.value[columns], *bounds, *entries)
        self._columns = np.concatenate([self._columns, columns])

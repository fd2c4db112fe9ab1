"""The linear relaxation of a packing, tightened by cuts and kept warm between solves."""

import copy
import dataclasses
import math
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.optimise.highs import INFEASIBLE, Status, load, run_highs, set_options
from crowdspec.optimise.program import Program
from crowdspec.packing.cuts import cut_rows, violated_sets
from crowdspec.run import Run

_PRICE_TOLERANCE = 1e-9
_LARGEST_EXPONENT = 20
_PRIMAL_SIMPLEX, _DUAL_SIMPLEX = 4, 1
_CUT_ROUNDS = 30
_CUTS_A_ROUND = 40
_STALLED_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Relaxed:
    x: Floats
    bound: float
    reduced: Floats
    """Each column's reduced value. A solution with a column at 1 is worth at most the bound plus this, if negative."""
    program: Program
    """The program with the cuts that were in force."""


class Relaxation:
    """HiGHS holds only the columns that have ever been worth adding; the rest are priced by one matrix product.

    The program's first `candidates` columns are optional. Any others, which are a plugin's, are always held.
    """

    def __init__(self, program: Program, candidates: int) -> None:
        self._program, self._model_rows = program, program.matrix.shape[0]
        # The simplex method fails on huge values. A power of two scales them with no rounding.
        self._scale = 2.0 ** max(0, math.frexp(np.abs(program.value).max())[1] - _LARGEST_EXPONENT)
        by_row = program.matrix.tocsr()
        is_candidate = np.arange(len(program.value)) < candidates
        is_unit = (by_row.data == 1) & is_candidate[by_row.indices]
        other_entries = np.add.reduceat(np.append(~is_unit, False), by_row.indptr[:-1], dtype=int)
        self._packing_rows = by_row[np.flatnonzero((other_entries == 0) & (program.row_upper == 1))]
        self._packing_columns = self._packing_rows.tocsc()
        # Where a row already holds a candidate to 1, a bound as well would take a share of the duals from the rows.
        is_held_to_one = (np.diff(self._packing_columns.indptr) > 0) & (program.upper >= 1)
        self._upper = np.where(is_held_to_one, np.inf, program.upper)
        self._columns: Ints = np.flatnonzero(~is_candidate | (program.lower > 0))
        self._highs: highspy.Highs | None = None
        self._basis: highspy.HighsBasis | None = None

    def fork(self) -> "Relaxation":
        """A copy that starts from this one's last solution, for another thread."""
        other = copy.copy(self)
        other._highs, other._basis = None, self._highs.getBasis() if self._highs else self._basis
        return other

    def solve(self, banned: Bools, run: Run) -> Relaxed | bool:
        """The optimum with the banned columns at 0; or True if there is none, or False if it was not found."""
        highs = self._highs = self._highs or self._start(banned)
        held = np.arange(len(self._columns), dtype=np.int32)
        upper = np.where(banned[self._columns], 0.0, self._upper[self._columns])
        highs.changeColsBounds(len(held), held, self._program.lower[self._columns], upper)
        relaxed = self._optimise(highs, banned, run)
        bounds: list[float] = []
        while isinstance(relaxed, Relaxed) and len(bounds) < _CUT_ROUNDS:
            bounds.append(relaxed.bound)
            if (
                len(bounds) > _STALLED_ROUNDS
                and bounds[-1 - _STALLED_ROUNDS] - bounds[-1] <= 0.01 * (bounds[0] - bounds[-1]) + 1e-9
            ):
                break
            if not (sets := violated_sets(self._packing_columns, relaxed.x, _CUTS_A_ROUND)):
                break
            self._add_cuts(highs, *cut_rows(self._packing_rows, sets))
            relaxed = self._optimise(highs, banned, run) or relaxed
            if self._highs is None:
                break
        return relaxed

    def _optimise(self, highs: highspy.Highs, banned: Bools, run: Run) -> Relaxed | bool:
        program = self._program
        set_options(highs, simplex_strategy=_DUAL_SIMPLEX)
        while not run.expired:
            status = run_highs(highs, run)
            outside = ~banned
            outside[self._columns] = False
            if status in INFEASIBLE:
                if not outside.any():
                    return True
                self._add_columns(highs, np.flatnonzero(outside))
                continue
            if status != Status.kOptimal:
                break
            solution = highs.getSolution()
            reduced = program.value - self._scale * np.array(solution.row_dual) @ program.matrix
            if len(
                entering := self._best(reduced, np.flatnonzero(outside & (reduced > _PRICE_TOLERANCE * self._scale)))
            ):
                self._add_columns(highs, entering)
                set_options(highs, simplex_strategy=_PRIMAL_SIMPLEX)
                continue
            x = np.zeros(len(reduced))
            x[self._columns] = solution.col_value
            return Relaxed(x, program.objective(x), np.where(banned, -np.inf, reduced), program)
        self._highs = None
        return False

    def _start(self, banned: Bools) -> highspy.Highs:
        if not len(self._columns):
            self._columns = np.union1d([0], self._best(self._program.value, np.flatnonzero(~banned)))
        held = self._program.columns(self._columns)
        held = dataclasses.replace(held, value=held.value / self._scale)
        highs = load(held, relaxed=True, presolve="off", dual_feasibility_tolerance=_PRICE_TOLERANCE)
        if self._basis is not None:
            highs.setBasis(self._basis)
            self._basis = None
        return highs

    def _best(self, reduced: Floats, columns: Ints) -> Ints:
        """The best column of each row, since the best overall crowd onto the same few tasks."""
        matrix = self._program.matrix
        if len(columns) <= self._model_rows:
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

    def _add_columns(self, highs: highspy.Highs, columns: Ints) -> None:
        program = self._program
        lower, upper = program.lower[columns], self._upper[columns]
        highs.addCols(
            len(columns), program.value[columns] / self._scale, lower, upper, *_entries(program.matrix[:, columns])
        )
        self._columns = np.concatenate([self._columns, columns])

    def _add_cuts(self, highs: highspy.Highs, cuts: sparse.csr_array, limits: Floats) -> None:
        program, unlimited = self._program, np.full(len(limits), -np.inf)
        highs.addRows(len(limits), unlimited, limits, *_entries(cuts[:, self._columns]))
        self._program = dataclasses.replace(
            program,
            matrix=sparse.vstack([program.matrix, cuts.tocsc()], format="csc"),
            row_lower=np.append(program.row_lower, unlimited),
            row_upper=np.append(program.row_upper, limits),
        )


def _entries(part: sparse.csr_array | sparse.csc_array) -> tuple[int, NDArray[np.int32], NDArray[np.int32], Floats]:
    return part.nnz, part.indptr[:-1].astype(np.int32), part.indices.astype(np.int32), part.data

"""The restricted master: a small, warm linear program, with the rest of the pool priced by inspection.

It is solved thousands of times, so it is put to HiGHS directly. Its rows are the packing rows, the side rows, and the
cuts. Every bound is worked out from the duals, so it holds whatever the errors of the simplex method.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from crowdspec.base.arrays import Bools, Floats, Ints, Ragged
from crowdspec.base.limits import TOLERANCE
from crowdspec.optimise.highs import INFEASIBLE, Status, run_highs, set_options
from crowdspec.optimise.program import Program
from crowdspec.packing.budget import Budget
from crowdspec.packing.columns import charges, cut_entries, first_fit
from crowdspec.packing.cuts import Cuts
from crowdspec.packing.pool import Incumbent, Pool
from crowdspec.packing.sides import Rows

DUAL_NOISE = 1e-9
"""A reduced value is 0 within this many of `unit_of` the values."""
WHOLE_SHARE = 1e-6
"""A share is 0 or 1 within this."""
ENTERING = 150
IDLE_COLUMNS = 800
"""With `ENTERING`: the least that enter the LP at once, and that stay in it unused. A large LP has more."""
LONG_SOLVE_ROWS = 3000
"""From this size, a solve may outlast a time limit or Ctrl-C, and runs in a thread that can be left behind."""
DEVEX = 1
"""Steepest-edge weights would be worked out afresh after each change of the basis."""


def unit_of(value: Floats) -> float:
    """A power of two to count money in. Small values are raised to a few hundred, so that they stand clear of the
    solver's tolerance. Large ones are lowered only to a million, since their cents may still decide."""
    exponent = math.frexp(np.abs(value).max(initial=0.0) or 256.0)[1]
    return 2.0 ** max(min(exponent - 8, 0), exponent - 20)


class State(Enum):
    OPEN = auto()
    """Solved, and a better packing may exist."""
    BEATEN = auto()
    INFEASIBLE = auto()
    """No fractional packing of these columns exists, and the duals are a Farkas ray that proves it."""
    STOPPED = auto()
    """By the time limit or by numerical trouble. The bound still holds."""


@dataclass(frozen=True, eq=False)
class Duals:
    price: Floats
    """Of each packing row."""
    side: Floats
    cuts: Cuts
    cut_price: Floats
    total: float
    """No packing is worth more than this plus its columns' reduced values."""
    weight: float = 1.0
    """Of the columns' values: 0 for a Farkas ray, which shows that no packing exists if its bound is below 0."""

    def reduced(self, pool: Pool, columns: Ints) -> Floats:
        cuts = self.cuts.by_row(len(self.price), self.cut_price)
        return self.weight * pool.value[columns] - charges(pool, columns, self.price, self.side, cuts)


@dataclass(frozen=True)
class Branch:
    """Limits on one row of the LP, and on how a column may hold a pair of packing rows."""

    row: int
    lower: float = -np.inf
    upper: float = np.inf
    pair: tuple[int, ...] = ()
    together: bool = False
    """Whether a column must hold all of `pair` or none, rather than not all."""


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The packings of some of a pool's columns that meet some constraints, and a start for their LP."""

    alive: Ints
    """The columns that may still be chosen, in rising order."""
    forced: Bools
    """The packing rows that must be used."""
    cuts: Cuts
    """The first counts the drivers used."""
    columns: Ints
    basis: Any = None
    fixed: float = -np.inf
    """No packing with a column that reduced-cost fixing took out is worth more."""

    @classmethod
    def whole(cls, pool: Pool, rows: Rows) -> "Subproblem":
        forced = (np.arange(rows.count) < rows.tasks) & rows.serve_all
        counting = Cuts.counting(np.arange(rows.tasks, rows.count))
        return cls(np.arange(len(pool), dtype=np.int32), forced, counting, np.empty(0, np.int32))


class Master:
    def __init__(self, pool: Pool, rows: Rows, unit: float, start: Subproblem, budget: Budget) -> None:
        self.pool, self.rows, self.unit, self.budget = pool, rows, unit, budget
        self.alive, self.forced, self.fixed = start.alive, start.forced.copy(), start.fixed
        self.cuts = replace(start.cuts, lower=start.cuts.lower.copy(), upper=start.cuts.upper.copy())
        self.columns, self.share = np.empty(0, np.int32), np.empty(0)
        """The pool's columns that are in the LP, and their values in its solution."""
        self.duals = Duals(np.zeros(rows.count), np.zeros(rows.sides), self.cuts, np.zeros(len(self.cuts)), np.inf)
        self.excess, self.bound = np.zeros(rows.count), np.inf
        """For each row, the greatest reduced value of a column that it owns; and the duals' total plus those."""
        self.loss = np.zeros(len(self.alive))
        """How far below `bound` each live column would bring a packing."""
        self._by_row = self.cuts.by_row(rows.count)
        self._highs = highs = highspy.Highs()
        set_options(highs, output_flag=False, threads=1, presolve="off", solver="simplex", simplex_strategy=0)
        set_options(highs, simplex_scale_strategy=0 if not rows.sides else 2, dual_feasibility_tolerance=DUAL_NOISE)
        lower, upper = self._row_bounds()
        highs.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), np.empty(0, np.int32), np.empty(0))
        # HiGHS solves no LP without columns, so one that is held at 0 stands in where there are no extras.
        extras = rows.others or Program(np.zeros(1), sparse.csc_array((rows.sides, 1)), *[np.zeros(1)] * 5)  # type: ignore[arg-type]
        self._first, matrix = len(extras.value), extras.matrix
        entries = matrix.indptr[:-1].astype(np.int32), (matrix.indices + rows.count).astype(np.int32), matrix.data
        highs.addCols(self._first, -extras.value / unit, extras.lower, extras.upper, matrix.nnz, *entries)
        self._add_columns(start.columns)
        self._set_upper(np.flatnonzero(~self._is_alive(self.columns)), 0.0)
        if start.basis is not None:
            highs.setBasis(start.basis)
            if rows.count > 500:
                set_options(highs, simplex_dual_edge_weight_strategy=DEVEX)
        self.is_lost = False

    def snapshot(self, alive: Ints | None = None) -> Subproblem:
        cuts = replace(self.cuts, lower=self.cuts.lower.copy(), upper=self.cuts.upper.copy())
        basis = None if self.is_lost else self._highs.getBasis()
        alive, basis = self.alive if alive is None else alive, basis if basis and basis.valid else None
        return Subproblem(alive, self.forced.copy(), cuts, self.columns, basis, self.fixed)

    def solve(self, cutoff: float = -np.inf) -> State:
        """Optimise over the live columns, and drop those that cannot be in a packing above `cutoff`."""
        while not self.is_lost:
            status = self._run()
            if status is None or status not in (Status.kOptimal, *INFEASIBLE):
                break
            is_waiting = np.ones(len(self.alive), bool)
            is_waiting[self._positions(self.columns[self._is_alive(self.columns)])] = False
            if status == Status.kOptimal:
                solution = self._highs.getSolution()
                self.share = np.array(solution.col_value)[self._first :]
                reduced = self.price(self._duals_from(-self.unit * np.array(solution.row_dual), 1.0))
                if self.bound <= cutoff:
                    return State.BEATEN
                entering = np.flatnonzero(is_waiting & (reduced > 2 * DUAL_NOISE * self.unit))
                if not len(entering) or self.budget.run.expired:
                    live = self.loss < self.bound - cutoff
                    self.fixed = (
                        max(self.fixed, self.bound - self.loss[~live].min(initial=np.inf))
                        if not live.all()
                        else self.fixed
                    )
                    self._keep(live)
                    return State.STOPPED if len(entering) else State.OPEN
            else:
                reduced = self._farkas_values()
                if self.bound < -WHOLE_SHARE or not is_waiting.any():
                    self.bound = -np.inf
                    return State.INFEASIBLE
                # A ray that is too faint to prove anything may favour no column, and then any is worth a try.
                is_helpful = is_waiting & (reduced > 0)
                self.bound, entering = np.inf, np.flatnonzero(is_helpful if is_helpful.any() else is_waiting)
            self._add_columns(self.alive[self._most_useful(entering, reduced[entering])])
        return State.STOPPED

    def price(self, duals: Duals) -> Floats:
        """Set the bound from these duals. Returns the live columns' reduced values."""
        reduced, owner = duals.reduced(self.pool, self.alive), self.pool.owners(self.alive)
        gaining = np.flatnonzero(reduced > 0)
        self.duals, self.excess = duals, np.zeros(self.rows.count)
        np.maximum.at(self.excess, owner[gaining], reduced[gaining])
        self.bound, self.loss = duals.total + math.fsum(self.excess[self.excess > 0]), self.excess[owner] - reduced
        self.budget.spend(len(self.alive) * (3 + int(np.count_nonzero(duals.cut_price)) * 30 // self.rows.count))
        return reduced

    def extend(self, pool: Pool) -> None:
        """Take a pool that has grown, and bring its new columns to life."""
        self.alive = np.append(self.alive, np.arange(len(self.pool), len(pool), dtype=np.int32))
        self.pool = pool
        self.price(self.duals)

    def fractional(self) -> tuple[Ints, Floats]:
        """The columns with a share between 0 and 1, and those shares."""
        split = (self.share > WHOLE_SHARE) & (self.share < 1 - WHOLE_SHARE)
        return self.columns[: len(self.share)][split], self.share[split]

    def rounded(self) -> Incumbent:
        """`rounded_columns`, if they meet the constraints."""
        return Incumbent.of(self.pool, self.rows, self.rounded_columns())

    def rounded_columns(self) -> Ints:
        """The columns that fit when the greatest shares are taken first, and then the greatest values."""
        columns, value = self.columns[: len(self.share)], self.pool.value[self.columns[: len(self.share)]]
        useful = np.flatnonzero((self.share > WHOLE_SHARE) | ((value > 0) & self._is_alive(columns)))
        order = columns[useful[np.lexsort((-value[useful], -self.share[useful].round(6)))]]
        return first_fit(self.pool, self.rows, order)

    def promising(self, count: int) -> Ints:
        """The live columns of least loss."""
        return self.alive[_least(self.loss, count)]

    def add_cuts(self, cuts: Cuts) -> None:
        position, cut, size = cut_entries(self.pool, self.columns, cuts.by_row(self.rows.count))
        lines = _lines(len(cuts), cut, position + self._first, size)
        self._highs.addRows(len(cuts), np.full(len(cuts), -np.inf), cuts.upper, *lines)
        self.cuts += cuts
        self._by_row = self.cuts.by_row(self.rows.count)

    def restrict(self, branch: Branch) -> None:
        self._keep(~self._bans(branch, self.alive))
        self._impose(branch)
        if branch.row >= self.rows.count:
            self.cuts.lower[0], self.cuts.upper[0] = self._narrowed(branch)
        elif branch.lower > 0:
            self.forced[branch.row] = True

    def fix(self, columns: Ints) -> None:
        """Choose these columns, which share no packing row."""
        held = np.zeros(self.rows.count)
        held[self.pool.rows.take(columns).values] = 1
        self._keep((charges(self.pool, self.alive, held) == 0) | np.isin(self.alive, columns, kind="table"))
        self._set_upper(np.flatnonzero(~self._is_alive(self.columns)), 0.0)
        for row in self.pool.owners(columns).tolist():
            self.forced[row] = True
            self._highs.changeRowBounds(row, 1.0, 1.0)

    def probe(self, branch: Branch, cutoff: float, pivots: int) -> float:
        """An estimate of the LP's value on a branch, from the present columns alone. It is not a bound."""
        highs, basis = self._highs, self._highs.getBasis()
        banned = self._impose(branch)
        limit = min(-cutoff / self.unit, highspy.kHighsInf)
        set_options(
            highs, simplex_iteration_limit=pivots, objective_bound=limit, simplex_dual_edge_weight_strategy=DEVEX
        )
        status = self._run()
        if status is None:
            return self.bound
        estimate = cutoff if status in INFEASIBLE else max(cutoff, -highs.getObjectiveValue() * self.unit)
        set_options(highs, simplex_iteration_limit=2**31 - 1, objective_bound=np.inf)
        self._set_upper(banned[self._is_alive(self.columns[banned])], np.inf)
        lower, upper = self._row_bounds()
        highs.changeRowBounds(branch.row, lower[branch.row], upper[branch.row])
        highs.setBasis(basis)
        return estimate

    def tidy(self) -> None:
        """Take slack cuts, and all but the most promising idle columns, out of the solved LP."""
        highs, first_cut = self._highs, self.rows.count + self.rows.sides
        if not highs.getNumNz():  # HiGHS solves such an LP with no basis, and crashes when asked for one
            return
        basic = highs.getBasicVariables()[1]  # type: ignore[attr-defined]
        slack = np.sort(-1 - basic[basic < -1 - first_cut]).astype(np.int32)
        if len(slack):
            highs.deleteRows(len(slack), slack)
            self.cuts = self.cuts.take(np.delete(np.arange(len(self.cuts)), slack - first_cut))
            self._by_row = self.cuts.by_row(self.rows.count)
        loss, live = np.full(len(self.columns), np.inf), self._is_alive(self.columns)
        loss[live] = self.loss[self._positions(self.columns[live])]
        self._set_upper(np.flatnonzero(~live), 0.0)
        loss[basic[basic >= self._first] - self._first] = -np.inf
        drop, kept = loss == np.inf, np.count_nonzero(basic >= self._first) + max(IDLE_COLUMNS, 2 * self.rows.count)
        drop[np.argsort(loss, kind="stable")[kept:]] = True
        highs.deleteCols(int(drop.sum()), (self._first + np.flatnonzero(drop)).astype(np.int32))
        self.columns, self.share = self.columns[~drop], self.share[~drop]

    def program(self, columns: Ints) -> Program:
        """The integer program over these columns, followed by the extras."""
        count, starts, index, entries = self._entries(columns)
        (lower, upper), ones = self._row_bounds(), np.ones(len(columns))
        matrix = sparse.csc_array((entries, index, np.append(starts, count)), shape=(len(lower), len(columns)))
        program = Program(self.pool.value[columns], matrix, lower, upper, 0 * ones, ones, ones > 0)
        if (others := self.rows.others) is None:
            return program
        own = others.matrix
        shifted = sparse.csc_array((own.data, own.indices + self.rows.count, own.indptr), (len(lower), own.shape[1]))
        return program.beside(replace(others, matrix=shifted))

    def _run(self) -> Status | None:
        highs, run = self._highs, self.budget.run
        if highs.getNumRow() < LONG_SOLVE_ROWS:
            set_options(highs, time_limit=highs.getRunTime() + min(run.remaining, 1e9))
            highs.run()
        elif run_highs(highs, run) is None:
            self.is_lost = True
            return None
        size = 2 * highs.getNumRow() + highs.getNumNz() // 8
        self.budget.spend(20_000 + (10 + max(0, highs.getInfoValue("simplex_iteration_count")[1])) * size)
        return highs.getModelStatus()

    def _duals_from(self, duals: Floats, weight: float) -> Duals:
        (lower, upper), rows = self._row_bounds(), self.rows
        duals[np.where(duals < 0, np.isinf(lower), np.isinf(upper))] = 0.0
        used = np.flatnonzero(duals)
        total = math.fsum(duals[used] * np.where(duals < 0, lower, upper)[used])
        price, side, cut_price = np.split(duals, [rows.count, rows.count + rows.sides])
        if extras := rows.others:
            reduced = weight * extras.value - side @ extras.matrix
            end = np.where(reduced > 0, extras.upper, extras.lower)
            counted = np.where(np.isfinite(end), reduced != 0, np.abs(reduced) > 10 * DUAL_NOISE * self.unit)
            total += math.fsum(reduced[counted] * end[counted])
        return Duals(price, side, self.cuts, cut_price, total, weight)

    def _farkas_values(self) -> Floats:
        """Price the live columns by the ray that shows the LP to be infeasible, if HiGHS has one."""
        _, exists, ray = self._highs.getDualRay()  # type: ignore[attr-defined]
        if not exists or not np.abs(ray).max(initial=0.0):
            # HiGHS gives none for a row that has no entries and is broken, which is a ray by itself.
            program = self.program(self.columns)
            is_empty = np.bincount(program.matrix.indices, program.matrix.data != 0, len(program.row_lower)) == 0
            ray = is_empty * (1.0 * (program.row_lower > TOLERANCE) - (program.row_upper < -TOLERANCE))
        if not np.any(ray):
            self.duals, self.bound = replace(self.duals, total=np.inf, weight=0.0), np.inf
            return np.zeros(len(self.alive))
        return self.price(self._duals_from(-np.array(ray) / np.abs(ray).max(), 0.0))

    def _most_useful(self, positions: Ints, reduced: Floats) -> Ints:
        """The best of these live columns, and the best with each owner, since the very best crowd onto a few tasks."""
        if len(positions) <= ENTERING:
            return positions
        # Ties are spread, since equal columns often differ in nothing but the driver.
        shuffled = np.random.default_rng(len(self.columns)).permutation(len(positions))
        order = shuffled[np.argsort(-reduced[shuffled], kind="stable")]
        rows = self.pool.rows.take(self.alive[positions[order]])
        first = np.full(self.rows.count, len(order))
        np.minimum.at(first, rows.values, rows.owners)
        return np.sort(positions[order[np.union1d(first[first < len(order)], np.arange(ENTERING))]])

    def _row_bounds(self) -> tuple[Floats, Floats]:
        lower = [
            np.where(self.forced, 1.0, -np.inf),
            self.rows.side.lower,
            np.where(self.cuts.lower > 0, self.cuts.lower, -np.inf),
        ]
        return np.concatenate(lower), np.concatenate([np.ones(self.rows.count), self.rows.side.upper, self.cuts.upper])

    def _narrowed(self, branch: Branch) -> tuple[float, float]:
        lower, upper = self._row_bounds()
        return max(lower[branch.row], branch.lower), min(upper[branch.row], branch.upper)

    def _bans(self, branch: Branch, columns: Ints) -> Bools:
        pair = np.zeros(self.rows.count)
        pair[list(branch.pair)] = 1
        held = charges(self.pool, columns, pair)
        return (held > 0) & ((held < len(branch.pair)) == branch.together)

    def _impose(self, branch: Branch) -> Ints:
        banned = np.flatnonzero(self._bans(branch, self.columns))
        self._set_upper(banned, 0.0)
        self._highs.changeRowBounds(branch.row, *self._narrowed(branch))
        return banned

    def _set_upper(self, columns: Ints, upper: float) -> None:
        count = len(columns)
        self._highs.changeColsBounds(
            count, (self._first + columns).astype(np.int32), np.zeros(count), np.full(count, upper)
        )

    def _positions(self, columns: Ints) -> Ints:
        return np.searchsorted(self.alive, columns)

    def _is_alive(self, columns: Ints) -> Bools:
        return np.take(self.alive, self._positions(columns), mode="clip") == columns if len(self.alive) else columns < 0

    def _keep(self, live: Bools) -> None:
        if not live.all():
            self.alive, self.loss = self.alive[live], self.loss[live]

    def _entries(self, columns: Ints) -> tuple[int, Ints, Ints, Floats]:
        rows: Ragged = self.pool.rows.take(columns)
        position, cut, size = cut_entries(self.pool, columns, self._by_row)
        parts = [(rows.owners, rows.values, np.ones(len(rows.values)))]
        if self.rows.sides:
            side = self.pool.side[columns].tocoo()
            parts.append((side.row, self.rows.count + side.col, side.data))
        parts.append((position, self.rows.count + self.rows.sides + cut, size))
        return _lines(len(columns), *map(np.concatenate, zip(*parts, strict=True)))

    def _add_columns(self, columns: Ints) -> None:
        count, cost = len(columns), -self.pool.value[columns] / self.unit
        self._highs.addCols(count, cost, np.zeros(count), np.full(count, np.inf), *self._entries(columns))
        self.columns = np.append(self.columns, columns.astype(np.int32))


def _lines(count: int, line: Ints, index: Ints, value: Floats) -> tuple[int, Ints, Ints, Floats]:
    """Entries of a matrix, line by line as HiGHS takes them."""
    order = np.argsort(line, kind="stable")
    starts = np.searchsorted(line[order], np.arange(count))
    return len(order), starts.astype(np.int32), index[order].astype(np.int32), value[order]


def _least(scores: Floats, count: int) -> Ints:
    return np.arange(len(scores)) if count >= len(scores) else np.sort(np.argpartition(scores, count)[:count])

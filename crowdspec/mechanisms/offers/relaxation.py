"""The linear relaxation over a pool of offers: a small warm LP, with the rest of the pool priced by inspection."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.mechanisms.offers.linear import NOISE, add_offers, incidence, quiet_lp, sparse_lines
from crowdspec.mechanisms.offers.pool import Members, Pool
from crowdspec.mechanisms.offers.rounding import WHOLE, Rounded
from crowdspec.optimise.highs import INFEASIBLE, set_options
from crowdspec.run import Run

ENTERING = 150
KEPT = 800


@dataclass(frozen=True)
class Branch:
    """Limits on one row of the LP, and on how an offer may hold a pair of rows."""

    row: int
    lower: float = -np.inf
    upper: float = np.inf
    pair: tuple[int, ...] = ()
    together: bool = False
    """Whether an offer must hold all of `pair` or none, rather than not all."""

    def bans(self, members: Members) -> Bools:
        held = np.zeros(len(members), np.int64)
        for row in self.pair:
            held += (members == row).any(axis=1)
        return (held > 0) & ((held < len(self.pair)) == self.together)


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The packings of some of a pool's offers that meet some constraints, and a start for their LP."""

    alive: Ints
    """The offers that may still be chosen, in rising order."""
    forced: Bools
    """The rows that must be used."""
    rounded: Rounded
    """The first counts the offers made. The rest are cuts."""
    columns: Ints
    basis: Any = None

    @classmethod
    def whole(cls, pool: Pool, tasks: int, duals: Floats) -> "Subproblem":
        """Every packing of the pool. Its LP starts with the offers that do best at these duals."""
        rows = len(duals)
        count = Rounded.cuts(np.where(np.arange(rows) < tasks, 0, WHOLE).astype(np.uint8)[None])
        columns = _least(-count.surplus(pool, duals, np.zeros(1)), rows + KEPT)
        return cls(np.arange(len(pool), dtype=np.int32), np.zeros(rows, bool), count, columns)


class Relaxation:
    """A subproblem's LP. Its `bound` is worked out from the duals, so it holds whatever the LP solver's errors."""

    def __init__(self, pool: Pool, start: Subproblem, run: Run) -> None:
        self.pool, self.rows, self._run = pool, len(start.forced), run
        self.alive, self.forced, self.rounded = start.alive, start.forced.copy(), start.rounded.take(slice(None))
        self.columns = np.empty(0, np.int64)
        self.bound = np.inf
        self.share, self.loss = np.empty(0), np.zeros(len(self.alive))
        """Each column's share, and how far below `bound` each live offer would bring a packing."""
        self._live = pool.take(self.alive)
        self._highs = quiet_lp(*self._row_bounds())
        self._add_columns(start.columns)
        self._set_upper(np.flatnonzero(~np.isin(self.columns, self.alive, kind="table")), 0.0)
        if start.basis is not None:
            self._highs.setBasis(start.basis)

    def snapshot(self) -> Subproblem:
        basis = self._highs.getBasis()
        return Subproblem(self.alive, self.forced.copy(), self.rounded.take(slice(None)), self.columns, basis)

    def solve(self, cutoff: float) -> bool:
        """Optimise, and drop the offers that cannot beat `cutoff`. Returns whether any packing still might."""
        while True:
            waiting = ~np.isin(self.alive, self.columns, kind="table")
            if not self._is_feasible():
                if not waiting.any():
                    self.bound = -np.inf
                    return False
                entering = _least(np.where(waiting, self.loss, np.inf), len(self.columns) + ENTERING)
            else:
                reduced = self._price()
                if self.bound <= cutoff:
                    return False
                if reduced[waiting].max(initial=0.0) <= NOISE or self._run.expired:
                    break
                entering = _least(np.where(waiting, -reduced, np.inf), ENTERING)
            self._add_columns(self.alive[entering[waiting[entering]]])
        self._keep(self.loss < self.bound - cutoff)
        return True

    def fractional(self) -> tuple[Members, Floats]:
        """The offers with a share between 0 and 1, and those shares."""
        split = (self.share > 10 * NOISE) & (self.share < 1 - 10 * NOISE)
        return self.pool.members[self.columns[split]], self.share[split]

    def rounded_down(self) -> Pool:
        """A packing made by taking the greatest shares first."""
        used = np.flatnonzero(self.share > NOISE)
        return self.pool.take(self.pool.greedy(self.columns[used[np.argsort(-self.share[used], kind="stable")]]))

    def promising(self, count: int) -> Pool:
        return self._live.take(_least(self.loss, count))

    def add_cuts(self, cuts: Rounded) -> None:
        matrix = cuts.coefficients(self.pool.members[self.columns]).T
        self._highs.addRows(len(cuts), np.full(len(cuts), -np.inf), cuts.upper, *sparse_lines(matrix))
        self.rounded += cuts

    def restrict(self, branch: Branch) -> None:
        self._keep(~branch.bans(self._live.members))
        self._impose(branch)
        if branch.row == self.rows:
            self.rounded.lower[0], self.rounded.upper[0] = self._narrowed(branch)
        elif branch.lower > 0:
            self.forced[branch.row] = True

    def probe(self, branch: Branch, cutoff: float, pivots: int) -> float:
        """An estimate of the LP's value on a branch, from the present columns alone. It is not a bound."""
        highs, basis = self._highs, self._highs.getBasis()
        open_before = np.isin(self.columns, self.alive, kind="table")
        banned = self._impose(branch)
        # Devex weights, because steepest-edge ones would be worked out afresh for each probe.
        set_options(highs, simplex_iteration_limit=pivots, objective_bound=-cutoff, simplex_dual_edge_weight_strategy=1)
        estimate = max(cutoff, -highs.getObjectiveValue()) if self._is_feasible() else cutoff
        set_options(highs, simplex_iteration_limit=2**31 - 1, objective_bound=np.inf)
        self._set_upper(banned[open_before[banned]], np.inf)
        lower, upper = self._row_bounds()
        highs.changeRowBounds(branch.row, lower[branch.row], upper[branch.row])
        highs.setBasis(basis)
        return estimate

    def tidy(self) -> None:
        """Take slack cuts, and all but the most promising idle columns, out of the solved LP."""
        highs = self._highs
        basic = highs.getBasicVariables()[1]  # type: ignore[attr-defined]
        slack = np.sort(-1 - basic[basic < -1 - self.rows]).astype(np.int32)
        highs.deleteRows(len(slack), slack)
        self.rounded = self.rounded.take(np.delete(np.arange(len(self.rounded)), slack - self.rows))
        loss = np.full(len(self.columns), np.inf)
        live = np.isin(self.columns, self.alive, kind="table")
        loss[live] = self.loss[np.searchsorted(self.alive, self.columns[live])]
        self._set_upper(np.flatnonzero(~live), 0.0)
        loss[basic[basic >= 0]] = -np.inf
        drop = loss == np.inf
        drop[np.argsort(loss, kind="stable")[np.count_nonzero(basic >= 0) + KEPT :]] = True
        highs.deleteCols(int(drop.sum()), np.flatnonzero(drop).astype(np.int32))
        self.columns, self.share = self.columns[~drop], self.share[~drop]

    def _is_feasible(self) -> bool:
        self._highs.run()
        return self._highs.getModelStatus() not in INFEASIBLE

    def _price(self) -> Floats:
        """Set the shares and the bound from the LP just solved. Returns the live offers' reduced costs."""
        solution = self._highs.getSolution()
        self.share, duals = np.array(solution.col_value), -np.array(solution.row_dual)
        lower, upper = self._row_bounds()
        duals[(duals < 0) & np.isinf(lower)] = 0.0
        reduced = self.rounded.surplus(self._live, duals[: self.rows], duals[self.rows :])
        # A driver takes one offer at most, so each adds no more than its greatest reduced cost.
        driver, excess = self._live.members[:, 0], np.zeros(self.rows)
        np.maximum.at(excess, driver[reduced > 0], reduced[reduced > 0])
        self.bound = float((duals * np.where(duals < 0, lower, upper)).sum() + excess.sum())
        self.loss = excess[driver] - reduced
        return reduced

    def _row_bounds(self) -> tuple[Floats, Floats]:
        lower = np.append(self.forced.astype(float), self.rounded.lower)
        return np.where(lower > 0, lower, -np.inf), np.append(np.ones(self.rows), self.rounded.upper)

    def _narrowed(self, branch: Branch) -> tuple[float, float]:
        lower, upper = self._row_bounds()
        return max(lower[branch.row], branch.lower), min(upper[branch.row], branch.upper)

    def _impose(self, branch: Branch) -> Ints:
        banned = np.flatnonzero(branch.bans(self.pool.members[self.columns]))
        self._set_upper(banned, 0.0)
        self._highs.changeRowBounds(branch.row, *self._narrowed(branch))
        return banned

    def _set_upper(self, columns: Ints, upper: float) -> None:
        count = len(columns)
        self._highs.changeColsBounds(count, columns.astype(np.int32), np.zeros(count), np.full(count, upper))

    def _keep(self, live: Bools) -> None:
        if not live.all():
            self.alive, self._live, self.loss = self.alive[live], self._live.take(live), self.loss[live]

    def _add_columns(self, offers: Ints) -> None:
        members = self.pool.members[offers]
        matrix = np.hstack([incidence(members, self.rows), self.rounded.coefficients(members)])
        add_offers(self._highs, matrix, self.pool.value[offers])
        self.columns = np.append(self.columns, offers)


def _least(scores: Floats, count: int) -> Ints:
    return np.arange(len(scores)) if count >= len(scores) else np.sort(np.argpartition(scores, count)[:count])

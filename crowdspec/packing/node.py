"""The work on one node of branch and cut: solve, cut, look for a better packing, and choose a branch."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Ints
from crowdspec.packing.branching import History, best_branches
from crowdspec.packing.budget import Budget, Goal
from crowdspec.packing.master import Branch, Duals, Master, State, Subproblem
from crowdspec.packing.mip import close_by_mip
from crowdspec.packing.pool import Incumbent, Pool
from crowdspec.packing.sides import Rows

if TYPE_CHECKING:
    from crowdspec.packing.neighbourhoods import Neighbourhoods

PROBES = 14
ROOT_STALL = 0.015
STALL = 0.06
"""A round of cuts that closes less than this share of a node's gap has stalled."""
IMPROVE_EVERY = 8
NEAR_A_ROW = 40
TURNS_A_ROW = 0.5
FEW_COLUMNS = 300
"""A general solver closes a root with no more than this sooner than the kernels of cuts can be loaded."""
DIVE_SHARE = 0.1
"""Each step of a dive fixes this share of the fractional columns, if that many are above a half."""


@dataclass(frozen=True, eq=False)
class TreeProblem:
    """What all the nodes of a search share."""

    pool: Pool
    rows: Rows
    unit: float
    goal: Goal
    duals: Duals | None = None
    """Of the LP without cuts, which guide the neighbourhood search."""


@dataclass(frozen=True, eq=False)
class Node:
    parent: Subproblem
    branch: Branch | None = None
    bound: float = np.inf
    depth: int = 0
    number: int = 0


@dataclass(frozen=True, eq=False)
class Explored:
    best: Incumbent
    closed: float
    """No packing of the node that is not left to its `branches` is worth more."""
    children: list[tuple[Subproblem, Branch, float]] = field(default_factory=list)
    scores: History = field(default_factory=dict)


class Visit:
    """Methods that return a truth value say whether the node may still hold a packing above the cutoff."""

    def __init__(self, problem: TreeProblem, node: Node, best: Incumbent, budget: Budget) -> None:
        self.problem, self.node, self.best, self.budget = problem, node, best, budget
        self.lp = Master(problem.pool, problem.rows, problem.unit, node.parent, budget)
        self.state = State.STOPPED
        # These draws only steer the search, so they do not follow the spec's seed.
        self._random = np.random.default_rng(node.number)
        if node.branch:
            self.lp.restrict(node.branch)

    @property
    def cutoff(self) -> float:
        return self.problem.goal.cutoff(self.best.value)

    @property
    def bound(self) -> float:
        """On the node's packings, counting those that reduced-cost fixing has taken out."""
        return min(self.node.bound, max(self.lp.bound, self.lp.fixed))

    def explore(self, history: History) -> Explored:
        node, lp = self.node, self.lp
        is_open = self.solve() and self.cut()
        if is_open and node.depth and not lp.rows.extras and (node.depth < 3 or node.number % IMPROVE_EVERY == 0):
            # Some nodes start afresh from their LP, and some cross their columns with the best packing's.
            start = self.best.columns if node.number // IMPROVE_EVERY % 2 else lp.rounded_columns()
            is_open = self.improve([start], int(TURNS_A_ROW * lp.rows.count) + 1)
        if not is_open and self.state is not State.STOPPED:
            return Explored(self.best, self.bound)
        if is_open and not lp.rows.extras:
            solved, bound = lp.snapshot(), min(node.bound, lp.bound)
            branches, scores = best_branches(lp, self.cutoff, history, PROBES * (2 if 0 < node.depth < 4 else 1))
            if branches:
                return Explored(self.best, lp.fixed, [(solved, branch, bound) for branch in branches], scores)
        return Explored(*self.close())

    def close(self) -> tuple[Incumbent, float]:
        if self.budget.is_over or self.lp.is_lost:
            return self.best, self.bound
        self.best, bound = close_by_mip(self.lp, self.best, self.problem.goal)
        return self.best, min(self.node.bound, max(bound, self.lp.fixed))

    def solve(self) -> bool:
        self.state = self.lp.solve(self.cutoff)
        if self.state is not State.OPEN:
            return False
        self.best = self.best.or_better(self.lp.rounded())
        self.lp.tidy()
        return self.lp.bound > self.cutoff

    def cut(self) -> bool:
        from crowdspec.packing.separation import violated_cuts

        lp = self.lp
        patience, stall = (1, STALL) if self.node.depth else (2, ROOT_STALL)
        first = lp.bound
        while patience and not self.budget.is_over and len(lp.fractional()[0]):
            if not len(cuts := violated_cuts(lp, self._random)):
                break
            before = lp.bound
            lp.add_cuts(cuts)
            if not self.solve():
                return False
            # With no packing known, a round is measured against what the cuts have gained so far.
            patience -= before - lp.bound <= stall * (
                before - self.cutoff if np.isfinite(self.cutoff) else first - lp.bound
            )
        return True

    def improve(self, starts: list[Ints], turns: int, *, threads: bool = False, focus: Ints | None = None) -> bool:
        """Search the neighbourhoods of each start among the columns of least loss."""
        from crowdspec.packing.neighbourhoods import crossed

        problem, near = self.problem, self.neighbourhoods(starts)
        jobs = [(start, self.node.number + seed, self.budget.apart()) for seed, start in enumerate(starts)]
        best, work = self.best, lambda job: near.improved(job[0], turns, *job[1:], focus=focus)
        for found in list(self.budget.run.map(work, jobs) if threads else map(work, jobs)):
            best = crossed(problem.pool, problem.rows, best, found.columns)
        self.budget.spend(sum(own.spent for *_, own in jobs))
        return self.offer(best)

    def neighbourhoods(self, starts: list[Ints]) -> "Neighbourhoods":
        from crowdspec.packing.neighbourhoods import Neighbourhoods

        problem = self.problem
        columns = np.unique(np.concatenate([self.lp.promising(NEAR_A_ROW * problem.rows.count), *starts]))
        self.budget.spend(50 * len(columns))
        return Neighbourhoods(problem.pool, problem.rows, problem.duals or self.lp.duals, columns)

    def dive(self) -> Ints:
        """Columns that share no row, found by choosing the greatest shares a few at a time and solving again."""
        problem = self.problem
        near = np.union1d(self.lp.promising(NEAR_A_ROW * problem.rows.count), self.lp.columns[self.lp.share > 0])
        start = self.lp.snapshot(near.astype(np.int32))
        lp, rounded = Master(problem.pool, problem.rows, problem.unit, start, self.budget), self.lp.rounded_columns()
        while not self.budget.is_over and lp.solve() is State.OPEN:
            columns, share = lp.fractional()
            rounded = lp.rounded_columns()
            if not len(columns):
                break
            order = np.argsort(-share.round(6), kind="stable")
            count = max(1, min(int(DIVE_SHARE * len(order)), np.count_nonzero(share > 0.5 + 1e-6)))
            lp.tidy()
            lp.fix(columns[order[:count]])
        return rounded

    def offer(self, found: Incumbent) -> bool:
        if found.value <= self.best.value:
            return self.lp.bound > self.cutoff
        self.best = found
        return self.solve()

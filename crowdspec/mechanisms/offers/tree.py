"""Branch and cut for the best packing of a pool of offers."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from crowdspec.mechanisms.offers.branching import History, Question, choose
from crowdspec.mechanisms.offers.pool import Pool
from crowdspec.mechanisms.offers.relaxation import Branch, Relaxation, Subproblem
from crowdspec.mechanisms.offers.rounding import Rounded
from crowdspec.mechanisms.offers.separation import violated_cuts
from crowdspec.run import Run

LARGEST_BATCH = 8
"""Nodes are explored in batches that do not depend on the number of cores, so neither does the result."""
CROWDED = 20_000
"""With this many open nodes the deepest go first, to bound memory."""
PROBES = 12
TRIES = 2000
CUTS_A_ROUND = 60
ROOT_STALL = 0.015
STALL = 0.04
DIVE_EVERY = 4


@dataclass(frozen=True)
class Target:
    """How much better than a known packing another must be to matter."""

    relative: float
    absolute: float

    def cutoff(self, best: Pool) -> float:
        return best.total / max(1 - self.relative, 1e-12) + self.absolute


@dataclass(frozen=True, eq=False)
class Node:
    parent: Subproblem
    branch: Branch | None
    bound: float
    depth: int
    number: int


@dataclass(eq=False)
class Visit:
    """The work on one node."""

    lp: Relaxation
    best: Pool
    target: Target
    run: Run
    bound: float = -np.inf
    """Stays at minus infinity if nothing here can beat the cutoff."""
    solved: Subproblem | None = None
    sides: list[Branch] = field(default_factory=list)
    scores: History = field(default_factory=dict)

    @property
    def cutoff(self) -> float:
        return self.target.cutoff(self.best)

    def explore(self, node: Node, history: History, *, branching: bool) -> "Visit":
        if node.branch:
            self.lp.restrict(node.branch)
        if not (self._solve() and self._cut(node)):
            return self
        self.bound, self.solved = min(node.bound, self.lp.bound), self.lp.snapshot()
        if branching and not self.run.expired:
            self.sides, self.scores = choose(self.lp, self.cutoff, history, PROBES * (3 if node.depth < 2 else 1))
        if node.depth < 3 or node.number % DIVE_EVERY == 0:
            self.dive()
        return self

    def dive(self) -> None:
        """Take the offer with the greatest share, solve again, and so on."""
        while not self.run.expired:
            members, share = self.lp.fractional()
            if not len(share):
                return
            rows = tuple(row for row in members[np.argmax(share)].tolist() if row >= 0)
            self.lp.restrict(Branch(rows[0], lower=1, pair=rows, together=True, alone=True))
            if not self._solve():
                return

    def _solve(self) -> bool:
        if not self.lp.solve(self.cutoff):
            return False
        self.best = max(self.best, self.lp.rounded_down(), key=lambda packing: packing.total)
        self.lp.tidy()
        return self.lp.bound > self.cutoff

    def _cut(self, node: Node) -> bool:
        """Add cuts while they close a fair part of the gap. Returns whether any of it is left."""
        lp, patience = self.lp, 1 if node.depth else 2
        for turn in itertools.count():
            members, share = lp.fractional()
            if not patience or not len(share) or self.run.expired:
                break
            cuts = violated_cuts(members, share, lp.rows, TRIES, CUTS_A_ROUND, 1000 * node.number + turn)
            if not len(cuts):
                break
            before = lp.bound
            lp.add_cuts(cuts)
            if not self._solve():
                return False
            patience -= before - lp.bound < (STALL if node.depth else ROOT_STALL) * (before - self.cutoff)
        return True


@dataclass(frozen=True, eq=False)
class Searched:
    best: Pool
    bound: float
    """No packing of the pool is worth more than both this and the target's cutoff."""
    cuts: Rounded
    """Those of the root, which hold for any pool."""


def search(
    pool: Pool,
    root: Subproblem,
    best: Pool,
    target: Target,
    run: Run,
    most_nodes: float,
    report: Callable[[Pool, float], None],
) -> Searched:
    """Try to beat the packing `best`, most promising node first."""
    history: dict[Question, float] = {}
    queue = [(-np.inf, 0, Node(root, None, np.inf, 0, 0))]
    numbers, explored, unsplit, cuts = itertools.count(1), 0, -np.inf, root.rounded

    def explore(node: Node) -> Visit:
        visit = Visit(Relaxation(pool, node.parent, run), best, target, run)
        return visit.explore(node, history, branching=most_nodes > 1)

    while queue and explored < most_nodes and not run.expired:
        batch = _next_batch(queue)
        explored += len(batch)
        for node, visit in zip(batch, list(run.map(explore, batch)), strict=True):
            best = max(best, visit.best, key=lambda packing: packing.total)
            history.update(visit.scores)
            if visit.solved is None:
                continue
            cuts = cuts if node.depth else visit.solved.rounded
            unsplit = unsplit if visit.sides else max(unsplit, visit.bound)
            for side in visit.sides:
                child = Node(visit.solved, side, visit.bound, node.depth + 1, next(numbers))
                queue.append((-child.bound, child.number, child))
        queue = sorted(entry for entry in queue if entry[2].bound > target.cutoff(best))
        report(best, max(unsplit, queue[0][2].bound if queue else best.total))
        DEBUG(explored, queue)
    return Searched(best, max(unsplit, queue[0][2].bound if queue else -np.inf), cuts)


def DEBUG(*a):
    pass


def _next_batch(queue: list[tuple[float, int, Node]]) -> list[Node]:
    size = min(len(queue), LARGEST_BATCH, 2 + len(queue) // 8 * 2)
    if len(queue) > CROWDED:
        queue.sort(key=lambda entry: -entry[2].depth)
    batch = [entry[2] for entry in queue[:size]]
    del queue[:size]
    return batch

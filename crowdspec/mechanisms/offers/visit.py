"""The work on one node of the search: solve, cut, look for a better packing, and choose a branch."""

from dataclasses import dataclass, field

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.mechanisms.offers.branching import History, choose
from crowdspec.mechanisms.offers.pool import Pool, worth
from crowdspec.mechanisms.offers.relaxation import Branch, Relaxation, Subproblem
from crowdspec.mechanisms.offers.repacking import repacked
from crowdspec.mechanisms.offers.separation import violated_cuts
from crowdspec.run import Run

PROBES = 14
TRIES_A_ROW = 12
CUTS_A_ROUND = 60
ROOT_STALL = 0.015
STALL = 0.025
"""A round of cuts that closes less than this share of a node's gap has stalled."""
REPACK_EVERY = 8
REPACKED_A_ROW = 40
TURNS_A_ROW = 0.5


@dataclass(frozen=True, eq=False)
class Problem:
    """What all the nodes of a search share."""

    pool: Pool
    duals: Floats
    """No offer is worth more than the duals of its rows."""
    relative_gap: float
    absolute_gap: float
    run: Run

    def cutoff(self, best: Pool) -> float:
        """What a packing must be worth to matter, when `best` is known."""
        return worth(best) / max(1 - self.relative_gap, 1e-12) + self.absolute_gap


@dataclass(frozen=True, eq=False)
class Node:
    parent: Subproblem
    branch: Branch | None = None
    bound: float = np.inf
    depth: int = 0
    number: int = 0


@dataclass(frozen=True, eq=False)
class Visited:
    best: Pool
    solved: Subproblem | None = None
    """None if nothing here can beat the cutoff."""
    bound: float = -np.inf
    sides: list[Branch] = field(default_factory=list)
    scores: History = field(default_factory=dict)
    promising: Pool = field(default_factory=Pool.empty)
    """Where no branch was asked for, the offers that lose least against the cut LP."""


class Visit:
    def __init__(self, problem: Problem, node: Node, best: Pool) -> None:
        self._problem, self._node, self._best, self._run = problem, node, best, problem.run
        self._lp = Relaxation(problem.pool, node.parent, problem.run)
        # These draws only steer the search, so they do not follow the spec's seed.
        self._random = np.random.default_rng(node.number)

    def explore(self, history: History, *, branching: bool) -> Visited:
        node, lp = self._node, self._lp
        if node.branch:
            lp.restrict(node.branch)
        is_open = self._solve() and self._cut()
        if is_open and branching and node.depth and (node.depth < 3 or node.number % REPACK_EVERY == 0):
            is_open = self._repack()
        if not is_open:
            return Visited(self._best)
        solved, bound = lp.snapshot(), min(node.bound, lp.bound)
        if not branching or self._run.expired:
            return Visited(self._best, solved, bound, promising=lp.promising(REPACKED_A_ROW * lp.rows))
        sides, scores = choose(lp, self._cutoff, history, PROBES * (2 if 0 < node.depth < 4 else 1))
        return Visited(self._best, solved, bound, sides, scores)

    @property
    def _cutoff(self) -> float:
        return self._problem.cutoff(self._best)

    def _solve(self) -> bool:
        """This and the next two return whether the node may still hold a better packing."""
        if not self._lp.solve(self._cutoff):
            return False
        self._best = max(self._best, self._lp.rounded_down(), key=worth)
        self._lp.tidy()
        return self._lp.bound > self._cutoff

    def _cut(self) -> bool:
        lp = self._lp
        patience, stall = (1, STALL) if self._node.depth else (2, ROOT_STALL)
        while patience and not self._run.expired:
            members, share = lp.fractional()
            if not len(share):
                break
            cuts = violated_cuts(members, share, lp.rows, TRIES_A_ROW * lp.rows, CUTS_A_ROUND, self._random)
            if not len(cuts):
                break
            before = lp.bound
            lp.add_cuts(cuts)
            if not self._solve():
                return False
            patience -= before - lp.bound < stall * (before - self._cutoff)
        return True

    def _repack(self) -> bool:
        lp = self._lp
        offers, turns = lp.promising(REPACKED_A_ROW * lp.rows), int(TURNS_A_ROW * lp.rows) + 1
        # Some nodes start afresh from their LP, and some cross their offers with the best packing's.
        start = self._best if self._node.number // REPACK_EVERY % 2 else lp.rounded_down()
        found = repacked(offers, self._problem.duals, start, turns, self._random, self._run.stop)
        if worth(found) <= worth(self._best):
            return True
        self._best = found
        return self._solve()

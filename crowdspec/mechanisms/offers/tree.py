"""Branch and cut for the best packing of a pool of offers."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from crowdspec.mechanisms.offers.branching import Question
from crowdspec.mechanisms.offers.pool import Pool, worth
from crowdspec.mechanisms.offers.relaxation import Subproblem
from crowdspec.mechanisms.offers.rounding import Rounded
from crowdspec.mechanisms.offers.visit import Node, Problem, Visit, Visited

LARGEST_BATCH = 16
"""Nodes are explored in batches that do not depend on the number of cores, so neither does the result."""
CROWDED = 10_000
"""With this many open nodes the deepest go first, to bound memory."""


@dataclass(frozen=True, eq=False)
class Searched:
    best: Pool
    bound: float
    """No packing of the pool is worth more."""
    cuts: Rounded
    """Those of the root, which hold for any pool."""
    promising: Pool
    """After a search of the root alone, the offers that a better packing would most likely use."""


def search(
    problem: Problem, root: Subproblem, best: Pool, most_nodes: float, report: Callable[[Searched], None]
) -> Searched:
    """Try to beat the packing `best`, most promising node first."""
    history: dict[Question, float] = {}
    queue, numbers, explored = [Node(root)], itertools.count(1), 0
    state, unsplit = Searched(best, np.inf, root.rounded, Pool.empty()), -np.inf

    def explore(node: Node) -> Visited:
        if problem.run.expired:
            return Visited(state.best, node.parent, node.bound)
        return Visit(problem, node, state.best).explore(history, branching=most_nodes > 1)

    while queue and explored < most_nodes and not problem.run.expired:
        queue.sort(key=attrgetter("depth" if len(queue) > CROWDED else "bound"), reverse=True)
        size = min(LARGEST_BATCH, 4 + len(queue) // 8 * 2)
        batch, queue, cuts = queue[:size], queue[size:], state.cuts
        explored += len(batch)
        for node, visited in zip(batch, list(problem.run.map(explore, batch)), strict=True):
            best = max(best, visited.best, key=worth)
            history.update(visited.scores)
            if visited.solved is not None:
                cuts = cuts if node.depth else visited.solved.rounded
                unsplit = unsplit if visited.sides else max(unsplit, visited.bound)
                queue += [Node(visited.solved, s, visited.bound, node.depth + 1, next(numbers)) for s in visited.sides]
        cutoff = problem.cutoff(best)
        queue = [node for node in queue if node.bound > cutoff]
        state = Searched(best, max([cutoff, unsplit, *(node.bound for node in queue)]), cuts, visited.promising)
        report(state)
    return state

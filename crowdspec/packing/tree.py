"""Branch and cut for the best packing of a pool."""

import itertools
from collections.abc import Callable
from operator import attrgetter

import numpy as np

from crowdspec.packing.branching import Candidate
from crowdspec.packing.budget import Budget
from crowdspec.packing.node import Explored, Node, TreeProblem, Visit
from crowdspec.packing.pool import Incumbent

LARGEST_BATCH = 16
"""Nodes are explored in batches that do not depend on the number of cores, so neither does the result."""
CROWDED = 10_000
"""With this many open nodes the deepest go first, to bound memory."""


def branch_and_cut(
    problem: TreeProblem,
    root: Node,
    best: Incumbent,
    budget: Budget,
    report: Callable[[Incumbent, float], None],
    *,
    most_nodes: float = np.inf,
    threads: bool = True,
) -> tuple[Incumbent, float]:
    """Try to beat `best`, most promising node first. Returns the best packing, and a bound on the root's."""
    history: dict[Candidate, float] = {}
    queue, numbers, closed, explored = [root], itertools.count(1), -np.inf, 0

    def explore(job: tuple[Node, Budget]) -> Explored:
        node, own = job
        return Explored(best, node.bound) if own.run.expired else Visit(problem, node, best, own).explore(history)

    while queue and explored < most_nodes and not budget.is_over:
        queue.sort(key=attrgetter("depth" if len(queue) > CROWDED else "bound"), reverse=True)
        size = min(LARGEST_BATCH, 4 + len(queue) // 8 * 2) if threads else 1
        jobs, queue = [(node, budget.apart()) for node in queue[:size]], queue[size:]
        results = list(budget.run.map(explore, jobs) if len(jobs) > 1 else map(explore, jobs))
        for (node, own), result in zip(jobs, results, strict=True):
            best, closed, explored = best.or_better(result.best), max(closed, result.closed), explored + 1
            history.update(result.scores)
            budget.spend(own.spent)
            queue += [Node(*child, node.depth + 1, next(numbers)) for child in result.children]
        cutoff = problem.goal.cutoff(best.value)
        closed = max([closed, *(node.bound for node in queue if node.bound <= cutoff)])
        queue = [node for node in queue if node.bound > cutoff]
        report(best, max([closed, *(node.bound for node in queue)]))
    return best, max([closed, *(node.bound for node in queue)])

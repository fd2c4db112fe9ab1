"""The matching of greatest total score, by shortest augmenting paths.

A task's score hardly depends on who carries it, so the drivers all want the same tasks and a search from their side
walks the whole matching every time. From the tasks' side, best first, it nearly always ends at its first step.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from crowdspec.plugin import Floats, Ints, Run, ShadowPrices, kernel

# Sums of a few multiples of 2⁻⁵⁰ of the largest score are exact, so that ties stay ties.
_BITS = 50
_ABSOLUTE_GAP, _RELATIVE_GAP = 1e-6, 1e-13


@dataclass(frozen=True, eq=False)
class Matching:
    task_of: Ints
    """For each driver, or -1."""
    slack: float
    """How much more the best matching may score; 0 unless time ran out."""
    prices: ShadowPrices | None = None
    """The duals, if there is no slack."""


def is_closed(value: float, bound: float) -> bool:
    """Whether a value meets its upper bound, but for rounding."""
    return bound - value <= _ABSOLUTE_GAP + _RELATIVE_GAP * abs(value)


def best_matching(scores: sparse.csr_array, run: Run) -> Matching:
    """`scores` has a row for each driver and a column for each task. Pairs that it does not store cannot be matched."""
    drivers, task_of = scores.shape[0], np.full(scores.shape[0], -1, np.int64)
    if not scores.nnz:
        return Matching(task_of, 0.0, ShadowPrices(np.zeros(scores.shape[1]), np.zeros(drivers)))
    by_task = scores.tocsc()
    unit = math.ldexp(1.0, max(math.frexp(by_task.data.max())[1] - _BITS, -1000))
    by_task.data /= unit
    np.rint(by_task.data, out=by_task.data)
    starts, driver = by_task.indptr.astype(np.int64), by_task.indices.astype(np.int32, copy=False)
    wanted = np.flatnonzero(np.diff(starts))
    order = wanted[np.argsort(-np.maximum.reduceat(by_task.data, starts[wanted]), kind="stable")]
    run.progress("Matching drivers and tasks")
    price, surplus = np.zeros(drivers), np.zeros(scores.shape[1])
    slack = run.call(lambda: _match(starts, driver, by_task.data, order, task_of, price, surplus, run.stop))
    return Matching(task_of, slack * unit, ShadowPrices(surplus * unit, price * unit))


@kernel()
def _match(
    starts: Ints, driver: Ints, score: Floats, order: Ints, task_of: Ints, price: Floats, surplus: Floats, stop: Ints
) -> float:
    """Add the tasks in order, keeping the matching optimal. Once stopped, give each the best idle driver.

    In `queue` come the drivers whose tasks have been scanned, then the others as near, then the rest that are seen.
    """
    count = len(price)
    driver_of = np.full(len(starts), -1)
    length, came_from = np.full(count, np.inf), np.empty(count, np.int64)
    queue, position = np.arange(count), np.arange(count)
    slack = 0.0
    for new in order:
        if stop[0]:
            slack += _place_greedily(driver[starts[new] : starts[new + 1]], score[starts[new] :], new, task_of, price)
            continue
        # Lengths are losses against leaving `new` to the courier. A path ends at an idle driver, or by dropping a task.
        task, reached, shortest, dropped, end = new, 0.0, 0.0, new, -1
        scanned = settled = seen = 0
        while True:
            first, last, base = starts[task], starts[task + 1], reached + surplus[task]
            for entry in range(first, last):
                other = np.uint32(driver[entry])
                through = base + price[other] - score[entry]
                if through < min(shortest, length[other]):
                    if length[other] == np.inf:
                        seen = _move(queue, position, driver[entry], seen)
                    length[other], came_from[other] = through, task
                    if task_of[other] < 0:
                        shortest, end = through, driver[entry]
                    elif through == reached and scanned:
                        settled = _move(queue, position, driver[entry], settled)
            if scanned == settled:
                reached = shortest
                for index in range(settled, seen):
                    reached = min(reached, length[queue[index]])
                for index in range(settled, seen):
                    if length[queue[index]] == reached < shortest:
                        settled = _move(queue, position, queue[index], settled)
            if reached >= shortest:
                break
            task = task_of[queue[scanned]]
            scanned += 1
            if reached + surplus[task] < shortest:
                shortest, dropped, end = reached + surplus[task], task, -1
        for index in range(scanned):
            rise = shortest - length[queue[index]]
            price[queue[index]] += rise
            surplus[task_of[queue[index]]] -= rise
        surplus[new] = -shortest
        for index in range(seen):
            length[queue[index]] = np.inf
        if end < 0:
            end, driver_of[dropped] = driver_of[dropped], -1
        while end >= 0:
            task = came_from[end]
            task_of[end] = task
            end, driver_of[task] = driver_of[task], end
    return slack


@kernel(inline="always")
def _move(queue: Ints, position: Ints, driver: int, to: int) -> int:
    """Swap a driver into a place in the queue, and return the next place."""
    other, vacated = queue[to], position[driver]
    queue[vacated], position[other] = other, vacated
    queue[to], position[driver] = driver, to
    return to + 1


@kernel()
def _place_greedily(driver: Ints, score: Floats, task: int, task_of: Ints, price: Floats) -> float:
    """Returns how far the score falls short of the most that the prices allow."""
    most, best, chosen = 0.0, 0.0, -1
    for entry in range(len(driver)):
        most = max(most, score[entry] - price[driver[entry]])
        if task_of[driver[entry]] < 0 and score[entry] > best:
            best, chosen = score[entry], driver[entry]
    if chosen >= 0:
        task_of[chosen] = task
    return most - best

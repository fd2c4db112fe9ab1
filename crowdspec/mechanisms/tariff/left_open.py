"""The heaviest set of tasks that grabbing can leave open, by branch and bound over which drivers are idle.

A set can be left open if all the drivers who want any of it can be matched to other tasks. So the idle drivers want
none of it, and each further open task needs one more of them. That is a balanced biclique, on which a linear relaxation
is weak, while counting is both strong and cheap.

Tasks are numbered by falling weight, and sets of them are bits in 64-bit words.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from scipy import sparse

from crowdspec.plugin import Bools, Floats, Ints, Run, kernel

Words = np.ndarray[Any, np.dtype[np.uint64]]

_ONE, _NONE = np.uint64(1), np.uint64(0)
_UNDECIDED, _IDLE, _WORKS = 0, 1, 2
_GAIN = 1e-7
"""A set must be heavier by this much to count as better."""


@dataclass(frozen=True, eq=False)
class LeftOpen:
    tasks: Bools | None
    """The heaviest set found, if any beat the one that was known."""
    bound: float
    """No set is heavier."""
    nodes: int


def heaviest_open(willing: sparse.csr_array, weights: Floats, known: float, steps: float, run: Run) -> LeftOpen:
    """Every driver and task of `willing` has a pair, and no weight is negative. A step takes a few nanoseconds."""
    order = np.argsort(-weights, kind="stable")
    bits = -(-len(order) // 64) * 64
    wants = np.zeros((willing.shape[0], bits), bool)
    wants[:, : len(order)] = willing[:, order].astype(bool).toarray()
    weight = np.append(weights[order], np.zeros(bits - len(order)))
    # For each byte of a set, the weight of each of its 256 values.
    sums = weight.reshape(-1, 8) @ np.unpackbits(np.arange(256, dtype=np.uint8)[None], axis=0, bitorder="little")
    best = np.zeros(bits // 64, np.uint64)
    packed, spare = _words(wants), len(order) - willing.shape[0]
    everything = _words(weight > 0)
    bound, nodes = run.call(lambda: _search(packed, everything, weight, sums, spare, known, steps, best, run.stop))
    tasks = np.zeros(len(order), bool)
    tasks[order] = np.unpackbits(best.astype("<u8").view(np.uint8), bitorder="little")[: len(order)]
    return LeftOpen(tasks if tasks.any() else None, bound, nodes)


def _words(flags: Bools) -> Words:
    return np.packbits(flags, axis=-1, bitorder="little").view("<u8").astype(np.uint64)


@kernel()
def _search(
    wants: Words,
    everything: Words,
    weight: Floats,
    sums: Floats,
    spare: int,
    known: float,
    steps: float,
    best: Words,
    stop: Ints,
) -> tuple[float, int]:
    """Depth first. A node has the tasks that may yet stay open, and each driver's state. Returns a bound and the nodes.

    `spare` is the number of tasks less that of drivers, which is also that of open tasks less that of idle drivers.
    """
    drivers = len(wants)
    may_stay, state = np.empty((drivers + 2, len(everything)), np.uint64), np.zeros((drivers + 2, drivers), np.int8)
    bounds, left = np.full(drivers + 2, np.inf), np.empty(drivers)
    may_stay[0] = everything
    spent = np.zeros(1)
    known = _dive(wants, everything, weight, sums, spare, known, best, spent, steps, stop)
    top = nodes = 0
    while top >= 0 and (not nodes or (spent[0] < steps and not stop[0])):
        nodes += 1
        tasks, states = may_stay[top], state[top]
        bounds[top] = min(bounds[top], _narrow(wants, tasks, states, weight, sums, spare, known + _GAIN, left, spent))
        if bounds[top] <= known + _GAIN:
            top -= 1
            continue
        chosen = -1
        for driver in range(drivers):
            if states[driver] == _UNDECIDED and (chosen < 0 or left[driver] < left[chosen]):
                chosen = driver
        if chosen < 0:
            known = _settle(wants, tasks, sums, known, best, spent)
            top -= 1
            continue
        for word in range(len(tasks)):
            may_stay[top + 1, word] = tasks[word] & ~wants[chosen, word]
        for driver in range(drivers):
            state[top + 1, driver] = states[driver]
        states[chosen], state[top + 1, chosen], bounds[top + 1] = _WORKS, _IDLE, bounds[top]
        top += 1
    for waiting in range(top + 1):
        known = max(known, bounds[waiting])
    return known, nodes


@kernel()
def _dive(
    wants: Words,
    everything: Words,
    weight: Floats,
    sums: Floats,
    spare: int,
    known: float,
    best: Words,
    spent: Floats,
    steps: float,
    stop: Ints,
) -> float:
    """A first answer: again and again, make idle the driver who leaves the most open. Returns the best weight."""
    tasks = everything.copy()
    while spent[0] < steps / 2 and not stop[0]:
        whole, chosen, most, idle = _weigh(tasks, tasks, _NONE, sums), -1, known, 0
        for driver in range(len(wants)):
            rest = _weigh(tasks, wants[driver], ~_NONE, sums)
            idle += rest == whole
            if most < rest < whole:
                chosen, most = driver, rest
        spent[0] += 8 * wants.size
        if _heaviest(tasks, weight, spare + idle) > known + _GAIN:
            known = _settle(wants, tasks, sums, known, best, spent)
        if chosen < 0:
            break
        for word in range(len(tasks)):
            tasks[word] &= ~wants[chosen, word]
    return known


@kernel()
def _narrow(
    wants: Words,
    tasks: Words,
    states: Any,
    weight: Floats,
    sums: Floats,
    spare: int,
    goal: float,
    left: Floats,
    spent: Floats,
) -> float:
    """Decide what follows if the open tasks are to weigh over `goal`, and return a bound on their weight.

    `left` becomes the weight that may stay open if an undecided driver is idle.
    """
    drivers, words = wants.shape
    support = np.empty(64 * words, np.int64)
    while True:
        idle = undecided = 0
        support[:] = 0
        spent[0] += 50 + drivers + 64 * words
        for driver in range(drivers):
            if states[driver] == _IDLE:
                idle += 1
            elif not _meets(tasks, wants[driver]):
                # The branch in which this driver is idle has the same sets, and more.
                if states[driver] == _WORKS:
                    return -np.inf
                states[driver] = _IDLE
                idle += 1
            elif states[driver] == _UNDECIDED:
                left[driver] = _weigh(tasks, wants[driver], ~_NONE, sums)
                spent[0] += 8 * words
                if left[driver] <= goal:
                    states[driver] = _WORKS
                    continue
                undecided += 1
                for word in range(words):
                    rest = tasks[word] & ~wants[driver, word]
                    while rest:
                        support[64 * word + _lowest(rest)] += 1
                        rest &= rest - _ONE
                        spent[0] += 1
        # With `more` idle drivers, only so many tasks stay open, and each is one that so many drivers do not want.
        bound, fewest = -np.inf, -1
        for more in range(undecided + 1):
            total, room = 0.0, spare + idle + more
            for word in range(words):
                rest = tasks[word]
                while rest and room > 0:
                    task = 64 * word + _lowest(rest)
                    rest &= rest - _ONE
                    spent[0] += 1
                    if support[task] >= more:
                        total += weight[task]
                        room -= 1
            bound = max(bound, total)
            if total > goal and fewest < 0:
                fewest = more
            if room > 0:
                break
        if fewest <= 0:
            return bound
        is_narrower = False
        for task in range(64 * words):
            if support[task] < fewest and _has(tasks, task):
                tasks[task >> 6] ^= _ONE << np.uint64(task & 63)
                is_narrower = True
        if not is_narrower:
            return bound


@kernel()
def _settle(wants: Words, tasks: Words, sums: Floats, known: float, best: Words, spent: Floats) -> float:
    """Match the drivers who want any of `tasks`, using the lightest of those. Note the rest in `best` if they are."""
    drivers, words = wants.shape
    driver_of, task_of = np.full(64 * words, -1), np.full(drivers, -1)
    queue, came_from = np.empty(drivers + 1, np.int64), np.empty(64 * words, np.int64)
    unseen, stays = np.empty(words, np.uint64), tasks.copy()
    for new in range(drivers):
        if not _meets(tasks, wants[new]):
            continue
        # Of all the free tasks that an alternating path reaches, take one that is not to stay, or else the lightest.
        unseen[:] = ~_NONE
        queue[0], head, tail, end = new, 0, 1, -1
        while head < tail and (end < 0 or _has(tasks, end)):
            driver = queue[head]
            head += 1
            spent[0] += words
            for word in range(words):
                rest = wants[driver, word] & unseen[word]
                unseen[word] ^= rest
                while rest:
                    task = 64 * word + _lowest(rest)
                    rest &= rest - _ONE
                    came_from[task] = driver
                    spent[0] += 1
                    if driver_of[task] >= 0:
                        queue[tail] = driver_of[task]
                        tail += 1
                    elif end < 0 or not _has(tasks, task) or (task > end and _has(tasks, end)):
                        end = task
        if end >= 0:
            stays[end >> 6] &= ~(_ONE << np.uint64(end & 63))
        while end >= 0:
            driver = driver_of[end] = came_from[end]
            end, task_of[driver] = task_of[driver], end
    total = _weigh(stays, stays, _NONE, sums)
    if total <= known + _GAIN:
        return known
    for word in range(words):
        best[word] = stays[word]
    return total


@kernel()
def _weigh(tasks: Words, other: Words, flip: np.uint64, sums: Floats) -> float:
    """The weight of the tasks that are in `other`, or with every bit of `flip` set, of those that are not."""
    total = 0.0
    for word in range(len(tasks)):
        kept = tasks[word] & (other[word] ^ flip)
        for byte in range(8 if kept else 0):
            total += sums[8 * word + byte, (kept >> np.uint64(8 * byte)) & np.uint64(255)]
    return total


@kernel()
def _heaviest(tasks: Words, weight: Floats, count: int) -> float:
    total = 0.0
    for task in range(len(weight)):
        if count > 0 and _has(tasks, task):
            total += weight[task]
            count -= 1
    return total


@kernel()
def _meets(tasks: Words, other: Words) -> bool:
    shared = _NONE
    for word in range(len(tasks)):
        shared |= tasks[word] & other[word]
    return bool(shared)


@kernel()
def _has(tasks: Words, task: int) -> bool:
    return bool((tasks[task >> 6] >> np.uint64(task & 63)) & _ONE)


@kernel()
def _lowest(word: np.uint64) -> int:
    """The place of the lowest bit."""
    return np.int64(trailing_zeros(word))  # type: ignore[return-value, call-arg]

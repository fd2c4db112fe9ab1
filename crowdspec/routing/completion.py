"""Completion bounds for routes that collect everything at one depot: the q-routes of Christofides, Mingozzi and Toth.

For each piece of an envelope, a table holds the most that a route can still gain from each task with so much room left.
Its routes ignore time windows, and may repeat a task, though not after only one other.
"""

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.jit import kernel
from crowdspec.routing import lane
from crowdspec.routing.lane import Completion, Lane
from crowdspec.routing.problem import FIRST_STOP

LEVELS = 128
"""The most levels of load that a table tells apart."""


def room_units(load: Floats, capacity: Floats, count: Ints) -> tuple[Ints, Ints]:
    """Whole units for each task, at least 1, and for each lane a number of them that no feasible bundle exceeds."""
    heaviest = np.append(0.0, np.cumsum(np.sort(load)[::-1]))
    capacity = np.minimum(capacity, heaviest[count])
    if capacity.max() >= count.max() * load.mean():
        return np.ones(len(load), np.int64), count
    whole = (load == np.round(load)).all() and load.max() < 2**53
    step = max(float(np.gcd.reduce(load.astype(np.int64))) if whole else 0.0, capacity.max() / LEVELS)
    # The margin keeps a capacity that is a whole number of steps from being rounded down by one.
    units, room = np.floor(load / step).astype(np.int64), (capacity / step + 1e-6).astype(np.int64)
    return (units, room) if units.min() else (units + 1, room + count)


def completion_of(
    p: Lane, prize: Floats, per_minute: Floats, per_distance: Floats, units: Ints, room: int
) -> Completion:
    """The tables of a lane with one depot. They serve any lane with the same tasks, destination and pieces."""
    nodes = FIRST_STOP + 1 + 2 * np.arange(len(units))
    grid = np.ix_(p.at[nodes], p.at[nodes])

    def costs(minutes: Floats, distance: Floats) -> Floats:
        is_open = np.isfinite(minutes + distance)
        cost = np.multiply.outer(per_minute, np.where(is_open, minutes, 0.0))
        return cost + np.multiply.outer(per_distance, np.where(is_open, distance, 0.0)) + np.where(is_open, 0.0, np.inf)

    legs = costs(p.minutes[grid] + p.service_time, p.distances[grid])
    home = costs(p.home[lane.MINUTES, nodes], p.home[lane.DISTANCE, nodes])
    shape = (len(prize), room + 1, len(units))
    best, second, via = np.full(shape, -np.inf), np.full(shape, -np.inf), np.full(shape, len(units), np.int16)
    for k in range(len(prize)):
        _fill(np.ascontiguousarray(legs[k].T), home[k], prize[k], units, best[k], second[k], via[k])
    return Completion(best, second, via, units)


@kernel()
def _fill(legs_into: Floats, home: Floats, prize: Floats, units: Ints, best: Floats, second: Floats, via: Ints) -> None:
    """One piece's tables, which arrive filled with minus infinity. `legs_into[i, j]` is the leg from j to i."""
    rooms, tasks = best.shape
    first, runner_up, reached = np.empty(tasks), np.empty(tasks), np.empty(tasks)
    onward = np.empty(tasks, np.int64)
    for room in range(rooms - units.min()):
        for j in range(tasks):
            first[j], runner_up[j], onward[j] = -home[j], -np.inf, tasks
        for i in range(tasks):
            rest = best[room, i]
            if rest == -np.inf:
                continue
            for j in range(tasks):
                reached[j] = rest - legs_into[i, j]
            reached[i] = -np.inf
            back = via[room, i]
            if back < tasks:
                reached[back] = second[room, i] - legs_into[i, back]
            # Written without branches, so that the compiler handles several tasks at once.
            for j in range(tasks):
                new, old, other = reached[j], first[j], runner_up[j]
                lower = old if new > old else new
                runner_up[j] = lower if lower > other else other
                onward[j] = i if new > old else onward[j]
                first[j] = new if new > old else old
        for j in range(tasks):
            total = room + units[j]
            if total < rooms:
                best[total, j], second[total, j], via[total, j] = (
                    first[j] + prize[j],
                    runner_up[j] + prize[j],
                    onward[j],
                )

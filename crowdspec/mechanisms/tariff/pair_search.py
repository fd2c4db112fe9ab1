"""The compiled search for the best route through every two tasks."""

from typing import NamedTuple

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.jit import kernel

ORDERS = np.array([[0, 2, 1, 3], [0, 2, 3, 1], [0, 1, 2, 3], [2, 0, 3, 1], [2, 0, 1, 3], [2, 3, 0, 1]], np.int32)
"""The routes through two tasks: 0 and 1 are the first's pickup and drop-off, and 2 and 3 the second's."""


class Ways(NamedTuple):
    """One row for each task and each place where it can be collected, in the order of the tasks."""

    task: Ints
    depot: Ints
    pickup: Ints
    """A row of the tables of legs; so is `dropoff`."""
    dropoff: Ints
    load: Floats
    ready: Floats
    earliest: Floats
    latest: Floats
    service_time: Floats
    allowance: Floats
    """A route is dropped if it costs more than the sum of its tasks' allowances."""


class Trip(NamedTuple):
    """Limits include the tolerance."""

    out_minutes: Floats
    """To each way's pickup."""
    out_distance: Floats
    home_minutes: Floats
    """From each way's drop-off."""
    home_distance: Floats
    least_cost: Floats
    """Of any route that includes each way."""
    start: float
    baseline_end: float
    baseline_distance: float
    max_detour_time: float
    max_detour_distance: float
    max_drive_time: float
    capacity: float
    time_weight: float
    distance_weight: float
    number: int


class Best(NamedTuple):
    """The best route so far of each two tasks i < j, at j(j - 1)/2 + i."""

    dislike: Floats
    detour_time: Floats
    detour_distance: Floats
    route: Ints
    """Rows of trip, depot and the index into `ORDERS`."""


Progress = tuple[float, float, float]
"""The clock, which is infinite once a rule is broken, the minutes driven and the distance."""


@kernel()
def _collect(at: Progress, minutes: float, distance: float, ready: float) -> Progress:
    return max(at[0] + minutes, ready), at[1] + minutes, at[2] + distance


@kernel()
def _deliver(at: Progress, minutes: float, distance: float, window: tuple[float, float, float]) -> Progress:
    served = max(at[0] + minutes, window[0])
    return served + window[2] if served <= window[1] else np.inf, at[1] + minutes, at[2] + distance


@kernel()
def search_pairs(ways: Ways, trip: Trip, minutes: Floats, distances: Floats, best: Best) -> None:
    """Improve `best` by the routes of one trip that collect a's task first, for every two ways a and b."""
    task, depot, pickup, dropoff, load, ready, earliest, latest, service_time, allowance = ways
    out_minutes, out_distance, home_minutes, home_distance, least_cost = trip[:5]
    dislikes, detour_times, detour_distances, routes = best
    for a in range(len(task)):
        up, down, window = pickup[a], dropoff[a], (earliest[a], latest[a], service_time[a])
        loaded = _collect((trip.start, 0.0, 0.0), out_minutes[a], out_distance[a], ready[a])
        emptied = _deliver(loaded, minutes[up, down], distances[up, down], window)
        for b in range(len(task)):
            allowed = allowance[a] + allowance[b]
            if max(least_cost[a], least_cost[b]) > allowed:
                continue
            one_visit = depot[a] >= 0 and depot[b] >= 0
            if task[a] == task[b] or (one_visit and depot[a] != depot[b]) or max(load[a], load[b]) > trip.capacity:
                continue
            up_b, down_b, window_b = pickup[b], dropoff[b], (earliest[b], latest[b], service_time[b])
            if one_visit:
                both = _collect(loaded, 0.0, 0.0, ready[b])
            else:
                both = _collect(loaded, minutes[up, up_b], distances[up, up_b], ready[b])
            fits = load[a] + load[b] <= trip.capacity
            low, high = min(task[a], task[b]), max(task[a], task[b])
            pair = high * (high - 1) // 2 + low
            for shape in range(0 if fits else 2, 2 if one_visit else 3):
                if shape == 0:
                    at = _deliver(both, minutes[up_b, down], distances[up_b, down], window)
                    at = _deliver(at, minutes[down, down_b], distances[down, down_b], window_b)
                elif shape == 1:
                    at = _deliver(both, minutes[up_b, down_b], distances[up_b, down_b], window_b)
                    at = _deliver(at, minutes[down_b, down], distances[down_b, down], window)
                else:
                    at = _collect(emptied, minutes[down, up_b], distances[down, up_b], ready[b])
                    at = _deliver(at, minutes[up_b, down_b], distances[up_b, down_b], window_b)
                last = a if shape == 1 else b
                time = at[0] + home_minutes[last] - trip.baseline_end
                length = at[2] + home_distance[last] - trip.baseline_distance
                dislike = trip.time_weight * time + trip.distance_weight * length
                if (
                    dislike <= allowed
                    and dislike <= dislikes[pair]
                    and time + length < np.inf
                    and time <= trip.max_detour_time
                    and length <= trip.max_detour_distance
                    and at[1] + home_minutes[last] <= trip.max_drive_time
                    and (dislike < dislikes[pair] or (time, length) < (detour_times[pair], detour_distances[pair]))
                ):
                    dislikes[pair], detour_times[pair], detour_distances[pair] = dislike, time, length
                    routes[pair, 0], routes[pair, 1] = trip.number, max(depot[a], depot[b])
                    routes[pair, 2] = shape if task[a] == low else shape + 3


@kernel()
def spell_out(tasks: Ints, pairs: Ints, routes: Ints, orders: Ints, both: Ints, stops: Ints) -> None:
    """Fill in the two tasks and the four stops of each of these `pairs`, which are rising indices into `Best`."""
    high = 1
    for row in range(len(pairs)):
        while pairs[row] >= high * (high + 1) // 2:
            high += 1
        both[row, 0], both[row, 1] = tasks[pairs[row] - high * (high - 1) // 2], tasks[high]
        for position in range(4):
            code = orders[routes[pairs[row], 2], position]
            stops[row, position] = 2 * both[row, code >> 1] + (code & 1)

"""What a partial route can still come to: how soon it can end, which tasks it can add, and the most it can gain.

All of these use shortest paths, so they hold where travel breaks the triangle inequality.
"""

from typing import NamedTuple

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.jit import kernel
from crowdspec.routing.lane import DISTANCE, LEAST_DISTANCE, LEAST_MINUTES, MINUTES, WHOLE, Lane, Prizes
from crowdspec.routing.problem import FIRST_STOP

CLEARLY = 1e-9
"""A task is dropped from a route only if that gains more than rounding could."""


class Scratch(NamedTuple):
    """Working arrays of one search. The first six have an entry for each task."""

    taken: Ints
    on_board: Ints
    is_barred: Bools
    end: Floats
    """With `distance`: the least that the route comes to if the task is added."""
    distance: Floats
    hope: Floats
    """The most that the route can gain if the task is added."""
    level: Floats
    """For each piece, what the route has collected."""
    work: Floats
    """Four spare rows, as long as the list of tasks."""
    cut_sums: Ints


@kernel(_nrt=False, forceinline=True)
def earliest_end(p: Lane, node: int, leaves: float, on_board: Ints, aboard: int) -> float:
    """When a route from this node could end, having delivered what is on board. Infinite if it misses a window."""
    minutes, here = p.least_minutes, p.at[node]
    end = leaves + p.home[LEAST_MINUTES, node]
    for first in range(aboard):
        a = on_board[first]
        at_a, home_a = p.at[FIRST_STOP + 2 * a + 1], p.home[LEAST_MINUTES, FIRST_STOP + 2 * a + 1]
        served_a = max(leaves + minutes[here, at_a], p.earliest[a])
        if served_a > p.latest[a]:
            return np.inf
        end = max(end, served_a + p.service_time[a] + home_a)
        for second in range(first):
            b = on_board[second]
            at_b, home_b = p.at[FIRST_STOP + 2 * b + 1], p.home[LEAST_MINUTES, FIRST_STOP + 2 * b + 1]
            served_b = max(leaves + minutes[here, at_b], p.earliest[b])
            b_last = max(served_a + p.service_time[a] + minutes[at_a, at_b], p.earliest[b])
            a_last = max(served_b + p.service_time[b] + minutes[at_b, at_a], p.earliest[a])
            by_b = b_last + p.service_time[b] + home_b if b_last <= p.latest[b] else np.inf
            by_a = a_last + p.service_time[a] + home_a if a_last <= p.latest[a] else np.inf
            end = max(end, min(by_a, by_b))
    return end


@kernel(_nrt=False, forceinline=True)
def least_way(p: Lane, table: Floats, measure: int, node: int, on_board: Ints, aboard: int) -> float:
    """The least that is left to drive from a node, in the table's measure, with what is on board to deliver."""
    way = p.home[measure, node]
    for position in range(aboard):
        dropoff = FIRST_STOP + 2 * on_board[position] + 1
        way = max(way, table[p.at[node], p.at[dropoff]] + p.home[measure, dropoff])
    return way


@kernel(_nrt=False, inline="always")
def _least_way_with(p: Lane, table: Floats, measure: int, here: int, task: int, on_board: Ints, aboard: int) -> float:
    """As `least_way`, with one more task to collect and deliver."""
    pickup, dropoff = p.at[FIRST_STOP + 2 * task], p.at[FIRST_STOP + 2 * task + 1]
    out, home = table[here, pickup], p.home[measure, FIRST_STOP + 2 * task + 1]
    direct = 0.0 if p.from_depot[task] else table[pickup, dropoff]
    way = out + direct + home
    for position in range(aboard):
        node = FIRST_STOP + 2 * on_board[position] + 1
        other = p.at[node]
        before = table[here, other] + table[other, pickup] + direct + home
        if before > way:
            between = out + table[pickup, other] + table[other, dropoff] + home
            way = max(way, min(before, between, out + direct + table[dropoff, other] + p.home[measure, node]))
    return way


@kernel(_nrt=False, forceinline=True)
def within_reach(
    p: Lane, s: Scratch, node: int, now: float, driving: float, distance: float, aboard: int, old: Ints, new: Ints
) -> int:
    """Copy to `new` the tasks of `old` that the route could still add, and fill in their `end` and `distance`."""
    here, count, service = p.at[node], 0, 0.0
    for position in range(aboard):
        service += p.service_time[s.on_board[position]]
    for task in old:
        if s.is_barred[task]:
            continue
        pickup, dropoff = FIRST_STOP + 2 * task, FIRST_STOP + 2 * task + 1
        served = max(now + p.least_minutes[here, p.at[pickup]], p.ready[task])
        if not p.from_depot[task]:
            served += p.least_minutes[p.at[pickup], p.at[dropoff]]
        served = max(served, p.earliest[task])
        end = served + p.service_time[task] + p.home[LEAST_MINUTES, dropoff]
        if served > p.latest[task] or end > p.end_by:
            continue
        way = _least_way_with(p, p.least_minutes, LEAST_MINUTES, here, task, s.on_board, aboard)
        s.end[task], s.distance[task] = max(end, now + way + service + p.service_time[task]), distance
        if s.end[task] > p.end_by or driving + way > p.max_drive_time:
            continue
        if p.minds_distance:
            s.distance[task] += _least_way_with(p, p.least_distances, LEAST_DISTANCE, here, task, s.on_board, aboard)
        if s.distance[task] <= p.max_distance:
            new[count] = task
            count += 1
    return count


@kernel(_nrt=False, forceinline=True)
def collect(z: Prizes, s: Scratch, count: int) -> None:
    """Set each piece's `level`: its constant and the prizes of the tasks taken, less the prices of the cuts."""
    cuts, owed = z.cuts, 0.0
    for position in range(count + 1 if len(cuts.price) else 0):
        row = z.row[s.taken[position] if position < count else len(z.row) - 1]
        for entry in range(cuts.starts[row], cuts.starts[row + 1]):
            before = s.cut_sums[cuts.cut[entry]]
            s.cut_sums[cuts.cut[entry]] = after = before + cuts.multiplier[entry]
            owed += cuts.price[cuts.cut[entry]] * (after // WHOLE - before // WHOLE)
    for position in range(count + 1 if len(cuts.price) else 0):
        row = z.row[s.taken[position] if position < count else len(z.row) - 1]
        for entry in range(cuts.starts[row], cuts.starts[row + 1]):
            s.cut_sums[cuts.cut[entry]] = 0
    for k in range(len(s.level)):
        s.level[k] = z.constant[k] - owed
        for position in range(count):
            s.level[k] += z.prize[k, s.taken[position]]


@kernel(_nrt=False, forceinline=True)
def gain(z: Prizes, s: Scratch, task: int, minutes: float, distance: float) -> float:
    """The envelope's value for the tasks taken and this one, unless it is -1, on a route that comes to this much."""
    most = -np.inf
    for k in range(len(s.level)):
        value = s.level[k] + (z.prize[k, task] if task >= 0 else 0.0)
        value -= z.per_minute[k] * minutes + z.per_distance[k] * distance
        most = max(most, value) if k < z.pieces else min(most, value)
    return most


@kernel(_nrt=False, forceinline=True)
def _sort(tasks: Ints, key: Floats) -> None:
    """Shell's method, by rising key. It is quick on the nearly sorted lists that a route inherits."""
    gap = 1
    while 9 * gap < len(tasks):
        gap = 3 * gap + 1
    while gap:
        for position in range(gap, len(tasks)):
            task, at = tasks[position], position
            while at >= gap and key[tasks[at - gap]] > key[task]:
                tasks[at] = tasks[at - gap]
                at -= gap
            tasks[at] = task
        gap //= 3


@kernel(_nrt=False, inline="always")
def _keep_greatest(best: Floats, held: int, room: int, total: float, amount: float) -> tuple[int, float]:
    """Add an amount to a falling list of the `room` greatest above 0. Returns the list's length and its sum."""
    if amount > 0 and (held < room or amount > best[held - 1]):
        total += amount - (best[held - 1] if held == room else 0.0)
        held = min(held + 1, room)
        at = held - 1
        while at and best[at - 1] < amount:
            best[at] = best[at - 1]
            at -= 1
        best[at] = amount
    return held, total


@kernel()
def greatest_sums(starts: Ints, members: Ints, amount: Floats, room: Ints) -> Floats:
    """For each list of members, the most that `room` of their amounts add up to."""
    sums, best = np.zeros(len(room)), np.empty(len(amount))
    for row in range(len(room)):
        held = 0
        for member in members[starts[row] : starts[row + 1] if room[row] else 0]:
            held, sums[row] = _keep_greatest(best, held, room[row], sums[row], amount[member])
    return sums


@kernel(_nrt=False, forceinline=True)
def hopes_by_prizes(
    z: Prizes, s: Scratch, tasks: Ints, room: int, start: float, end: float, distance: float, floor: float
) -> float:
    """Fill in the `hope` of these tasks, and return the most that the route can gain with or without any of them.

    Whatever is added to a route costs at least as much as its dearest member would alone. So go through the tasks by
    rising cost, and credit each with the best `room` prizes so far.
    """
    cost, best, with_room, with_less = s.work[0], s.work[1], s.work[2], s.work[3]
    for task in tasks:
        s.hope[task] = -np.inf
    alone = -np.inf
    for k in range(len(s.level)):
        per_minute, per_distance = max(z.per_minute[k], 0.0), max(z.per_distance[k], 0.0)
        level, least = s.level[k] + z.slack[k], per_minute * (end - start) + per_distance * distance
        is_cap = k >= z.pieces
        alone = min(alone, level - least) if is_cap else max(alone, level - least)
        top, is_sorted = 0.0, True
        for position, task in enumerate(tasks):
            cost[task] = max(least, per_minute * (s.end[task] - start) + per_distance * s.distance[task])
            top = max(top, z.prize[k, task])
            is_sorted &= position == 0 or cost[tasks[position - 1]] <= cost[task]
        if level + room * top - least <= floor and not is_cap:
            continue
        if not is_sorted:
            _sort(tasks, cost)
        held, total = 0, 0.0
        for position, task in enumerate(tasks):
            held, total = _keep_greatest(best, held, room, total, z.prize[k, task])
            with_room[position] = total - cost[task]
            with_less[position] = with_room[position] - (best[held - 1] if held == room else 0.0)
        most, most_with_less = -np.inf, -np.inf
        for position in range(len(tasks) - 1, -1, -1):
            task = tasks[position]
            most, most_with_less = max(most, with_room[position]), max(most_with_less, with_less[position])
            hope = level + min(most, most_with_less + z.prize[k, task])
            s.hope[task] = min(s.hope[task], hope) if is_cap else max(s.hope[task], hope)
    for task in tasks:
        alone = max(alone, s.hope[task])
    return alone


@kernel(_nrt=False)
def hopes_by_table(
    p: Lane, z: Prizes, s: Scratch, node: int, room: int, minutes: float, distance: float, floor: float
) -> None:
    """Fill in the `hope` of each task as the next stop, for a route that has come to this much at this node."""
    table, hope, later, farther = z.completion, s.hope, s.work[0], s.work[1]
    tasks, here = len(table.units), p.at[node]
    for task in range(tasks):
        there = p.at[FIRST_STOP + 2 * task + 1]
        later[task] = minutes + p.minutes[here, there] + p.service_time[task]
        hope[task], farther[task] = -np.inf, distance + p.distances[here, there]
    for k in range(z.pieces):
        level, per_minute, per_distance = s.level[k] + z.slack[k], z.per_minute[k], z.per_distance[k]
        for task in range(tasks):
            new = level - per_minute * later[task] - per_distance * farther[task] + table.best[k, room, task]
            hope[task] = new if new > hope[task] else hope[task]
    for task in range(tasks):
        if hope[task] > floor and not s.is_barred[task]:
            hope[task] = -np.inf
            for k in range(len(s.level) if later[task] + farther[task] < np.inf else 0):
                rest = (table.second if s.is_barred[table.via[k, room, task]] else table.best)[k, room, task]
                value = (
                    s.level[k] + z.slack[k] - z.per_minute[k] * later[task] - z.per_distance[k] * farther[task] + rest
                )
                hope[task] = max(hope[task], value) if k < z.pieces else min(hope[task], value)


@kernel(_nrt=False, forceinline=True)
def is_better_without(p: Lane, z: Prizes, before: int, node: int, onward: int) -> bool:
    """Whether skipping a depot task's drop-off, on the way to `onward` or else home, gives a bundle worth more."""
    task, a, b = (node - FIRST_STOP) // 2, p.at[before], p.at[node]
    minutes, distance = p.minutes[a, b] + p.service_time[task], p.distances[a, b]
    if onward < 0:
        minutes += p.home[MINUTES, node] - p.home[MINUTES, before]
        distance += p.home[DISTANCE, node] - p.home[DISTANCE, before]
    else:
        minutes += p.minutes[b, p.at[onward]] - p.minutes[a, p.at[onward]]
        distance += p.distances[b, p.at[onward]] - p.distances[a, p.at[onward]]
    saved = z.trimming[len(z.trimming) - 2] * minutes + z.trimming[len(z.trimming) - 1] * distance
    return minutes >= p.service_time[task] and distance >= 0 and saved > z.trimming[task] + CLEARLY

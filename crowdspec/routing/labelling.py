"""The one compiled search over a trip's routes. It lists every feasible bundle, or under prices only the best.

A label is a partial route. Labels are extended a stop at a time, in layers of equal length. Among those with the same
tasks done, the same tasks on board and the same last stop, only the undominated survive, so a bundle of k tasks costs
about 3^k labels where its routes number (2k)!/2^k.

Under prices, a label is dropped when its hope, a bound on what it can gain, is below a floor. A beam search also drops
all but the most promising of each layer, and the greatest hope among those says how much it may have missed.

Tasks of a depot join a route when they are delivered, not when it visits the depot. Their load is then added to the
highest load since that visit. The visit itself is tried with each `ready` time for which it might have to wait.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.jit import kernel
from crowdspec.routing import bounds, lane, visits
from crowdspec.routing.bounds import Scratch
from crowdspec.routing.lane import Lane, Prizes, Visits
from crowdspec.routing.problem import FIRST_STOP

# Columns of `Labels.amounts`. PEAK is the highest load since the depot. END and LENGTH are the least that the time and
# the distance can come to. RANK orders a layer for the beam.
TIME, DISTANCE, DRIVING, LOAD, PEAK, END, LENGTH, HOPE, RANK = range(9)
# Columns of `Labels.facts`. NODE to OWED identify a state. RELEASED is how many ready times the depot visit has seen
# pass. OWED is what must still be delivered to justify that visit: a task with that ready time, ANY_TASK, or NOTHING.
# FIRST and LAST enclose the label's slice of `Labels.options`.
NODE, DEPOT, RELEASED, OWED, PARENT, FIRST, LAST, RIVAL, DOMINATED = range(9)
NOTHING, ANY_TASK = -1, -2
# Columns of `Labels.keys`: random words combined by xor, two for the tasks taken on, one for those on board.
TAKEN, TAKEN_TOO, ON_BOARD = range(3)
# Entries of `Labels.counts`, and of `Labels.marks`. MISSED is the greatest hope that the beam dropped.
SIZE, LAYER, FOUND, IN_BEAM, KEPT, STEPS = range(6)
FLOOR, MISSED = range(2)
DONE, FULL, STOPPED = range(3)
ROUNDING = 1e-14
"""Routes tie if they differ by less than this share of their sums."""


class Labels(NamedTuple):
    amounts: Floats
    more: Floats
    """What `visits.py` keeps of each label, if the lane has its rules."""
    facts: Ints
    keys: NDArray[np.uint64]
    words: NDArray[np.uint64]
    """Each task's part of the keys."""
    options: Ints
    """End to end, the tasks that each label may still add."""
    by_state: Ints
    """A hash table of the newest label in each state; the others follow through RIVAL."""
    by_bundle: Ints
    """A hash table of each bundle's position in `finished`, from 1."""
    finished: Ints
    """The last label of each bundle's best route."""
    gains: Floats
    """What the envelope allows each of those routes."""
    beam: Floats
    """A heap of the best ranks in the layer that is being made. With no length, no layer is cut."""
    kept: Floats
    """A heap of the best gains, whose least raises the floor once it is full. With no length, the floor stays."""
    counts: Ints
    marks: Floats


@kernel(_nrt=False)
def search(p: Lane, z: Prizes | None, v: Visits | None, labels: Labels, s: Scratch, stop: Ints) -> int:
    """Fill `labels`, whose first row is the empty route. Returns DONE, FULL or STOPPED."""
    amounts, facts, counts, marks = labels.amounts, labels.facts, labels.counts, labels.marks
    most_children = 2 * len(p.options) + p.held_at.shape[1] * (len(p.ready_times) + 1) + 1
    label, listed, least_rank = -1, len(p.options), -np.inf
    while label + 1 < counts[SIZE]:
        label += 1
        if label == counts[LAYER]:
            least_rank = labels.beam[0] if 0 < len(labels.beam) <= counts[IN_BEAM] else -np.inf
            counts[LAYER], counts[IN_BEAM] = counts[SIZE], 0
        if facts[label, DOMINATED] or amounts[label, HOPE] <= marks[FLOOR]:
            continue
        if amounts[label, RANK] < least_rank:
            marks[MISSED] = max(marks[MISSED], amounts[label, HOPE])
            continue
        if stop[0] or counts[SIZE] + most_children > len(facts) or listed + len(p.options) > len(labels.options):
            for waiting in range(label, counts[SIZE]):
                marks[MISSED] = max(marks[MISSED], amounts[waiting, HOPE])
            return STOPPED if stop[0] else FULL

        count, aboard = _unpack(p, facts, label, s)
        here, now, distance = facts[label, NODE], amounts[label, TIME], amounts[label, DISTANCE]
        if z is not None:
            bounds.collect(z, s, count)
        if count and not aboard and facts[label, OWED] == NOTHING:
            _finish(p, z, labels, s, label, count)
        options = labels.options[facts[label, FIRST] : facts[label, LAST] if count < p.max_tasks else 0]
        counts[STEPS] += 4 + len(options)
        hope, has_table = amounts[label, HOPE], False
        if z is not None:
            has_table = z.room >= 0
            if has_table and len(options) and facts[label, DEPOT] >= 0:
                room = z.room
                for position in range(count):
                    room -= z.completion.units[s.taken[position]]
                bounds.hopes_by_table(p, z, s, here, room, now - p.start, distance, marks[FLOOR])
        if not has_table:
            new, driving = labels.options[listed:], amounts[label, DRIVING]
            if v is not None:
                has_depot = facts[label, DEPOT] >= 0
                options = new[: visits.still_open(p, v, labels.more[label], here, now, has_depot, options, new)]
            options = new[: bounds.within_reach(p, s, here, now, driving, distance, aboard, options, new)]
            if z is not None:
                end, length, room = amounts[label, END], amounts[label, LENGTH], p.max_tasks - count
                hope = min(hope, bounds.hopes_by_prizes(z, s, options, room, p.start, end, length, marks[FLOOR]))
                hopeful = 0
                for task in options:
                    options[hopeful] = task
                    hopeful += s.hope[task] > marks[FLOOR]
                options = options[:hopeful]
            facts[label, FIRST], facts[label, LAST] = listed, listed + len(options)
            listed += len(options)
        if hope > marks[FLOOR]:
            _extend(p, z, v, labels, s, label, count, aboard, options, hope)
        for position in range(count):
            s.is_barred[s.taken[position]] = False
    return DONE


# A call copies every field of its tuples, so the search is nearly twice as fast with its steps inlined.
@kernel(_nrt=False, forceinline=True)
def _extend(
    p: Lane,
    z: Prizes | None,
    v: Visits | None,
    labels: Labels,
    s: Scratch,
    label: int,
    count: int,
    aboard: int,
    options: Ints,
    hope: float,
) -> None:
    """Go on to each stop that the rules allow. A new rule belongs here or in `visits.py`, and in `drive`."""
    amounts, facts, keys, on_board = labels.amounts, labels.facts, labels.keys, s.on_board
    node, depot, now = facts[label, NODE], facts[label, DEPOT], amounts[label, TIME]
    minutes = p.minutes[p.at[node]]

    for position in range(aboard):
        task = on_board[position]
        onward = FIRST_STOP + 2 * task + 1
        served = max(now + minutes[p.at[onward]], p.earliest[task])
        on_board[position], on_board[aboard - 1] = on_board[aboard - 1], task
        if served <= p.latest[task]:
            leaves = served + p.service_time[task]
            if _draft(p, z, labels, s, label, onward, leaves, aboard - 1, -1, hope):
                new = labels.counts[SIZE]
                amounts[new, LOAD] -= p.load[task]
                if v is not None:
                    visits.deliver(p, v, labels.more[label], labels.more[new], task)
                keys[new, ON_BOARD] ^= labels.words[task, ON_BOARD]
                _enter(p, v, labels, new)
        on_board[aboard - 1], on_board[position] = on_board[position], task

    for task in options:
        if s.is_barred[task] or (p.from_depot[task] and depot < 0):
            continue
        new, task_hope = labels.counts[SIZE], hope
        if z is not None:
            task_hope = min(hope, s.hope[task])
            if task_hope <= labels.marks[FLOOR]:
                continue
        if p.from_depot[task]:
            onward, peak = FIRST_STOP + 2 * task + 1, amounts[label, PEAK] + p.load[task]
            served = max(now + minutes[p.at[onward]], p.earliest[task])
            is_collected, is_owed = (
                p.ready_rank[task] < facts[label, RELEASED],
                facts[label, OWED] == p.ready_rank[task],
            )
            if v is not None:
                more = labels.more[new]
                is_collected = visits.deliver(p, v, labels.more[label], more, task)
                is_owed = visits.done(p, v, more[visits.DEPOT_ARRIVED], task) == more[visits.DEPOT_DONE]
            if not (is_collected and p.held_at[task, depot]) or peak > p.capacity or served > p.latest[task]:
                continue
            if z is not None:  # noqa: SIM102 (Numba leaves out the branch only under a test of None alone)
                if (
                    len(z.trimming)
                    and count
                    and bounds.is_better_without(p, z, facts[facts[label, PARENT], NODE], node, onward)
                ):
                    continue
            if not _draft(p, z, labels, s, label, onward, served + p.service_time[task], aboard, task, task_hope):
                continue
            amounts[new, PEAK] = peak
            if facts[new, OWED] == ANY_TASK or is_owed:
                facts[new, OWED] = NOTHING
        else:
            onward, load = FIRST_STOP + 2 * task, amounts[label, LOAD] + p.load[task]
            if load > p.capacity:
                continue
            leaves, on_board[aboard] = max(now + minutes[p.at[onward]], p.ready[task]), task
            if v is not None:
                more = labels.more[new]
                if not (
                    visits.begin(p, v, labels.more[label], more, node, onward, now) and visits.collect(p, v, more, task)
                ):
                    continue
                leaves = max(leaves, visits.done(p, v, more[visits.ARRIVED], task))
            if not _draft(p, z, labels, s, label, onward, leaves, aboard + 1, task, task_hope):
                continue
            amounts[new, LOAD] = load
            if depot >= 0:
                amounts[new, PEAK] = max(amounts[new, PEAK], load)
            keys[new, ON_BOARD] ^= labels.words[task, ON_BOARD]
        keys[new, TAKEN] ^= labels.words[task, TAKEN]
        keys[new, TAKEN_TOO] ^= labels.words[task, TAKEN_TOO]
        _enter(p, v, labels, new)

    for visited in range(p.held_at.shape[1] if depot < 0 and len(options) else 0):
        onward = FIRST_STOP + 2 * len(p.load) + visited
        arrival = now + minutes[p.at[onward]]
        for released in range(1, len(p.ready_times) + 1):
            leaves = max(arrival, p.ready_times[released - 1])
            is_owing = leaves > arrival
            if v is not None:
                more = labels.more[labels.counts[SIZE]]
                if not visits.begin(p, v, labels.more[label], more, node, onward, now):
                    break
                if not visits.open_depot(p, v, more, released - 1):
                    continue
                leaves, is_owing = max(arrival, more[visits.DEPOT_DONE]), True
            elif released < len(p.ready_times) and p.ready_times[released] <= arrival:
                continue
            if _draft(p, z, labels, s, label, onward, leaves, aboard, -1, hope):
                new = labels.counts[SIZE]
                amounts[new, PEAK] = amounts[new, LOAD]
                facts[new, DEPOT], facts[new, RELEASED] = visited, released
                facts[new, OWED] = released - 1 if is_owing else ANY_TASK
                _enter(p, v, labels, new)


@kernel(_nrt=False, forceinline=True)
def _unpack(p: Lane, facts: Ints, label: int, s: Scratch) -> tuple[int, int]:
    """List the tasks that a label has taken on, and those still on board, by walking back along it."""
    count = aboard = 0
    while label > 0:
        task, is_dropoff = divmod(facts[label, NODE] - FIRST_STOP, 2)
        if task < len(p.load) and not s.is_barred[task]:
            s.taken[count], s.is_barred[task] = task, True
            count += 1
            if not is_dropoff:
                s.on_board[aboard] = task
                aboard += 1
        label = facts[label, PARENT]
    return count, aboard


@kernel(_nrt=False, forceinline=True)
def _draft(
    p: Lane,
    z: Prizes | None,
    labels: Labels,
    s: Scratch,
    label: int,
    node: int,
    leaves: float,
    aboard: int,
    task: int,
    hope: float,
) -> bool:
    """Write, after the last label, the one that drives on to `node`, and takes on `task` unless that is -1.

    Returns False, and writes nothing, if it cannot be finished within the limits or falls outside the beam.
    """
    amounts, facts, new = labels.amounts, labels.facts, labels.counts[SIZE]
    here, there = p.at[facts[label, NODE]], p.at[node]
    end = bounds.earliest_end(p, node, leaves, s.on_board, aboard)
    if end > p.end_by:
        return False
    driving = amounts[label, DRIVING] + p.minutes[here, there]
    length = distance = amounts[label, DISTANCE] + p.distances[here, there]
    if p.minds_distance:
        length += bounds.least_way(p, p.least_distances, lane.LEAST_DISTANCE, node, s.on_board, aboard)
    if length > p.max_distance or (
        p.max_drive_time < lane.NO_LIMIT
        and driving + bounds.least_way(p, p.least_minutes, lane.LEAST_MINUTES, node, s.on_board, aboard)
        > p.max_drive_time
    ):
        return False
    rank = hope
    if z is not None:
        # The bound by prizes is too hopeful to rank by, so a route is ranked as if it took on nothing more.
        rank = hope if z.room >= 0 else bounds.gain(z, s, task, end - p.start, length)
        if 0 < len(labels.beam) <= labels.counts[IN_BEAM] and rank <= labels.beam[0]:
            labels.marks[MISSED] = max(labels.marks[MISSED], hope)
            return False
    for column in range(facts.shape[1]):
        facts[new, column] = facts[label, column]
    for column in range(labels.keys.shape[1]):
        labels.keys[new, column] = labels.keys[label, column]
    facts[new, NODE], facts[new, PARENT] = node, label
    amounts[new, TIME], amounts[new, DISTANCE], amounts[new, DRIVING] = leaves, distance, driving
    amounts[new, LOAD], amounts[new, PEAK] = amounts[label, LOAD], amounts[label, PEAK]
    amounts[new, END], amounts[new, LENGTH], amounts[new, HOPE], amounts[new, RANK] = end, length, hope, rank
    return True


@kernel(_nrt=False, forceinline=True)
def _enter(p: Lane, v: Visits | None, labels: Labels, new: int) -> None:
    """Keep a drafted label unless it is dominated, and strike out those that it dominates."""
    amounts, facts, keys, table = labels.amounts, labels.facts, labels.keys, labels.by_state
    mixed = keys[new, TAKEN] ^ keys[new, ON_BOARD]
    for column in range(NODE, OWED + 1):
        mixed = (mixed + np.uint64(facts[new, column] + 2)) * np.uint64(0x9E3779B97F4A7C15)
    slot, rival = np.int64(mixed >> np.uint64(32)) & (len(table) - 1), 0
    # A state belongs to one layer, so a slot that holds an earlier layer's label is free.
    while not rival and table[slot] >= labels.counts[LAYER]:
        same = True
        for column in range(3):
            same &= keys[table[slot], column] == keys[new, column]
        for column in range(NODE, OWED + 1 if same else NODE):
            same &= facts[table[slot], column] == facts[new, column]
        rival, slot = (table[slot], slot) if same else (0, (slot + 1) & (len(table) - 1))
    facts[new, RIVAL], is_fresh = rival, True
    while rival:
        if not facts[rival, DOMINATED]:
            loses = _dominates(p, amounts, rival, new)
            if v is not None:
                loses = loses and visits.dominates(p, labels.more[rival], labels.more[new])
            if loses:
                return
            wins = _dominates(p, amounts, new, rival)
            if v is not None:
                wins = wins and visits.dominates(p, labels.more[new], labels.more[rival])
            if wins:
                facts[rival, DOMINATED], is_fresh = 1, False
        rival = facts[rival, RIVAL]
    table[slot] = new
    labels.counts[SIZE] += 1
    labels.counts[STEPS] += 4
    if len(labels.beam) and is_fresh:
        labels.counts[IN_BEAM] = _push(labels.beam, labels.counts[IN_BEAM], amounts[new, RANK])


@kernel(_nrt=False, forceinline=True)
def _dominates(p: Lane, amounts: Floats, a: int, b: int) -> bool:
    """A driver who likes a longer route still has limits to keep, so there only an equal amount is as good."""
    sooner, shorter = amounts[b, TIME] - amounts[a, TIME], amounts[b, DISTANCE] - amounts[a, DISTANCE]
    return (
        (sooner == 0 or (sooner > 0 and p.time_weight >= 0))
        and (shorter == 0 or (shorter > 0 and p.distance_weight >= 0))
        and (amounts[a, DRIVING] <= amounts[b, DRIVING] or p.max_drive_time >= lane.NO_LIMIT)
        and amounts[a, PEAK] <= amounts[b, PEAK]
    )


@kernel(_nrt=False, forceinline=True)
def _finish(p: Lane, z: Prizes | None, labels: Labels, s: Scratch, label: int, count: int) -> None:
    """Take a label to the destination, and keep it if it clears the floor and is its bundle's best."""
    amounts, facts, keys, table, home = labels.amounts, labels.facts, labels.keys, labels.by_bundle, p.home
    here = facts[label, NODE]
    end = amounts[label, TIME] + home[lane.MINUTES, here]
    distance = amounts[label, DISTANCE] + home[lane.DISTANCE, here]
    if (
        end > p.end_by
        or distance > p.max_distance
        or amounts[label, DRIVING] + home[lane.MINUTES, here] > p.max_drive_time
    ):
        return
    gain = 0.0
    if z is not None:
        gain = bounds.gain(z, s, -1, end - p.start, distance)
        if gain <= labels.marks[FLOOR] or (
            len(z.trimming)
            and count > 1
            and bounds.is_better_without(p, z, facts[facts[label, PARENT], NODE], here, -1)
        ):
            return
    slot = np.int64(keys[label, TAKEN] >> np.uint64(32)) & (len(table) - 1)
    while table[slot]:
        bundle = table[slot] - 1
        best = labels.finished[bundle]
        if keys[best, TAKEN] == keys[label, TAKEN] and keys[best, TAKEN_TOO] == keys[label, TAKEN_TOO]:
            later = end - (amounts[best, TIME] + home[lane.MINUTES, facts[best, NODE]])
            longer = distance - (amounts[best, DISTANCE] + home[lane.DISTANCE, facts[best, NODE]])
            cost = p.time_weight * end + p.distance_weight * distance
            worse = max(cost, p.free) - max(cost - p.time_weight * later - p.distance_weight * longer, p.free)
            tie, is_quicker = ROUNDING * abs(cost), later < 0 if abs(later) > ROUNDING * abs(end) else longer < 0
            if worse < -tie or (worse <= tie and is_quicker):
                labels.finished[bundle] = label
            labels.gains[bundle] = max(labels.gains[bundle], gain)
            return
        slot = (slot + 1) & (len(table) - 1)
    labels.finished[labels.counts[FOUND]], labels.gains[labels.counts[FOUND]] = label, gain
    table[slot] = labels.counts[FOUND] = labels.counts[FOUND] + 1
    if len(labels.kept):
        labels.counts[KEPT] = _push(labels.kept, labels.counts[KEPT], gain)
        if labels.counts[KEPT] == len(labels.kept):
            labels.marks[FLOOR] = labels.kept[0]


@kernel(_nrt=False, forceinline=True)
def _push(heap: Floats, size: int, value: float) -> int:
    """Add a value to a heap that holds the greatest so far, with the least of them on top. Returns its size."""
    if size < len(heap):
        at = size
        while at and heap[(at - 1) // 2] > value:
            heap[at], at = heap[(at - 1) // 2], (at - 1) // 2
        heap[at] = value
        return size + 1
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and heap[child + 1] < heap[child]
        if heap[child] >= value:
            break
        heap[at], at = heap[child], child
    heap[at] = value
    return size


@kernel(_nrt=False)
def trace(facts: Ints, last: Ints, starts: Ints, nodes: Ints) -> None:
    """Write the nodes of the routes that end at these labels, end to end. With no room for nodes, write `starts`."""
    for route in range(len(last)):
        label, size = last[route], 0
        while label:
            size += 1
            if len(nodes):
                nodes[starts[route + 1] - size] = facts[label, NODE]
            label = facts[label, PARENT]
        starts[route + 1] = starts[route] + size

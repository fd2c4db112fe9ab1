"""The compiled search for every feasible bundle of one trip.

A label is a partial route. Labels are extended a stop at a time, in the order of their making. Among those with the
same tasks done, the same tasks on board and the same last stop, only the undominated survive, so a bundle of k tasks
costs about 3^k labels where its routes number (2k)!/2^k.

Tasks of a depot join a route when they are delivered, not when it visits the depot. Their load is then added to the
highest load since that visit. The visit itself is tried with each `ready` time for which it might have to wait.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.jit import kernel
from crowdspec.routing.problem import DESTINATION, FIRST_STOP, ORIGIN, RoutingProblem

# Columns of `Labels.amounts`. PEAK is the highest load since the depot.
TIME, DISTANCE, DRIVING, LOAD, PEAK = range(5)
# Columns of `Labels.facts`. NODE to OWED identify a state. RELEASED is how many ready times the depot visit has seen
# pass. OWED is what must still be delivered to justify that visit: a task with that ready time, ANY_TASK, or NOTHING.
NODE, DEPOT, RELEASED, OWED, PARENT, COUNT, RIVAL, DOMINATED = range(8)
NOTHING, ANY_TASK = -1, -2
# Columns of `Labels.keys`: random words combined by xor, two for the tasks taken on, one for those on board.
TAKEN, TAKEN_TOO, ON_BOARD = range(3)
DONE, FULL, STOPPED = range(3)


class Labels(NamedTuple):
    amounts: Floats
    facts: Ints
    keys: NDArray[np.uint64]
    by_state: Ints
    """A hash table of the newest label in each state; the others follow through RIVAL."""
    by_bundle: Ints
    """A hash table of each bundle's position in `finished`."""
    finished: Ints
    """The last label of each bundle's best route."""


class TaskFacts(NamedTuple):
    words: NDArray[np.uint64]
    ready_times: Floats
    """The distinct ready times of the depots' tasks, rising."""
    ready_rank: Ints
    compatible: Bools
    """False for two tasks that can never share a route."""
    partner_starts: Ints
    """Row i of `partners` lists the tasks compatible with i; the last row lists all."""
    partners: Ints


@kernel()
def search(p: RoutingProblem, t: TaskFacts, labels: Labels, stop: Ints) -> tuple[int, int]:
    """Fill `labels`. Returns DONE, FULL or STOPPED, and the number of bundles found."""
    amounts, facts, keys = labels.amounts, labels.facts, labels.keys
    task_count, depot_count = p.held_at.shape
    first_depot = FIRST_STOP + 2 * task_count
    taken, on_board = np.empty(task_count + 1, np.int32), np.empty(task_count + 1, np.int32)
    for column in range(5):
        amounts[0, column] = 0.0
    for column in range(8):
        facts[0, column] = 0
    keys[0, TAKEN] = keys[0, TAKEN_TOO] = keys[0, ON_BOARD] = 0
    amounts[0, TIME] = p.start
    facts[0, NODE], facts[0, DEPOT], facts[0, OWED], facts[0, PARENT] = ORIGIN, -1, NOTHING, -1

    size, found, label = 1, 0, -1
    most_children = 2 * task_count + depot_count * (len(t.ready_times) + 1) + 1
    while label + 1 < size:
        label += 1
        if facts[label, DOMINATED]:
            continue
        if stop[0]:
            return STOPPED, found
        if size + most_children > len(facts):
            return FULL, found
        count, aboard = _unpack(p, facts, label, taken, on_board)
        here, depot, now = facts[label, NODE], facts[label, DEPOT], amounts[label, TIME]
        if count and not aboard and facts[label, OWED] == NOTHING:
            found = _finish(p, labels, label, found)

        for position in range(aboard):
            task = on_board[position]
            node = FIRST_STOP + 2 * task + 1
            served = max(now + p.minutes[here, node], p.earliest[task])
            on_board[position], on_board[aboard - 1] = on_board[aboard - 1], task
            if served <= p.latest[task] and _viable(
                p, amounts, label, here, node, served + p.service_time[task], on_board, aboard - 1
            ):
                _draft(p, labels, label, size, node, served + p.service_time[task])
                amounts[size, LOAD] -= p.load[task]
                keys[size, ON_BOARD] ^= t.words[task, ON_BOARD]
                size += _keep(p, labels, size)
            on_board[aboard - 1], on_board[position] = on_board[position], task
        if count == p.max_tasks:
            continue

        fewest = task_count
        for position in range(count):
            row = taken[position]
            if (
                t.partner_starts[row + 1] - t.partner_starts[row]
                < t.partner_starts[fewest + 1] - t.partner_starts[fewest]
            ):
                fewest = row
        for entry in range(t.partner_starts[fewest], t.partner_starts[fewest + 1]):
            task = t.partners[entry]
            fits = True
            for position in range(count):
                fits &= t.compatible[taken[position], task]
            if not fits:
                continue
            if p.from_depot[task]:
                if depot < 0 or not p.held_at[task, depot] or t.ready_rank[task] >= facts[label, RELEASED]:
                    continue
                node, peak = FIRST_STOP + 2 * task + 1, amounts[label, PEAK] + p.load[task]
                served = max(now + p.minutes[here, node], p.earliest[task])
                leaves = served + p.service_time[task]
                if (
                    peak > p.capacity
                    or served > p.latest[task]
                    or not _viable(p, amounts, label, here, node, leaves, on_board, aboard)
                ):
                    continue
                _draft(p, labels, label, size, node, leaves)
                amounts[size, PEAK] = peak
                if facts[size, OWED] == ANY_TASK or facts[size, OWED] == t.ready_rank[task]:
                    facts[size, OWED] = NOTHING
            else:
                node, load = FIRST_STOP + 2 * task, amounts[label, LOAD] + p.load[task]
                leaves = max(now + p.minutes[here, node], p.ready[task])
                on_board[aboard] = task
                if load > p.capacity or not _viable(p, amounts, label, here, node, leaves, on_board, aboard + 1):
                    continue
                _draft(p, labels, label, size, node, leaves)
                amounts[size, LOAD] = load
                if depot >= 0:
                    amounts[size, PEAK] = max(amounts[size, PEAK], load)
                keys[size, ON_BOARD] ^= t.words[task, ON_BOARD]
            facts[size, COUNT] += 1
            keys[size, TAKEN] ^= t.words[task, TAKEN]
            keys[size, TAKEN_TOO] ^= t.words[task, TAKEN_TOO]
            size += _keep(p, labels, size)

        for visited in range(depot_count if depot < 0 else 0):
            node = first_depot + visited
            arrival = now + p.minutes[here, node]
            for released in range(1, len(t.ready_times) + 1):
                if released < len(t.ready_times) and t.ready_times[released] <= arrival:
                    continue
                leaves = max(arrival, t.ready_times[released - 1])
                if not _viable(p, amounts, label, here, node, leaves, on_board, aboard):
                    break
                _draft(p, labels, label, size, node, leaves)
                amounts[size, PEAK] = amounts[size, LOAD]
                facts[size, DEPOT], facts[size, RELEASED] = visited, released
                facts[size, OWED] = released - 1 if leaves > arrival else ANY_TASK
                size += _keep(p, labels, size)
    return DONE, found


@kernel(inline="always")
def _unpack(p: RoutingProblem, facts: Ints, label: int, taken: Ints, on_board: Ints) -> tuple[int, int]:
    """List the tasks that a label has taken on, and those still on board, by walking back along it."""
    count = aboard = 0
    while label > 0:
        task, is_dropoff = divmod(facts[label, NODE] - FIRST_STOP, 2)
        if task < len(p.load):
            is_new = True
            for position in range(count):
                is_new &= taken[position] != task
            if is_new:
                taken[count] = task
                count += 1
                if not is_dropoff:
                    on_board[aboard] = task
                    aboard += 1
        label = facts[label, PARENT]
    return count, aboard


@kernel(_nrt=False)
def _viable(
    p: RoutingProblem, amounts: Floats, label: int, here: int, node: int, leaves: float, on_board: Ints, aboard: int
) -> bool:
    """Whether a label that goes on to `node` might still deliver what is on board, judged on shortest paths."""
    minutes, distances = p.least_minutes, p.least_distances
    driving = p.max_drive_time - (amounts[label, DRIVING] + p.minutes[here, node])
    distance = p.max_distance - (amounts[label, DISTANCE] + p.distances[here, node])
    home = minutes[node, DESTINATION]
    if leaves + home > p.end_by or home > driving or distances[node, DESTINATION] > distance:
        return False
    for first in range(aboard - 1, -1, -1):
        a = on_board[first]
        at_a = FIRST_STOP + 2 * a + 1
        served_a = max(leaves + minutes[node, at_a], p.earliest[a])
        if (
            served_a > p.latest[a]
            or served_a + p.service_time[a] + minutes[at_a, DESTINATION] > p.end_by
            or minutes[node, at_a] + minutes[at_a, DESTINATION] > driving
            or distances[node, at_a] + distances[at_a, DESTINATION] > distance
        ):
            return False
        for second in range(first + 1, aboard):
            b = on_board[second]
            at_b = FIRST_STOP + 2 * b + 1
            served_b = max(leaves + minutes[node, at_b], p.earliest[b])
            b_last = max(served_a + p.service_time[a] + minutes[at_a, at_b], p.earliest[b])
            a_last = max(served_b + p.service_time[b] + minutes[at_b, at_a], p.earliest[a])
            if (b_last > p.latest[b] or b_last + p.service_time[b] + minutes[at_b, DESTINATION] > p.end_by) and (
                a_last > p.latest[a] or a_last + p.service_time[a] + minutes[at_a, DESTINATION] > p.end_by
            ):
                return False
    return True


@kernel(_nrt=False)
def _draft(p: RoutingProblem, labels: Labels, label: int, new: int, node: int, leaves: float) -> None:
    """Write into row `new` the label that drives on from `label` to `node`."""
    amounts, facts, keys = labels.amounts, labels.facts, labels.keys
    here = facts[label, NODE]
    for column in range(8):
        facts[new, column] = facts[label, column]
    for column in range(3):
        keys[new, column] = keys[label, column]
    facts[new, NODE], facts[new, PARENT] = node, label
    amounts[new, TIME], amounts[new, LOAD], amounts[new, PEAK] = leaves, amounts[label, LOAD], amounts[label, PEAK]
    amounts[new, DISTANCE] = amounts[label, DISTANCE] + p.distances[here, node]
    amounts[new, DRIVING] = amounts[label, DRIVING] + p.minutes[here, node]


@kernel(_nrt=False)
def _keep(p: RoutingProblem, labels: Labels, new: int) -> int:
    """Enter a drafted label and strike out those that it dominates. Returns 0 if it is dominated itself, else 1."""
    amounts, facts, keys, table = labels.amounts, labels.facts, labels.keys, labels.by_state
    mixed = keys[new, TAKEN] ^ keys[new, ON_BOARD]
    for column in range(NODE, OWED + 1):
        mixed = (mixed + np.uint64(facts[new, column] + 2)) * np.uint64(0x9E3779B97F4A7C15)
    slot = np.int64(mixed >> np.uint64(32)) & (len(table) - 1)
    while table[slot] >= 0:
        same = True
        for column in range(3):
            same &= keys[table[slot], column] == keys[new, column]
        if same:
            for column in range(NODE, OWED + 1):
                same &= facts[table[slot], column] == facts[new, column]
            if same:
                break
        slot = (slot + 1) & (len(table) - 1)
    rival = table[slot]
    while rival >= 0:
        if not facts[rival, DOMINATED]:
            if _dominates(p, amounts, rival, new):
                return 0
            if _dominates(p, amounts, new, rival):
                facts[rival, DOMINATED] = 1
        rival = facts[rival, RIVAL]
    facts[new, RIVAL], table[slot] = table[slot], new
    return 1


@kernel(_nrt=False)
def _dominates(p: RoutingProblem, amounts: Floats, a: int, b: int) -> bool:
    """A driver who likes a longer route still has limits to keep, so there only an equal amount is as good."""
    sooner, shorter = amounts[b, TIME] - amounts[a, TIME], amounts[b, DISTANCE] - amounts[a, DISTANCE]
    return (
        (sooner == 0 or (sooner > 0 and p.time_weight >= 0))
        and (shorter == 0 or (shorter > 0 and p.distance_weight >= 0))
        and (amounts[a, DRIVING] <= amounts[b, DRIVING] or p.max_drive_time > 1e100)
        and amounts[a, PEAK] <= amounts[b, PEAK]
    )


@kernel(_nrt=False)
def _finish(p: RoutingProblem, labels: Labels, label: int, found: int) -> int:
    """Take a label to the destination, and keep it if it is its bundle's best. Returns the number of bundles."""
    amounts, facts, keys, table = labels.amounts, labels.facts, labels.keys, labels.by_bundle
    here = facts[label, NODE]
    end = amounts[label, TIME] + p.minutes[here, DESTINATION]
    distance = amounts[label, DISTANCE] + p.distances[here, DESTINATION]
    if (
        end > p.end_by
        or distance > p.max_distance
        or amounts[label, DRIVING] + p.minutes[here, DESTINATION] > p.max_drive_time
    ):
        return found
    slot = np.int64(keys[label, TAKEN] >> np.uint64(32)) & (len(table) - 1)
    while table[slot] >= 0:
        best = labels.finished[table[slot]]
        if keys[best, TAKEN] == keys[label, TAKEN] and keys[best, TAKEN_TOO] == keys[label, TAKEN_TOO]:
            later = end - (amounts[best, TIME] + p.minutes[facts[best, NODE], DESTINATION])
            longer = distance - (amounts[best, DISTANCE] + p.distances[facts[best, NODE], DESTINATION])
            worse = p.time_weight * later + p.distance_weight * longer
            if worse < 0 or (worse == 0 and (later < 0 or (later == 0 and longer < 0))):
                labels.finished[table[slot]] = label
            return found
        slot = (slot + 1) & (len(table) - 1)
    table[slot], labels.finished[found] = found, label
    return found + 1

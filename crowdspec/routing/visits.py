"""The search's part in the rules of visits: pickup windows and service, a limit on visits, and several loads.

A lane without them passes None for its `Visits`, and Numba then leaves all this out of the search.
"""

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.jit import kernel
from crowdspec.routing.lane import Lane, Visits
from crowdspec.routing.problem import FIRST_STOP

# Columns of a label's `more`. ARRIVED is when its visit began, if it ends at a pickup or a depot. The depot visit began
# at DEPOT_ARRIVED, and its service ended at DEPOT_DONE. Each measure then has its load, and its peak since.
ARRIVED, VISITS, DEPOT_ARRIVED, DEPOT_DONE, LOADS = range(5)


@kernel(_nrt=False, inline="always")
def _joins(p: Lane, node: int, onward: int) -> bool:
    """Whether collecting at `onward` goes on with a visit that `node` is part of."""
    collects = node >= FIRST_STOP and (node % 2 == 0 or node >= FIRST_STOP + 2 * len(p.load))
    return collects and p.at[node] == p.at[onward]


@kernel(_nrt=False)
def begin(p: Lane, v: Visits, old: Floats, new: Floats, node: int, onward: int, now: float) -> bool:
    """Write the label that goes on to collect at `onward`. Returns False if that is one visit too many."""
    joins = _joins(p, node, onward)
    for column in range(len(new)):
        new[column] = old[column]
    new[ARRIVED] = (old[ARRIVED] if joins else now) + p.minutes[p.at[node], p.at[onward]]
    new[VISITS] += not joins
    return bool(new[VISITS] <= v.most)


@kernel(_nrt=False)
def collect(p: Lane, v: Visits, new: Floats, task: int) -> bool:
    """Put a task on board at its own pickup. Returns whether that is allowed."""
    fits = max(new[ARRIVED], p.ready[task]) <= v.latest[task]
    for measure in range(len(v.capacity)):
        load = LOADS + 2 * measure
        new[load] += v.loads[task, measure]
        new[load + 1] = max(new[load + 1], new[load])
        fits &= new[load] <= v.capacity[measure]
    return bool(fits)


@kernel(_nrt=False, inline="always")
def done(p: Lane, v: Visits, arrived: float, task: int) -> float:
    """When the service of a task's pickup ends."""
    return float(max(arrived, p.ready[task]) + v.service_time[task])


@kernel(_nrt=False)
def open_depot(p: Lane, v: Visits, new: Floats, kind: int) -> bool:
    """Stay at the depot until tasks of this kind are served. Returns False if a later kind takes just as long."""
    new[DEPOT_ARRIVED], new[DEPOT_DONE] = new[ARRIVED], done(p, v, new[ARRIVED], v.kinds[kind])
    for measure in range(len(v.capacity)):
        new[LOADS + 2 * measure + 1] = new[LOADS + 2 * measure]
    for other in v.kinds[kind + 1 :]:  # noqa: SIM110 (Numba has no generator expressions)
        if done(p, v, new[ARRIVED], other) == new[DEPOT_DONE]:
            return False
    return True


@kernel(_nrt=False)
def deliver(p: Lane, v: Visits, old: Floats, new: Floats, task: int) -> bool:
    """Write the label that drops a task off. Returns False for one that the depot visit could not have collected."""
    for column in range(len(new)):
        new[column] = old[column]
    new[ARRIVED], fits = 0.0, True
    for measure in range(len(v.capacity)):
        load = LOADS + 2 * measure
        if p.from_depot[task]:
            new[load + 1] += v.loads[task, measure]
            fits &= new[load + 1] <= v.capacity[measure]
        else:
            new[load] -= v.loads[task, measure]
    return fits and (not p.from_depot[task] or _is_released(p, v, old, task))


@kernel(_nrt=False, inline="always")
def _is_released(p: Lane, v: Visits, more: Floats, task: int) -> bool:
    is_in_time = max(more[DEPOT_ARRIVED], p.ready[task]) <= v.latest[task]
    return bool(is_in_time and done(p, v, more[DEPOT_ARRIVED], task) <= more[DEPOT_DONE])


@kernel(_nrt=False)
def still_open(p: Lane, v: Visits, more: Floats, node: int, now: float, has_depot: bool, old: Ints, new: Ints) -> int:
    """Copy to `new` the tasks of `old` that the route could still collect. Returns how many."""
    count = 0
    for task in old:
        if p.from_depot[task]:
            is_open = _is_released(p, v, more, task) if has_depot else True
        elif _joins(p, node, FIRST_STOP + 2 * task):
            is_open = more[ARRIVED] <= v.latest[task]
        else:
            reached = now + p.least_minutes[p.at[node], p.at[FIRST_STOP + 2 * task]]
            is_open = more[VISITS] < v.most and reached <= v.latest[task]
        new[count] = task
        count += is_open
    return count


@kernel(_nrt=False)
def dominates(p: Lane, a: Floats, b: Floats) -> bool:
    """Labels in one state have the same loads on board. They collect the same tasks if their depot visits agree."""
    is_as_good = a[VISITS] <= b[VISITS] and a[DEPOT_ARRIVED] == b[DEPOT_ARRIVED]
    is_as_good &= a[ARRIVED] == b[ARRIVED] or (a[ARRIVED] < b[ARRIVED] and p.time_weight >= 0)
    for peak in range(LOADS + 1, len(a) if a[DEPOT_DONE] > -np.inf else 0, 2):
        is_as_good &= a[peak] <= b[peak]
    return bool(is_as_good)

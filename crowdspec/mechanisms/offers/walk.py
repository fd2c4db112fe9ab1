"""The compiled search for one driver's offers of high reduced cost. It goes from the destination back to the depot."""

import math
from typing import NamedTuple

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.jit import kernel
from crowdspec.mechanisms.offers.completion import omega
from crowdspec.mechanisms.offers.pool import Members

# What adds up along a route. The first three are also the layers of `Goods.legs`, with appeal as a loss.
APPEAL, DISTANCE, MINUTES, LOAD, FEES, PRICE, ROOM, SERVICE = range(8)
DEPTH, FOUND, STEPS = range(3)
CLEARLY = 1e-9
"""A route is dropped for a better one only if that is better by more than rounding."""


class Goods(NamedTuple):
    """The tasks of one depot, as one class of drivers sees them."""

    legs: Floats
    """`[layer, to, from]`. Destinations follow the tasks in `to`, and the depot follows them in `from`."""
    least_from_depot: Floats
    """`[layer, to]`: no route from the depot is shorter."""
    gain: Floats
    """The appeal that a task adds, its fee's included."""
    load: Floats
    fee: Floats
    service: Floats
    units: Ints
    """The room that a task takes in the tables."""
    pay_weight: float
    """The coefficient of pay, γ."""


class Lane(NamedTuple):
    """One driver's trip by way of one depot."""

    row: int
    end: int
    """Its destination in `Goods.legs`."""
    appeal: float
    """The utility before any task and before leaving the depot, less 1."""
    room: int
    max_tasks: int
    capacity: float
    max_distance: float
    max_moving: float
    max_minutes: float
    """The last three count from the depot. Only this one includes service."""
    paid_above: float
    """With fees above this the best pay is positive, so a task that lowers the appeal is better left out."""
    barred: Bools


class Tables(NamedTuple):
    """The completion bounds at the current prices, as `[chord, room, task]`, with chords in money."""

    height: Floats
    slope: Floats
    best: Floats
    second: Floats
    via: Ints
    price: Floats


class Stack(NamedTuple):
    """Where a search stands, so that it can be paused."""

    counters: Ints
    floor: Floats
    """One number: the value less task prices that an offer must exceed."""
    path: Ints
    sums: Floats
    on_path: Bools
    untried: Ints
    """How many `options` are left at each depth; -1 before they are listed."""
    options: Ints
    bound: Floats
    promise: Floats
    members: Members
    value: Floats
    surplus: Floats


@kernel(_nrt=False)
def _expected_saving(appeal: float, fees: float, pay_weight: float) -> float:
    w = omega(appeal)
    if 1.0 + w <= pay_weight * fees:
        return w / pay_weight
    return fees / (1.0 + math.exp(pay_weight * fees - appeal - 1.0))


@kernel(_nrt=False)
def _change(legs: Floats, layer: int, a: int, b: int, c: int, d: int, moved: int) -> float:
    """What is added by putting `moved` between a and b, when it leaves its place between c and d."""
    added = legs[layer, a, moved] + legs[layer, moved, b] + legs[layer, c, d]
    return added - (legs[layer, a, b] + legs[layer, c, moved] + legs[layer, moved, d])


@kernel(_nrt=False)
def _improvable(goods: Goods, lane: Lane, stack: Stack, depth: int, onward: int) -> bool:
    """Whether the path and then `onward` is beaten by dropping or moving one task, whatever follows."""
    legs, path = goods.legs, stack.path
    last, behind = path[depth], path[depth - 1]
    loss = legs[APPEAL, behind, last] + legs[APPEAL, last, onward] - legs[APPEAL, behind, onward]
    if loss > goods.gain[last] + CLEARLY and stack.sums[depth - 1, FEES] >= lane.paid_above:
        return True
    for at in range(2 * (depth - 1)):
        spot = at // 2
        if at % 2:
            a, b, c, d, moved = last, onward, path[spot], path[spot + 2], path[spot + 1]
        else:
            a, b, c, d, moved = path[spot], path[spot + 1], behind, onward, last
        if _change(legs, APPEAL, a, b, c, d, moved) < -CLEARLY:
            longer = False
            for layer in range(1, len(legs)):
                longer |= _change(legs, layer, a, b, c, d, moved) > 0.0
            if not longer:
                return True
    return False


@kernel(_nrt=False)
def _within_limits(goods: Goods, lane: Lane, sums: Floats, depth: int, here: int, onward: int) -> bool:
    if len(goods.legs) == 1:
        return True
    distance = sums[depth, DISTANCE] + goods.legs[DISTANCE, here, onward] + goods.least_from_depot[DISTANCE, onward]
    moving = sums[depth, MINUTES] + goods.legs[MINUTES, here, onward] + goods.least_from_depot[MINUTES, onward]
    return distance <= lane.max_distance and moving <= min(lane.max_moving, lane.max_minutes - sums[depth, SERVICE])


@kernel(_nrt=False)
def _list_options(goods: Goods, lane: Lane, tables: Tables, stack: Stack, depth: int, bound: Floats) -> int:
    """List the tasks that may come next, the most promising last."""
    tasks, here, legs, sums = len(bound), stack.path[depth], goods.legs, stack.sums
    room, appeal, price, best = int(sums[depth, ROOM]), sums[depth, APPEAL], sums[depth, PRICE], tables.best
    for j in range(tasks):
        bound[j] = -np.inf
    for k in range(len(best)):
        slope = tables.slope[k]
        level = tables.height[k] + slope * appeal - price
        for j in range(tasks):
            new, old = level - slope * legs[APPEAL, here, j] + best[k, room, j], bound[j]
            bound[j] = new if new > old else old
    count, floor = 0, stack.floor[0]
    for j in range(tasks):
        if bound[j] <= floor or stack.on_path[j] or sums[depth, LOAD] + goods.load[j] > lane.capacity:
            continue
        if not _within_limits(goods, lane, sums, depth, here, j):
            continue
        if depth > 0 and _improvable(goods, lane, stack, depth, j):
            continue
        promise = -np.inf
        for k in range(len(best)):
            rest = tables.second[k, room, j] if stack.on_path[tables.via[k, room, j]] else best[k, room, j]
            promise = max(promise, tables.height[k] + tables.slope[k] * (appeal - legs[APPEAL, here, j]) + rest - price)
        if promise > floor:
            at = count
            while at > 0 and stack.promise[depth, at - 1] > promise:
                stack.promise[depth, at] = stack.promise[depth, at - 1]
                stack.options[depth, at] = stack.options[depth, at - 1]
                at -= 1
            stack.promise[depth, at], stack.options[depth, at] = promise, j
            count += 1
    return count


@kernel(_nrt=False)
def _worst(surplus: Floats) -> int:
    worst = 0
    for slot in range(len(surplus)):
        worst = slot if surplus[slot] < surplus[worst] else worst
    return worst


@kernel(_nrt=False)
def _record(goods: Goods, lane: Lane, tables: Tables, stack: Stack, depth: int, keep_best: bool) -> None:
    """Close the path at the depot, and store the offer if it clears the floor."""
    depot, here, sums = len(goods.gain), stack.path[depth], stack.sums
    appeal = sums[depth, APPEAL] - goods.legs[APPEAL, here, depot]
    most = -np.inf
    for k in range(len(tables.slope)):
        most = max(most, tables.height[k] + tables.slope[k] * appeal)
    if most - sums[depth, PRICE] <= stack.floor[0] or not _within_limits(goods, lane, sums, depth, here, depot):
        return
    if _improvable(goods, lane, stack, depth, depot):
        return
    value = _expected_saving(appeal, sums[depth, FEES], goods.pay_weight)
    if value - sums[depth, PRICE] <= stack.floor[0] or value <= 0.0:
        return
    slots = len(stack.value)
    slot = stack.counters[FOUND] if stack.counters[FOUND] < slots else _worst(stack.surplus)
    stack.counters[FOUND] = min(stack.counters[FOUND] + 1, slots)
    stack.value[slot], stack.surplus[slot], stack.members[slot, 0] = value, value - sums[depth, PRICE], lane.row
    for at in range(1, stack.members.shape[1]):
        stack.members[slot, at] = stack.path[at] if at <= depth else -1
    if keep_best and stack.counters[FOUND] == slots:
        stack.floor[0] = stack.surplus[_worst(stack.surplus)]


@kernel(_nrt=False)
def walk(goods: Goods, lane: Lane, tables: Tables, stack: Stack, steps: int, keep_best: bool) -> None:
    """Search on for about `steps` steps. The search is over when the depth is negative.

    With `keep_best`, a full store gives up its worst offer for a better one. Without, a full store pauses the search.
    """
    depth, sums, bound = stack.counters[DEPTH], stack.sums, stack.bound
    steps += stack.counters[STEPS]
    while depth >= 0 and stack.counters[STEPS] < steps and (keep_best or stack.counters[FOUND] < len(stack.value)):
        if stack.untried[depth] < 0:
            full = depth == lane.max_tasks
            stack.untried[depth] = 0 if full else _list_options(goods, lane, tables, stack, depth, bound)
            stack.counters[STEPS] += 1
        top = stack.untried[depth] - 1
        if top < 0 or stack.promise[depth, top] <= stack.floor[0]:
            if depth > 0:
                stack.on_path[stack.path[depth]] = False
            depth -= 1
            continue
        here, task = stack.path[depth], stack.options[depth, top]
        stack.untried[depth] = top
        depth += 1
        stack.path[depth], stack.on_path[task], stack.untried[depth] = task, True, -1
        sums[depth, APPEAL] = sums[depth - 1, APPEAL] + goods.gain[task] - goods.legs[APPEAL, here, task]
        for layer in range(1, len(goods.legs)):
            sums[depth, layer] = sums[depth - 1, layer] + goods.legs[layer, here, task]
        sums[depth, LOAD] = sums[depth - 1, LOAD] + goods.load[task]
        sums[depth, FEES] = sums[depth - 1, FEES] + goods.fee[task]
        sums[depth, PRICE] = sums[depth - 1, PRICE] + tables.price[task]
        sums[depth, ROOM] = sums[depth - 1, ROOM] - goods.units[task]
        sums[depth, SERVICE] = sums[depth - 1, SERVICE] + goods.service[task]
        _record(goods, lane, tables, stack, depth, keep_best)
    stack.counters[DEPTH] = depth

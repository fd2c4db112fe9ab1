"""Puts a market of depot tasks under logit acceptance to the pricing search, and reads its offers back."""

import math

import numpy as np

from crowdspec.acceptance.logit import Logit
from crowdspec.base.arrays import Bools, Floats, Ints, Ragged, positions_within
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.mechanisms.offers.pool import Pool
from crowdspec.mechanisms.offers.pricing import Family, Pricer
from crowdspec.mechanisms.offers.walk import Goods, Lane
from crowdspec.routing.evaluator import drive

LEVELS = 128
"""The most levels of load that the completion tables tell apart."""
NO_LIMIT = 1e200
TERMS = ("pay", "detour_distance", "detour_time", "tasks", "load")


def pricer_for(market: Market, logit: Logit, allowed: Bools) -> Pricer:
    """`allowed` says which tasks each trip may carry."""
    trips = market.trips
    terms = np.column_stack([logit.coefficient(market, name) for name in TERMS])[trips.driver]
    intercept = logit.coefficient(market, "intercept")[trips.driver]
    classes, member = np.unique(terms, axis=0, return_inverse=True)
    families = [
        _family(market, depot, np.flatnonzero(member.ravel() == index), coefficients, intercept, allowed)
        for depot in range(len(market.depots))
        for index, coefficients in enumerate(classes)
    ]
    return Pricer(market.tasks.outsource_cost, len(market.drivers), [family for family in families if family])


def as_pool(market: Market, bundles: Bundles, value: Floats) -> Pool:
    """Bundles whose tasks are in the order of delivery."""
    sizes, owner = bundles.tasks.sizes, bundles.tasks.owners
    members = np.full((len(bundles), 1 + sizes.max(initial=0)), -1, np.int16)
    members[:, 0] = len(market.tasks) + bundles.driver
    members[owner, sizes[owner] - positions_within(sizes)] = bundles.tasks.values
    return Pool(members, value)


def as_bundles(market: Market, offers: Pool) -> Bundles:
    """Each offer's drop-offs in their order, by its driver's best trip and depot."""
    routes = []
    for row, *backwards in offers.members.tolist():
        tasks = [task for task in reversed(backwards) if task >= 0]
        stops = [DEPOT_STOP, *(2 * task + 1 for task in tasks)]
        for trip in np.flatnonzero(market.trips.driver == row - len(market.tasks)):
            routes += [(trip, depot, stops) for depot in np.flatnonzero(market.tasks.held_at[tasks].all(axis=0))]
    if not routes:
        return Bundles.empty()
    trips, depots, all_stops = zip(*routes, strict=True)
    driven = drive(market, np.array(trips), Ragged.of(all_stops), np.array(depots))
    feasible = np.flatnonzero(driven.feasible)
    bundles = driven.bundles.take(feasible)
    per_minute, per_distance = market.acceptance.route_weights(market)
    dislike = per_minute[bundles.driver] * bundles.detour_time + per_distance[bundles.driver] * bundles.detour_distance
    order = np.lexsort((bundles.detour_distance, bundles.detour_time, dislike, bundles.driver))
    return bundles.take(order[np.unique(bundles.driver[order], return_index=True)[1]])


def _family(market: Market, depot: int, rows: Ints, terms: Floats, intercept: Floats, allowed: Bools) -> Family | None:
    tasks, trips, place = market.tasks, market.trips.take(rows), market.depots.place[depot]
    pay, per_distance, per_minute, per_task, per_load = terms.tolist()
    capacity = trips.capacity + TOLERANCE
    carried = allowed[rows] & tasks.held_at[:, depot] & (tasks.load <= capacity[:, None])
    count = np.minimum(
        trips.max_tasks, [_most_that_fit(tasks.load[c], q) for c, q in zip(carried, capacity, strict=True)]
    )
    minutes, distance = market.travel.between(trips.origin, np.full(len(rows), place))
    usable = np.flatnonzero((count > 0) & np.isfinite(minutes + distance))
    if not len(usable):
        return None
    units, room = _rooms(tasks.load, np.asarray(carried.any(axis=0)), capacity, count.astype(np.int64))

    limited = np.isfinite([trips.max_detour_time, trips.max_detour_distance, trips.max_drive_time]).any()
    legs = _legs(market, place, trips.destination, per_distance, per_minute)[: 3 if limited else 1].copy()
    least_from_depot = np.zeros((len(legs), len(tasks) + 1))
    if market.travel.metric:
        least_from_depot[:, :-1] = legs[:, : len(tasks), -1]
    gain = pay * tasks.outsource_cost + per_task + per_load * tasks.load + per_minute * tasks.service_time
    load, fee, service = (np.array(column, float) for column in (tasks.load, tasks.outsource_cost, tasks.service_time))
    goods = Goods(legs, least_from_depot, gain, load, fee, service, units, pay)

    def lane(at: int) -> Lane:
        spare_minutes, spare_distance = (
            trips.baseline_time[at] - minutes[at],
            trips.baseline_distance[at] - distance[at],
        )
        # With these signs a trip's utility before pay is greatest when it drives no more than to the depot.
        ordinary = market.travel.metric and terms[1:].max() <= 0
        direct = market.travel.leg(np.array([place]), trips.destination[at : at + 1]) if ordinary else np.zeros((2, 1))
        utility = intercept[rows[at]] - per_minute * spare_minutes - per_distance * spare_distance
        most_utility = utility + per_minute * direct[0][0] + per_distance * direct[1][0]
        return Lane(
            row=len(tasks) + int(trips.driver[at]),
            end=len(tasks) + at,
            appeal=float(utility - 1),
            room=int(room[at]),
            max_tasks=int(count[at]),
            capacity=float(capacity[at]),
            max_distance=_limit(spare_distance + trips.max_detour_distance[at]),
            max_moving=_limit(trips.max_drive_time[at] - minutes[at]),
            max_minutes=_limit(spare_minutes + trips.max_detour_time[at]),
            paid_above=(1 + math.exp(most_utility)) / pay if ordinary and most_utility < 500 else math.inf,
            barred=~carried[at],
        )

    return Family(goods, [lane(at) for at in usable.tolist()])


def _limit(amount: float) -> float:
    return min(float(amount) + TOLERANCE, NO_LIMIT)


def _most_that_fit(load: Floats, capacity: float) -> int:
    return int(np.count_nonzero(np.cumsum(np.sort(load)) <= capacity + TOLERANCE))


def _legs(market: Market, depot: int, destinations: Ints, per_distance: float, per_minute: float) -> Floats:
    dropoffs = market.tasks.dropoff
    start, end = np.broadcast_arrays(np.append(dropoffs, depot)[None, :], np.append(dropoffs, destinations)[:, None])
    minutes, distance = market.travel.leg(start, end)
    open_road = np.isfinite(minutes + distance)
    loss = np.full(open_road.shape, np.inf)
    loss[open_road] = -per_distance * distance[open_road] - per_minute * minutes[open_road]
    return np.stack([loss, distance, minutes])


def _rooms(load: Floats, held: Bools, capacity: Floats, count: Ints) -> tuple[Ints, Ints]:
    """Whole units for each task, at least 1, and for each trip a number of them that no feasible bundle exceeds."""
    heaviest = np.append(0.0, np.cumsum(np.sort(load[held])[::-1]))
    capacity = np.minimum(capacity, heaviest[count])
    units, room = np.ones(len(load), np.int64), count
    if capacity.max() < count.max() * load[held].mean():
        whole = (load[held] == np.round(load[held])).all() and load[held].max() < 2**53
        step = max(float(np.gcd.reduce(load[held].astype(np.int64))) if whole else 0.0, capacity.max() / LEVELS)
        units, room = (
            np.floor(np.where(held, load, 0) / step).astype(np.int64),
            (capacity / step + 1e-6).astype(np.int64),
        )
        if units[held].min() == 0:
            units, room = units + 1, room + count
    return np.where(held, units, room.max() + 1), room

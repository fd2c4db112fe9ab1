"""Drives given routes, many at a time: where each stop is, when it is served, and whether the rules hold."""

from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints, Ragged
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market


@dataclass(frozen=True, eq=False)
class Timetable:
    """What happens along some routes."""

    bundles: Bundles
    """The routes as bundles, with their tasks in the order of delivery."""
    feasible: Bools
    """For each route, whether it keeps every bundle rule and time window, and can be driven."""
    place: Ints
    """For each entry of `bundles.stops.values`; so are the next three."""
    arrival: Floats
    """When the driver gets to the stop. Pickups in a row at one place are one visit, and share it."""
    served: Floats
    """When the stop's business starts, after any wait. At a depot, that of the last task to be ready."""
    departure: Floats
    """When the stop's business, and that of any before it, has ended."""
    end: Floats
    """For each route, when it ends."""


def drive(market: Market, trip: Ints, stops: Ragged, depot: Ints | None = None) -> Timetable:
    """Follow each list of stops on its trip. The lists are trusted to collect every task before dropping it off."""
    tasks, trips = market.tasks, market.trips.take(trip)
    depot = np.full(len(trip), -1, np.int32) if depot is None else depot
    route, at_depot = stops.owners, stops.values == DEPOT_STOP
    task = np.maximum(stops.values, 0) // 2
    drops = (stops.values % 2 == 1) & ~at_depot
    stored = np.flatnonzero(drops & (tasks.pickup[task] < 0))

    def by_stop(at_pickup: Floats, at_dropoff: Floats, join: np.ufunc, start: float) -> Floats:
        """For each stop, from two columns of the tasks. At a depot, the pickups of its tasks are joined."""
        joined = np.full(len(trip), start)
        join.at(joined, route[stored], at_pickup[task[stored]])
        return np.where(at_depot, joined[route], np.where(drops, at_dropoff[task], at_pickup[task]))

    place = np.where(drops, tasks.dropoff[task], tasks.pickup[task])
    place[at_depot] = market.depots.place[depot[route[at_depot]]]
    opens = by_stop(tasks.ready, tasks.earliest, np.maximum, -np.inf)
    takes, done_by, joins = drops * tasks.service_time[task], None, np.zeros(len(task), bool)
    if market.has_visit_rules:
        takes = by_stop(tasks.pickup_service_time, tasks.service_time, np.maximum, 0.0)
        done_by = by_stop(
            tasks.ready + tasks.pickup_service_time, tasks.earliest + tasks.service_time, np.maximum, -np.inf
        )
        joins[1:] = ~drops[1:] & ~drops[:-1] & (place[1:] == place[:-1]) & (route[1:] == route[:-1])
    loads = [by_stop(load, -load, np.add, 0.0) for load in (tasks.load, *tasks.loads.T)]

    here, clock = trips.origin.copy(), trips.start.copy()
    (driving, distance), (load, peak) = np.zeros((2, len(trip))), np.zeros((2, len(loads), len(trip)))
    arrival, departure = np.zeros((2, len(place)))
    sizes = stops.sizes
    for position in range(sizes.max(initial=0)):
        rows = np.flatnonzero(sizes > position)
        entry = stops.starts[rows] + position
        minutes, length = market.travel.between(here[rows], place[entry])
        minutes = minutes / trips.speed_factor[rows]
        arrives = clock[rows] + minutes
        if done_by is None:
            leaves = np.maximum(arrives, opens[entry]) + takes[entry]
        else:
            leaves, arrives = arrives, np.where(joins[entry], arrival[entry - 1] + minutes, arrives)
            leaves = np.maximum(np.maximum(leaves, arrives + takes[entry]), done_by[entry])
        arrival[entry], departure[entry], clock[rows], here[rows] = arrives, leaves, leaves, place[entry]
        driving[rows] += minutes
        distance[rows] += length
        for own, loaded in zip(load, loads, strict=True):
            own[rows] += loaded[entry]
        np.maximum(peak, load, out=peak)
    minutes, length = market.travel.leg(here, trips.destination)
    minutes, served = minutes / trips.speed_factor, np.maximum(arrival, opens)
    end = clock + minutes

    is_broken = drops & (served > tasks.latest[task] + TOLERANCE)
    if market.has_visit_rules:
        closes = np.where(tasks.ready > tasks.pickup_latest + TOLERANCE, -np.inf, tasks.pickup_latest)
        is_late = arrival > by_stop(closes, closes, np.minimum, np.inf) + TOLERANCE
        is_broken |= ~drops & (is_late | (served > trips.until[route] + TOLERANCE))
    if market.skills:
        is_broken |= drops & (tasks.skills[task] & ~market.drivers.skills[trips.driver[route]]).any(axis=1)
    delivered = Ragged.from_sizes(np.bincount(route[drops], minlength=len(trip)), task[drops])
    detour_time, detour_distance = end - trips.start - trips.baseline_time, distance + length - trips.baseline_distance
    feasible = (
        np.isfinite(detour_time + detour_distance)
        & (np.bincount(route, is_broken, len(trip)) == 0)
        & (delivered.sizes <= trips.max_tasks)
        & (np.bincount(route, ~drops & ~joins, len(trip)) <= trips.max_pickup_visits)
        & (peak[0] <= trips.capacity + TOLERANCE)
        & (peak[1:] <= trips.capacities.T + TOLERANCE).all(axis=0)
        & (end <= trips.end + TOLERANCE)
        & (detour_time <= trips.max_detour_time + TOLERANCE)
        & (detour_distance <= trips.max_detour_distance + TOLERANCE)
        & (driving + minutes <= trips.max_drive_time + TOLERANCE)
    )
    bundles = Bundles(trips.driver, delivered, trip, depot, stops, detour_time, detour_distance)
    return Timetable(bundles, feasible, place, arrival, served, departure, end)

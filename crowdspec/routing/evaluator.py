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
    """For each entry of `bundles.stops.values`; so are `arrival` and `served`."""
    arrival: Floats
    """When the driver gets to the stop."""
    served: Floats
    """When the stop's business starts, after any wait."""
    end: Floats
    """For each route, when it ends."""


def drive(market: Market, trip: Ints, stops: Ragged, depot: Ints | None = None) -> Timetable:
    """Follow each list of stops on its trip. The lists are trusted to collect every task before dropping it off."""
    tasks, trips = market.tasks, market.trips.take(trip)
    depot = np.full(len(trip), -1, np.int32) if depot is None else depot
    route, at_depot = stops.owners, stops.values == DEPOT_STOP
    task = np.maximum(stops.values, 0) // 2
    drops = (stops.values % 2 == 1) & ~at_depot
    from_depot = drops & (tasks.pickup[task] < 0)

    depot_ready = np.full(len(trip), -np.inf)
    np.maximum.at(depot_ready, route[from_depot], tasks.ready[task[from_depot]])
    depot_load = np.bincount(route[from_depot], tasks.load[task[from_depot]], len(trip))
    place = np.where(drops, tasks.dropoff[task], tasks.pickup[task])
    place[at_depot] = market.depots.place[depot[route[at_depot]]]
    opens = np.where(at_depot, depot_ready[route], np.where(drops, tasks.earliest[task], tasks.ready[task]))
    loaded = np.where(at_depot, depot_load[route], np.where(drops, -tasks.load[task], tasks.load[task]))

    here, clock = trips.origin.copy(), trips.start.copy()
    driving, distance, load, peak = np.zeros((4, len(trip)))
    arrival, served = np.empty((2, len(place)))
    sizes = stops.sizes
    for position in range(sizes.max(initial=0)):
        rows = np.flatnonzero(sizes > position)
        entry = stops.starts[rows] + position
        minutes, length = market.travel.between(here[rows], place[entry])
        arrival[entry] = clock[rows] + minutes
        served[entry] = np.maximum(arrival[entry], opens[entry])
        clock[rows] = served[entry] + drops[entry] * tasks.service_time[task[entry]]
        here[rows] = place[entry]
        driving[rows] += minutes
        distance[rows] += length
        load[rows] += loaded[entry]
        np.maximum(peak, load, out=peak)
    minutes, length = market.travel.leg(here, trips.destination)
    end = clock + minutes

    delivered = Ragged.from_sizes(np.bincount(route[drops], minlength=len(trip)), task[drops])
    detour_time, detour_distance = end - trips.start - trips.baseline_time, distance + length - trips.baseline_distance
    feasible = (
        np.isfinite(detour_time + detour_distance)
        & (np.bincount(route, drops & (served > tasks.latest[task] + TOLERANCE), len(trip)) == 0)
        & (delivered.sizes <= trips.max_tasks)
        & (peak <= trips.capacity + TOLERANCE)
        & (detour_time <= trips.max_detour_time + TOLERANCE)
        & (detour_distance <= trips.max_detour_distance + TOLERANCE)
        & (driving + minutes <= trips.max_drive_time + TOLERANCE)
    )
    bundles = Bundles(trips.driver, delivered, trip, depot, stops, detour_time, detour_distance)
    return Timetable(bundles, feasible, place, arrival, served, end)

"""Which of a spec's own drivers could drive a posted route, each within its own limits."""

from collections.abc import Iterator

import numpy as np

from crowdspec.mechanisms.posted_price.routes import PostedRoutes
from crowdspec.plugin import Bools, Bundles, InputError, Ints, Market, drive

_MOST_PAIRS = 5_000_000
_PAIRS_AT_ONCE = 100_000
_FIRST_TRIPS = 64
# The quick test only spares work, so it must pass everything that rounding could put on either side of a limit.
_SLACK = 1e-6


def has_taker(market: Market, routes: PostedRoutes) -> Bools:
    """Most routes find one among the first few trips, so trips are tried in growing batches."""
    found, first = np.zeros(len(routes), bool), 0
    while first < len(market.trips) and not found.all():
        waiting, end = np.flatnonzero(~found), min(2 * first + _FIRST_TRIPS, len(market.trips))
        for route, _ in _feasible_pairs(market, routes.take(waiting), np.arange(first, end)):
            found[waiting[route]] = True
        first = end
    return found


def takers(market: Market, routes: PostedRoutes) -> tuple[Ints, Bundles]:
    """Each route with each driver who could drive it, on the driver's best trip; by driver, then by route."""
    rows, parts, count = [np.empty(0, np.int64)], [Bundles.empty()], 0
    for row, part in _feasible_pairs(market, routes, np.arange(len(market.trips))):
        rows.append(row)
        parts.append(part)
        if (count := count + len(row)) > _MOST_PAIRS:
            raise InputError.at(
                market.where("agents.drivers"),
                f"drivers and the bundles within their reach make over {_MOST_PAIRS:,} pairs, the most that can be "
                "simulated. Lower bundles.max_detour_time, or remove the drivers to post to an anonymous crowd.",
            )
    route, bundles = np.concatenate(rows), Bundles.concatenate(parts)
    per_minute, per_distance = (weight[bundles.driver] for weight in market.acceptance.route_weights(market))
    generalised_cost = per_minute * bundles.detour_time + per_distance * bundles.detour_distance
    order = np.lexsort([bundles.detour_time, generalised_cost, route, bundles.driver])
    pair = bundles.driver[order].astype(np.int64) * len(routes) + route[order]
    best = order[np.diff(pair, prepend=-1) != 0]
    return route[best], bundles.take(best)


def _feasible_pairs(market: Market, routes: PostedRoutes, trip: Ints) -> Iterator[tuple[Ints, Bundles]]:
    trips, stops = market.trips.take(trip), routes.stops()
    origins, ends = routes.origins(market)[:, None], market.tasks.dropoff[routes.last][:, None]
    minutes, distance = (length[:, None] for length in routes.lengths(market))
    most_minutes = np.minimum(trips.max_drive_time, trips.baseline_time + trips.max_detour_time) + _SLACK
    most_distance = trips.baseline_distance + trips.max_detour_distance + _SLACK
    step = max(1, _PAIRS_AT_ONCE // len(trip))
    for first in range(0, len(routes), step):
        rows = slice(first, first + step)
        out_minutes, out_distance = market.travel.between(trips.origin, origins[rows])
        home_minutes, home_distance = market.travel.leg(ends[rows], trips.destination)
        route, column = np.nonzero(
            (out_minutes + minutes[rows] + home_minutes <= most_minutes * trips.speed_factor)
            & (out_distance + distance[rows] + home_distance <= most_distance)
        )
        route = route + first
        timetable = drive(market, trip[column], stops.take(route), routes.depot[route])
        yield route[timetable.feasible], timetable.bundles.take(timetable.feasible)

"""Puts one trip to the route oracle, and reads its answer back in the market's terms."""

import numpy as np

from crowdspec.base.arrays import Floats, Ints, Ragged
from crowdspec.base.limits import TASKS_WITHIN_REACH, TOLERANCE
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.routing.problem import DESTINATION, FIRST_STOP, Routes, RoutingProblem
from crowdspec.routing.singles import Singles
from crowdspec.run import Run
from crowdspec.travel.base import TabulatedTravel, Travel

# Finite, so that an unreachable leg, which is infinite, breaks even an absent limit.
_NO_LIMIT = 1e200
_TABULATED_PLACES = 4200
_SAMPLED_TRIPS = 16


class TripRouter:
    def __init__(self, market: Market, shortest: Travel, weights: tuple[Floats, Floats]) -> None:
        self._market, self._weights = market, weights
        self._travel, self._shortest = market.travel, shortest
        self._singles = Singles(market, shortest)
        if market.travel.metric and not isinstance(market.travel, TabulatedTravel) and self._worth_tabulating():
            self._travel = self._shortest = _tabulated(market.travel, len(market.places))

    def bundles(self, trip: int, run: Run) -> tuple[Bundles, bool] | None:
        """The trip's feasible bundles and whether they are all there, or None if there are too many."""
        tasks, depots = self._within_reach(trip)
        if not len(tasks):
            return Bundles.empty(), True
        if len(tasks) + len(depots) // 2 > TASKS_WITHIN_REACH:
            return None
        routes = self._market.routing.routes(self._problem(trip, tasks, depots), run)
        return None if routes is None else (self._as_bundles(trip, tasks, depots, routes), routes.complete)

    def busiest(self, trips: Ints) -> int:
        """The one of these trips with the most tasks within its reach."""
        return max(trips.tolist(), key=lambda trip: len(self._singles.on(trip)))

    def _within_reach(self, trip: int) -> tuple[Ints, Ints]:
        """The tasks and depots that any feasible route might include."""
        alone = self._singles.on(trip)
        return np.unique(alone.tasks.values), np.unique(alone.depot[alone.depot >= 0])

    def _worth_tabulating(self) -> bool:
        """Whether the trips would between them compute more legs than one table of all places has."""
        places, trips = len(self._market.places), len(self._market.trips)
        if places > _TABULATED_PLACES:
            return False
        sample = range(0, trips, max(1, trips // _SAMPLED_TRIPS))
        return bool(trips * np.mean([(2 * len(self._within_reach(trip)[0])) ** 2 for trip in sample]) > places**2)

    def _problem(self, trip: int, within_reach: Ints, depots: Ints) -> RoutingProblem:
        market = self._market
        tasks, trips = market.tasks.take(within_reach), market.trips
        from_depot = tasks.pickup < 0
        origin, destination = trips.origin[trip], trips.destination[trip]
        stops = np.column_stack([np.where(from_depot, tasks.dropoff, tasks.pickup), tasks.dropoff]).ravel()
        ends = [origin, origin if destination < 0 else destination]
        places = np.concatenate([ends, stops, market.depots.place[depots]])

        def tables(travel: Travel) -> list[Floats]:
            legs = [np.require(table, float, ["C", "W"]) for table in travel.table(places, places)]
            for table in legs if destination < 0 else ():
                table[:, DESTINATION] = 0.0
            return legs

        def limit(amount: float) -> float:
            return min(float(amount) + TOLERANCE, _NO_LIMIT)

        minutes, distances = real = tables(self._travel)
        least_minutes, least_distances = real if self._shortest is self._travel else tables(self._shortest)
        return RoutingProblem(
            minutes=minutes,
            distances=distances,
            least_minutes=least_minutes,
            least_distances=least_distances,
            load=tasks.load,
            ready=tasks.ready,
            earliest=tasks.earliest,
            latest=np.minimum(tasks.latest + TOLERANCE, _NO_LIMIT),
            service_time=tasks.service_time,
            from_depot=from_depot,
            held_at=np.ascontiguousarray(tasks.held_at[:, depots]),
            start=float(trips.start[trip]),
            end_by=limit(trips.start[trip] + trips.baseline_time[trip] + trips.max_detour_time[trip]),
            max_drive_time=limit(trips.max_drive_time[trip]),
            max_distance=limit(trips.baseline_distance[trip] + trips.max_detour_distance[trip]),
            capacity=limit(trips.capacity[trip]),
            max_tasks=int(min(trips.max_tasks[trip], len(tasks))),
            time_weight=float(self._weights[0][trips.driver[trip]]),
            distance_weight=float(self._weights[1][trips.driver[trip]]),
        )

    def _as_bundles(self, trip: int, tasks: Ints, depots: Ints, routes: Routes) -> Bundles:
        trips, count = self._market.trips, len(routes.nodes)
        route, node = routes.nodes.owners, routes.nodes.values - FIRST_STOP
        stop_of_node = np.column_stack([2 * tasks, 2 * tasks + 1]).ravel()
        stops = np.append(stop_of_node, np.full(len(depots), DEPOT_STOP)).astype(np.int32)[node]
        at_depot = stops == DEPOT_STOP
        depot = np.full(count, -1, np.int32)
        depot[route[at_depot]] = depots[node[at_depot] - 2 * len(tasks)]
        drops = (stops % 2 == 1) & ~at_depot
        in_order = np.sort(route[drops] << 32 | stops[drops] // 2) & 0xFFFFFFFF
        return Bundles(
            driver=np.full(count, trips.driver[trip], np.int32),
            tasks=Ragged.from_sizes(np.bincount(route[drops], minlength=count), in_order.astype(np.int32)),
            trip=np.full(count, trip, np.int32),
            depot=depot,
            stops=Ragged(routes.nodes.starts, stops),
            detour_time=routes.end - trips.start[trip] - trips.baseline_time[trip],
            detour_distance=routes.distance - trips.baseline_distance[trip],
        )


def _tabulated(travel: Travel, place_count: int) -> Travel:
    places = np.arange(place_count)
    minutes, distances = np.empty((2, place_count, place_count))
    for first in range(0, place_count, 64):  # in strips, to keep the temporaries small
        rows = slice(first, first + 64)
        minutes[rows], distances[rows] = travel.table(places[rows], places)
    return TabulatedTravel(minutes, distances)

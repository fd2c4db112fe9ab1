"""Turns a trip into a lane for the searches, and their routes back into the market's bundles."""

from typing import Any

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints, Ragged
from crowdspec.base.limits import TASKS_WITHIN_REACH, TOLERANCE
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.routing.lane import NO_LIMIT, Lane, Visits
from crowdspec.routing.problem import DESTINATION, FIRST_STOP, Routes, RoutingProblem
from crowdspec.routing.singles import Singles
from crowdspec.run import Run
from crowdspec.travel.base import TabulatedTravel, Travel

TABULATED_PLACES = 4200
"""One table of all places is made only up to this many, which take 280 MB."""
SAMPLED_TRIPS = 16
STRIP = 64
"""Rows of a table that are computed at once, which keeps the temporaries small."""

Tables = tuple[Floats, Floats, Floats, Floats]
"""Minutes and distances, and then the same on shortest paths."""


class Router:
    def __init__(self, market: Market, shortest: Travel) -> None:
        self.market, self._shortest = market, shortest
        self._weights = market.acceptance.route_weights(market)
        self._singles = Singles(market, shortest)
        self.shared: Tables | None = None
        """Among all places, where that costs less than a table for each trip."""
        if isinstance(market.travel, TabulatedTravel) or self._is_worth_tabulating():
            self.shared = self.tables_among(None)

    def within_reach(self, trip: int) -> tuple[Ints, Ints]:
        """The tasks and depots that any feasible route might include."""
        alone = self._singles.on(trip)
        return np.unique(alone.tasks.values), np.unique(alone.depot[alone.depot >= 0])

    def listed(self, trip: int, usable: Bools | None, run: Run) -> tuple[Bundles, bool] | None:
        """The trip's feasible bundles and whether they are all there, or None if there are too many."""
        tasks, depots = self.within_reach(trip)
        tasks = tasks if usable is None else tasks[usable[tasks]]
        if not len(tasks):
            return Bundles.empty(), True
        if len(tasks) + len(depots) // 2 > TASKS_WITHIN_REACH:
            return None
        lane = self.lane(trip, tasks, depots)
        if self.market.routing.is_built_in_search:
            from crowdspec.routing.search import every_route

            routes = every_route(lane, run.stop)
        else:
            routes = self.market.routing.routes(_as_problem(lane), run)
        return None if routes is None else (self.bundles(trip, tasks, depots, routes), routes.complete)

    def places(self, trip: int, tasks: Ints, depots: Ints) -> Ints:
        """The place of each node. A depot's task has no pickup of its own, and a trip may have no destination."""
        market = self.market
        pickup, dropoff = market.tasks.pickup[tasks], market.tasks.dropoff[tasks]
        places = np.empty(FIRST_STOP + 2 * len(tasks) + len(depots), np.int64)
        places[:FIRST_STOP] = market.trips.origin[trip]
        if market.trips.destination[trip] >= 0:
            places[DESTINATION] = market.trips.destination[trip]
        places[FIRST_STOP : FIRST_STOP + 2 * len(tasks) : 2] = np.where(pickup < 0, dropoff, pickup)
        places[FIRST_STOP + 1 : FIRST_STOP + 2 * len(tasks) : 2] = dropoff
        places[FIRST_STOP + 2 * len(tasks) :] = market.depots.place[depots]
        return places

    def tables_among(self, places: Ints | None) -> Tables:
        real = _tables(self.market.travel, places, len(self.market.places))
        least = (
            real if self._shortest is self.market.travel else _tables(self._shortest, places, len(self.market.places))
        )
        return (*real, *least)

    def lane(self, trip: int, within_reach: Ints, depots: Ints, among: tuple[Ints, Tables] | None = None) -> Lane:
        """`among` is some places in rising order, which include the lane's, with their tables."""
        tasks, trips, at = self.market.tasks, self.market.trips, self.places(trip, within_reach, depots)
        if among is None and self.shared is not None:
            tables = self.shared
        else:
            places, tables = among or (np.unique(at), self.tables_among(np.unique(at)))
            at = np.searchsorted(places, at)
        home = np.zeros((4, len(at)))
        for row, table in enumerate(tables if trips.destination[trip] >= 0 else ()):
            home[row] = table[at, at[DESTINATION]]

        speed, driver = float(trips.speed_factor[trip]), trips.driver[trip]

        def limit(amount: Any, scale: float = 1.0) -> Any:
            return np.minimum((amount + TOLERANCE) * scale, NO_LIMIT)

        start, own = float(trips.start[trip]), within_reach
        max_distance = limit(trips.baseline_distance[trip] + trips.max_detour_distance[trip])
        from_depot, ready, visits = tasks.pickup[own] < 0, tasks.ready[own] * speed, None
        readiness = _depot_readiness(ready, from_depot)
        if self.market.has_visit_rules:
            service, stored = tasks.pickup_service_time[own] * speed, np.flatnonzero(from_depot)
            kinds = (
                stored[np.unique([ready[stored], service[stored]], axis=1, return_index=True)[1]]
                if len(stored)
                else stored
            )
            latest, most = (
                limit(np.minimum(tasks.pickup_latest[own], trips.until[trip]), speed),
                float(trips.max_pickup_visits[trip]),
            )
            loads = np.ascontiguousarray(tasks.loads[own])
            visits = Visits(latest, service, most, loads, limit(trips.capacities[trip]), kinds)
            readiness["ready_times"] = ready[kinds]
        per_minute, per_distance = float(self._weights[0][driver]), float(self._weights[1][driver])
        free = per_minute * (start + trips.baseline_time[trip]) + per_distance * trips.baseline_distance[trip]
        return Lane(
            *tables,
            at=at,
            home=home,
            load=tasks.load[own],
            ready=ready,
            earliest=tasks.earliest[own] * speed,
            latest=limit(tasks.latest[own], speed),
            service_time=tasks.service_time[own] * speed,
            from_depot=from_depot,
            held_at=np.ascontiguousarray(tasks.held_at[own][:, depots]),
            **readiness,
            start=start * speed,
            end_by=float(
                limit(min(start + trips.baseline_time[trip] + trips.max_detour_time[trip], trips.end[trip]), speed)
            ),
            max_drive_time=float(limit(trips.max_drive_time[trip], speed)),
            max_distance=float(max_distance),
            capacity=float(limit(trips.capacity[trip])),
            max_tasks=int(min(trips.max_tasks[trip], len(own))),
            time_weight=per_minute / speed,
            distance_weight=per_distance,
            minds_distance=bool(max_distance < NO_LIMIT),
            free=float(free) if self.market.acceptance.floors_route_cost else -NO_LIMIT,
            speed=speed,
            visits=visits,
        )

    def bundles(self, trip: int, tasks: Ints, depots: Ints, routes: Routes) -> Bundles:
        trips, count = self.market.trips, len(routes.nodes)
        route, node = routes.nodes.owners, routes.nodes.values - FIRST_STOP
        at_depot = node >= 2 * len(tasks)
        task = tasks[np.where(at_depot, 0, node >> 1)]
        depot = np.full(count, -1, np.int32)
        depot[route[at_depot]] = depots[node[at_depot] - 2 * len(tasks)]
        drops = (node & 1 == 1) & ~at_depot
        in_order = np.sort(route[drops] << 32 | task[drops]) & 0xFFFFFFFF
        return Bundles(
            driver=np.full(count, trips.driver[trip], np.int32),
            tasks=Ragged.from_sizes(np.bincount(route[drops], minlength=count), in_order.astype(np.int32)),
            trip=np.full(count, trip, np.int32),
            depot=depot,
            stops=Ragged(routes.nodes.starts, np.where(at_depot, DEPOT_STOP, 2 * task + (node & 1)).astype(np.int32)),
            detour_time=routes.end / trips.speed_factor[trip] - trips.start[trip] - trips.baseline_time[trip],
            detour_distance=routes.distance - trips.baseline_distance[trip],
        )

    def _is_worth_tabulating(self) -> bool:
        """Whether the trips would between them compute more legs than one table of all places has."""
        places, trips = len(self.market.places), len(self.market.trips)
        if places > TABULATED_PLACES:
            return False
        sample = range(0, trips, max(1, trips // SAMPLED_TRIPS))
        return bool(trips * np.mean([(2 * len(self.within_reach(trip)[0])) ** 2 for trip in sample]) > places**2)


def as_lane(problem: RoutingProblem) -> Lane:
    tables = np.array([table[:, DESTINATION] for table in problem[:4]])
    readiness = _depot_readiness(problem.ready, problem.from_depot)
    return Lane(**problem._asdict(), at=np.arange(tables.shape[1]), home=tables, **readiness, minds_distance=True)


def _as_problem(lane: Lane) -> RoutingProblem:
    fields = {name: getattr(lane, name) for name in RoutingProblem._fields}
    for name, home in zip(RoutingProblem._fields[:4], lane.home, strict=True):
        fields[name] = fields[name][np.ix_(lane.at, lane.at)]
        fields[name][:, DESTINATION] = home
    if lane.least_minutes is lane.minutes and lane.least_distances is lane.distances:
        fields |= {"least_minutes": fields["minutes"], "least_distances": fields["distances"]}
    return RoutingProblem(**fields)


def _depot_readiness(ready: Floats, from_depot: Bools) -> dict[str, Any]:
    times = np.unique(ready[from_depot])
    options = np.arange(len(ready), dtype=np.int16)
    return {"ready_times": times, "ready_rank": np.searchsorted(times, ready), "options": options}


def _tables(travel: Travel, places: Ints | None, count: int) -> tuple[Floats, Floats]:
    if places is None and isinstance(travel, TabulatedTravel) and type(travel).between is TabulatedTravel.between:
        return np.require(travel.minutes, float, ["C", "W"]), np.require(travel.distances, float, ["C", "W"])
    places = np.arange(count) if places is None else places
    minutes, distances = np.empty((2, len(places), len(places)))
    for first in range(0, len(places), STRIP):
        rows = slice(first, first + STRIP)
        minutes[rows], distances[rows] = travel.table(places[rows], places)
    return minutes, distances

"""Lists bundles of up to two tasks. Two tasks have only six routes, so trying them all beats the general search."""

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints, Ragged
from crowdspec.base.limits import TASKS_WITHIN_REACH, TOLERANCE
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.mechanisms.tariff.corner import Corner, trips_of
from crowdspec.mechanisms.tariff.pair_search import ORDERS, Best, Trip, Ways, search_pairs, spell_out
from crowdspec.mechanisms.tariff.pairings import SingleTasks
from crowdspec.routing.problem import TooManyBundlesError
from crowdspec.routing.singles import Singles
from crowdspec.travel.base import Travel

_SHARED_PLACES = 1500


class TwoTasks:
    def __init__(self, market: Market, shortest: Travel | None = None, allowance: Floats | None = None) -> None:
        """With `shortest`, which is travel by shortest paths, tasks out of a driver's reach are skipped.

        With `allowance`, which needs metric travel, so are pairs that cost more than the sum of theirs.
        """
        self._allowance = np.full(len(market.tasks), np.inf) if allowance is None else allowance + TOLERANCE
        self._market, tasks = market, market.tasks
        self._alone = SingleTasks(market)
        self._reach = Singles(market, shortest) if shortest else None
        self._weights = market.acceptance.route_weights(market)
        self._task, column = np.nonzero(np.column_stack([tasks.pickup >= 0, tasks.held_at]))
        self._depot = column - 1
        pickup = np.where(column == 0, tasks.pickup[self._task], np.append(0, market.depots.place)[column])
        self._stops = np.stack([pickup, tasks.dropoff[self._task]])
        self._places = np.unique(self._stops)
        self._legs = self._tabulated(self._places) if len(self._places) <= _SHARED_PLACES else None

    def of(self, driver: int) -> Bundles:
        """The driver's single tasks and then its pairs, each by its best route."""
        trips = [trip for trip in trips_of(self._market, driver).tolist() if self._market.trips.max_tasks[trip] > 1]
        within_reach = np.full(len(self._market.tasks), self._reach is None)
        if self._reach:
            for trip in trips:
                within_reach[self._reach.on(trip).tasks.values] = True
        if not trips or within_reach.sum() < 2:
            return self._alone.of(driver)
        if within_reach.sum() > TASKS_WITHIN_REACH:
            raise TooManyBundlesError.at(
                self._market.where("bundles"),
                f"driver {self._market.drivers.ids[driver]!r} can reach over {TASKS_WITHIN_REACH:,} tasks, too many "
                "to try in pairs. Set or lower bundles.max_detour_time.",
            )
        return Bundles.concatenate([self._alone.of(driver), self._pairs(driver, trips, within_reach)])

    def _tabulated(self, places: Ints) -> list[Floats]:
        return [np.require(table, float, ["C", "W"]) for table in self._market.travel.table(places, places)]

    def _pairs(self, driver: int, trips: list[int], within_reach: Bools) -> Bundles:
        tasks, rows = np.flatnonzero(within_reach), np.flatnonzero(within_reach[self._task])
        task, stops, facts = self._task[rows], self._stops[:, rows], self._market.tasks
        places = self._places if self._legs else np.unique(stops)
        minutes, distances = self._legs or self._tabulated(places)
        ways = Ways(
            task=np.searchsorted(tasks, task),
            depot=self._depot[rows],
            pickup=np.searchsorted(places, stops[0]),
            dropoff=np.searchsorted(places, stops[1]),
            load=facts.load[task],
            ready=facts.ready[task],
            earliest=facts.earliest[task],
            latest=facts.latest[task] + TOLERANCE,
            service_time=facts.service_time[task],
            allowance=self._allowance[task],
        )
        count = len(tasks) * (len(tasks) - 1) // 2
        best = Best(np.full(count, np.inf), np.empty(count), np.empty(count), np.empty((count, 3), np.int32))
        for trip in trips:
            search_pairs(ways, self._trip(trip, stops), minutes, distances, best)
        return self._as_bundles(driver, tasks.astype(np.int32), best)

    def _trip(self, trip: int, stops: Ints) -> Trip:
        trips, travel, here = self._market.trips, self._market.travel, np.array([trip])
        out, home = travel.between(trips.origin[here], stops[0]), travel.leg(stops[1], trips.destination[here])
        per_minute, per_distance = (float(weight[trips.driver[trip]]) for weight in self._weights)
        least_cost = np.zeros(stops.shape[1])
        if np.isfinite(self._allowance).any():
            minutes, distance = np.sum([out, travel.between(stops[0], stops[1]), home], axis=0)
            least_cost += per_minute * (minutes - trips.baseline_time[trip])
            least_cost += per_distance * (distance - trips.baseline_distance[trip])
        return Trip(
            *out,
            *home,
            least_cost=least_cost,
            start=float(trips.start[trip]),
            baseline_end=float(trips.start[trip] + trips.baseline_time[trip]),
            baseline_distance=float(trips.baseline_distance[trip]),
            max_detour_time=float(trips.max_detour_time[trip]) + TOLERANCE,
            max_detour_distance=float(trips.max_detour_distance[trip]) + TOLERANCE,
            max_drive_time=float(trips.max_drive_time[trip]) + TOLERANCE,
            capacity=float(trips.capacity[trip]) + TOLERANCE,
            time_weight=per_minute,
            distance_weight=per_distance,
            number=trip,
        )

    def _as_bundles(self, driver: int, tasks: Ints, best: Best) -> Bundles:
        pairs = np.flatnonzero(best.dislike < np.inf)
        both, visits = np.empty((len(pairs), 2), np.int32), np.empty((len(pairs), 4), np.int32)
        spell_out(tasks, pairs, best.route, ORDERS, both, visits)
        steps = np.arange(len(pairs) + 1)
        stops = Ragged(4 * steps, visits.ravel())
        if len(self._market.depots):
            # Two tasks from a depot share the earlier visit.
            at_depot = (visits % 2 == 0) & (self._market.tasks.pickup[visits // 2] < 0)
            kept = ~at_depot | (at_depot.cumsum(axis=1) == 1)
            stops = Ragged.from_sizes(kept.sum(axis=1), np.where(at_depot, DEPOT_STOP, visits)[kept])
        return Bundles(
            driver=np.full(len(pairs), driver, np.int32),
            tasks=Ragged(2 * steps, both.ravel()),
            trip=best.route[:, 0][pairs],
            depot=best.route[:, 1][pairs],
            stops=stops,
            detour_time=best.detour_time[pairs],
            detour_distance=best.detour_distance[pairs],
        )


def routed(market: Market, driver: int, tasks: Ints) -> Bundles:
    """One feasible bundle of one or two tasks, by the same route as `TwoTasks` gives it."""
    corner = Corner(market, driver, tasks)
    bundles = TwoTasks(corner.market).of(0)
    return corner.widened(bundles.take(np.array([len(bundles) - 1])))

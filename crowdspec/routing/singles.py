"""Bundles of one task. Each has one route for each place that it can be collected, so nothing is searched."""

import numpy as np

from crowdspec.base.arrays import Floats, Ints, Ragged
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.travel.base import Travel
from crowdspec.travel.coordinates import CoordinateTravel

# With fewer ways than this, trying them all is quicker than ruling some out.
_WORTH_SIFTING = 500


class Singles:
    """Every way to carry one task alone, to be tried on one trip after another."""

    def __init__(self, market: Market, travel: Travel | None = None, among: Ints | None = None) -> None:
        tasks, wanted = market.tasks, np.ones(len(market.tasks), bool)
        if among is not None:
            wanted = np.isin(np.arange(len(tasks)), among)
        own = np.flatnonzero((tasks.pickup >= 0) & wanted)
        held, depot = np.nonzero(tasks.held_at & wanted[:, None])
        self._tasks, self._trips, self._travel = tasks, market.trips, travel or market.travel
        self._market, self._has_speeds = market, bool((market.trips.speed_factor != 1).any())
        self._task = np.concatenate([own, held]).astype(np.int32)
        self._depot = np.concatenate([np.full(len(own), -1), depot]).astype(np.int32)
        self._pickup = np.concatenate([tasks.pickup[own], market.depots.place[depot]])
        self._minutes, self._distance = self._travel.between(self._pickup, tasks.dropoff[self._task])
        self._rings = None
        if isinstance(self._travel, CoordinateTravel) and len(self._task) > _WORTH_SIFTING:
            self._rings = _Rings(market, self._travel, self._pickup, tasks.dropoff[self._task], self._distance)

    def on(self, trip: int) -> Bundles:
        """The feasible ones. A task that several depots hold may appear once for each."""
        return self._feasible(np.array([trip]), self._rings.near(trip) if self._rings else np.arange(len(self._task)))

    def paired(self, trips: Ints, tasks: Ints) -> Bundles:
        """As `on`, for many trips at once, each with the one task beside it."""
        counts = np.bincount(self._task, minlength=len(self._tasks))
        ways = Ragged.from_sizes(counts, np.argsort(self._task, kind="stable")).take(tasks)
        return self._feasible(trips[ways.owners], ways.values)

    def _feasible(self, trip: Ints, ways: Ints) -> Bundles:
        """`trip` has one entry for all the ways, or one for each."""
        trips, tasks = self._trips, self._tasks
        task, minutes = self._task[ways], self._minutes[ways]
        out_minutes, out_distance = self._travel.between(trips.origin[trip], self._pickup[ways])
        home_minutes, home_distance = self._travel.leg(tasks.dropoff[task], trips.destination[trip])
        if self._has_speeds:
            out_minutes, minutes, home_minutes = (
                leg / trips.speed_factor[trip] for leg in (out_minutes, minutes, home_minutes)
            )
        leaves, fits = np.maximum(trips.start[trip] + out_minutes, tasks.ready[task]), trips.max_tasks[trip] >= 1
        if self._market.has_visit_rules:
            fits = fits & (leaves <= np.minimum(tasks.pickup_latest[task], trips.until[trip]) + TOLERANCE)
            fits &= (tasks.loads[task] <= trips.capacities[trip] + TOLERANCE).all(axis=1) & (
                trips.max_pickup_visits[trip] >= 1
            )
            leaves = leaves + tasks.pickup_service_time[task]
        if self._market.skills:
            fits = fits & ~(tasks.skills[task] & ~self._market.drivers.skills[trips.driver[trip]]).any(axis=1)
        served = np.maximum(leaves + minutes, tasks.earliest[task])
        end = served + tasks.service_time[task] + home_minutes
        detour_time = end - trips.start[trip] - trips.baseline_time[trip]
        detour_distance = out_distance + self._distance[ways] + home_distance - trips.baseline_distance[trip]
        rows = np.flatnonzero(
            np.isfinite(detour_time + detour_distance)
            & fits
            & (end <= trips.end[trip] + TOLERANCE)
            & (served <= tasks.latest[task] + TOLERANCE)
            & (tasks.load[task] <= trips.capacity[trip] + TOLERANCE)
            & (detour_time <= trips.max_detour_time[trip] + TOLERANCE)
            & (detour_distance <= trips.max_detour_distance[trip] + TOLERANCE)
            & (out_minutes + minutes + home_minutes <= trips.max_drive_time[trip] + TOLERANCE)
        )
        task, depot, steps = task[rows], self._depot[ways[rows]], np.arange(len(rows) + 1)
        stops = np.column_stack([np.where(depot < 0, 2 * task, DEPOT_STOP), 2 * task + 1])
        trip = np.broadcast_to(trip, len(ways))[rows]
        return Bundles(
            driver=trips.driver[trip].astype(np.int32),
            tasks=Ragged(steps, task),
            trip=trip.astype(np.int32),
            depot=depot,
            stops=Ragged(2 * steps, stops.ravel()),
            detour_time=detour_time[rows],
            detour_distance=detour_distance[rows],
        )


class _Rings:
    """Rules out far tasks without measuring the way to them.

    Two places are at least as far apart as their distances from a landmark differ. Pickups are sorted by that distance,
    so those that a trip might reach are one slice.
    """

    def __init__(self, market: Market, travel: CoordinateTravel, pickup: Ints, dropoff: Ints, direct: Floats) -> None:
        self._trips = trips = market.trips
        landmark = pickup[[travel.between(pickup[:1], pickup)[1].argmax()]]
        self._ring = travel.between(landmark, np.arange(len(travel.points)))[1]
        self._order = np.argsort(self._ring[pickup], kind="stable")
        self._pickup, self._dropoff = self._ring[pickup[self._order]], self._ring[dropoff[self._order]]
        self._direct = direct[self._order]
        minutes = np.minimum(trips.baseline_time + trips.max_detour_time, trips.max_drive_time)
        minutes = np.minimum(minutes, trips.end - trips.start) * trips.speed_factor
        clock_rounding = 1e-12 * np.abs(trips.start) * trips.speed_factor
        longest = np.minimum(
            (minutes + clock_rounding + TOLERANCE * trips.speed_factor) / travel.minutes_per_distance,
            trips.baseline_distance + trips.max_detour_distance + TOLERANCE,
        )
        self._longest = longest + 1e-6 * (longest + self._ring.max())

    def near(self, trip: int) -> Ints:
        """In rising order, the ways whose route might be short enough."""
        origin, destination = self._ring[self._trips.origin[trip]], self._trips.destination[trip]
        longest = self._longest[trip]
        rows = slice(self._pickup.searchsorted(origin - longest), self._pickup.searchsorted(origin + longest, "right"))
        least = np.abs(self._pickup[rows] - origin) + self._direct[rows]
        if destination >= 0:
            least += np.abs(self._dropoff[rows] - self._ring[destination])
        return np.sort(self._order[rows][least <= longest])

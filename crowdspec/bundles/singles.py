"""Bundles of one task. Each has one route for each place that it can be collected, so nothing is searched."""

import numpy as np

from crowdspec.base.arrays import Ragged
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.travel.base import Travel


class Singles:
    """Every way to carry one task alone, to be tried on one trip after another."""

    def __init__(self, market: Market, travel: Travel | None = None) -> None:
        tasks = market.tasks
        own = np.flatnonzero(tasks.pickup >= 0)
        held, depot = np.nonzero(tasks.held_at)
        self._trips, self._travel = market.trips, travel or market.travel
        self._task = np.concatenate([own, held]).astype(np.int32)
        self._depot = np.concatenate([np.full(len(own), -1), depot]).astype(np.int32)
        self._pickup = np.concatenate([tasks.pickup[own], market.depots.place[depot]])
        self._tasks = tasks.take(self._task)
        self._minutes, self._distance = self._travel.between(self._pickup, self._tasks.dropoff)

    def on(self, trip: int) -> Bundles:
        """The feasible ones. A task that several depots hold may appear once for each."""
        trips, tasks, here = self._trips, self._tasks, np.array([trip])
        out_minutes, out_distance = self._travel.between(trips.origin[here], self._pickup)
        home_minutes, home_distance = self._travel.leg(tasks.dropoff, trips.destination[here])
        served = np.maximum(np.maximum(trips.start[trip] + out_minutes, tasks.ready) + self._minutes, tasks.earliest)
        detour_time = served + tasks.service_time + home_minutes - trips.start[trip] - trips.baseline_time[trip]
        detour_distance = out_distance + self._distance + home_distance - trips.baseline_distance[trip]
        rows = np.flatnonzero(
            np.isfinite(detour_time + detour_distance)
            & (trips.max_tasks[trip] >= 1)
            & (served <= tasks.latest + TOLERANCE)
            & (tasks.load <= trips.capacity[trip] + TOLERANCE)
            & (detour_time <= trips.max_detour_time[trip] + TOLERANCE)
            & (detour_distance <= trips.max_detour_distance[trip] + TOLERANCE)
            & (out_minutes + self._minutes + home_minutes <= trips.max_drive_time[trip] + TOLERANCE)
        )
        task, depot, steps = self._task[rows], self._depot[rows], np.arange(len(rows) + 1)
        stops = np.column_stack([np.where(depot < 0, 2 * task, DEPOT_STOP), 2 * task + 1])
        return Bundles(
            driver=np.full(len(rows), trips.driver[trip], np.int32),
            tasks=Ragged(steps, task),
            trip=np.full(len(rows), trip, np.int32),
            depot=depot,
            stops=Ragged(2 * steps, stops.ravel()),
            detour_time=detour_time[rows],
            detour_distance=detour_distance[rows],
        )

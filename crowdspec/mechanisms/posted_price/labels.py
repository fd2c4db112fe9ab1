"""Labels: routes that grow one drop-off at a time, and are checked without being driven again from the start."""

from dataclasses import dataclass

import numpy as np

from crowdspec.plugin import Columns, Floats, Ints, Market


@dataclass(frozen=True, eq=False)
class PartialRoutes(Columns):
    """Routes under construction, summed up so that one more task is judged without driving them again.

    A task that is ready late delays the whole route, so times are kept as a function of the departure from the pickup
    point: the route ends at the later of departure + `busy` and `not_before`.
    """

    place: Ints
    size: Ints
    load: Floats
    driving: Floats
    distance: Floats
    ready: Floats
    busy: Floats
    not_before: Floats
    leave_by: Floats
    """The last departure that keeps every time window."""

    @classmethod
    def at(cls, place: int) -> "PartialRoutes":
        zero, never = np.zeros(1), np.full(1, np.inf)
        return cls(np.full(1, place), np.zeros(1, np.int64), zero, zero, zero, -never, zero, -never, never)

    def appended(self, market: Market, task: Ints, minutes: Floats, distance: Floats) -> "PartialRoutes":
        """With each `task` after a leg of that length. There must be one route, which all of them extend."""
        tasks = market.tasks
        served = np.maximum(self.not_before + minutes, tasks.earliest[task])
        leave_by = np.minimum(self.leave_by, tasks.latest[task] - self.busy - minutes)
        return PartialRoutes(
            place=tasks.dropoff[task],
            size=np.full(len(task), self.size + 1),
            load=self.load + tasks.load[task],
            driving=self.driving + minutes,
            distance=self.distance + distance,
            ready=np.maximum(self.ready, tasks.ready[task]),
            busy=self.busy + minutes + tasks.service_time[task],
            not_before=served + tasks.service_time[task],
            leave_by=np.where(served <= tasks.latest[task] + Market.TOLERANCE, leave_by, -np.inf),
        )


@dataclass(frozen=True, eq=False)
class Carriers(Columns):
    """The trips that might drive a route, and their way to its pickup point."""

    minutes: Floats
    distance: Floats
    trip: Ints

    def detours(self, market: Market, labels: PartialRoutes, *, wait_unpaid: bool) -> Floats:
        """Minutes of detour, with a row for each route and a column for each carrier; infinite past any limit.

        `wait_unpaid` is for the anonymous driver, who starts when the route's last task is ready.
        """
        trips = market.trips.take(self.trip)
        home_minutes, home_distance = market.travel.leg(labels.place[:, None], trips.destination)
        leaves = np.maximum(trips.start + self.minutes, labels.ready[:, None])
        start = leaves if wait_unpaid else trips.start
        end = np.maximum(leaves + labels.busy[:, None], labels.not_before[:, None]) + home_minutes
        detour_time = end - start - trips.baseline_time
        detour_distance = self.distance + labels.distance[:, None] + home_distance - trips.baseline_distance
        fits = (
            np.isfinite(detour_distance)
            & (leaves <= labels.leave_by[:, None] + Market.TOLERANCE)
            & (labels.size[:, None] <= trips.max_tasks)
            & (labels.load[:, None] <= trips.capacity + Market.TOLERANCE)
            & (detour_time <= trips.max_detour_time + Market.TOLERANCE)
            & (detour_distance <= trips.max_detour_distance + Market.TOLERANCE)
            & (self.minutes + labels.driving[:, None] + home_minutes <= trips.max_drive_time + Market.TOLERANCE)
        )
        return np.where(fits, detour_time, np.inf)

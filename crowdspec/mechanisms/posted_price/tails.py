"""Routes that grow one drop-off at a time."""

from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.agents import Tasks, Trips
from crowdspec.market.columns import Columns
from crowdspec.travel.base import Travel


@dataclass(frozen=True, eq=False)
class Tails(Columns):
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
    def at(cls, place: int) -> "Tails":
        zero, never = np.zeros(1), np.full(1, np.inf)
        return cls(np.full(1, place), np.zeros(1, np.int64), zero, zero, zero, -never, zero, -never, never)

    def appended(self, tasks: Tasks, task: Ints, minutes: Floats, distance: Floats) -> "Tails":
        """With each `task` after a leg of that length. Give one route for all the tasks, or one for each."""
        served = np.maximum(self.not_before + minutes, tasks.earliest[task])
        leave_by = np.minimum(self.leave_by, tasks.latest[task] - self.busy - minutes)
        return Tails(
            place=tasks.dropoff[task],
            size=np.full(len(task), self.size + 1),
            load=self.load + tasks.load[task],
            driving=self.driving + minutes,
            distance=self.distance + distance,
            ready=np.maximum(self.ready, tasks.ready[task]),
            busy=self.busy + minutes + tasks.service_time[task],
            not_before=served + tasks.service_time[task],
            leave_by=np.where(served <= tasks.latest[task] + TOLERANCE, leave_by, -np.inf),
        )


@dataclass(frozen=True, eq=False)
class Carriers(Columns):
    """The trips that might drive a route, and their way to its pickup point."""

    minutes: Floats
    distance: Floats
    trips: Trips

    def detours(self, travel: Travel, tails: Tails, *, wait_unpaid: bool) -> Floats:
        """Minutes of detour, with a row for each route and a column for each carrier; infinite past any limit.

        `wait_unpaid` is for the anonymous driver, who starts when the route's last task is ready.
        """
        trips = self.trips
        home_minutes, home_distance = travel.leg(tails.place[:, None], trips.destination)
        leaves = np.maximum(trips.start + self.minutes, tails.ready[:, None])
        start = leaves if wait_unpaid else trips.start
        end = np.maximum(leaves + tails.busy[:, None], tails.not_before[:, None]) + home_minutes
        detour_time = end - start - trips.baseline_time
        detour_distance = self.distance + tails.distance[:, None] + home_distance - trips.baseline_distance
        fits = (
            np.isfinite(detour_distance)
            & (leaves <= tails.leave_by[:, None] + TOLERANCE)
            & (tails.size[:, None] <= trips.max_tasks)
            & (tails.load[:, None] <= trips.capacity + TOLERANCE)
            & (detour_time <= trips.max_detour_time + TOLERANCE)
            & (detour_distance <= trips.max_detour_distance + TOLERANCE)
            & (self.minutes + tails.driving[:, None] + home_minutes <= trips.max_drive_time + TOLERANCE)
        )
        return np.where(fits, detour_time, np.inf)

"""Algorithm 1 of Macrina et al.: start with the farthest task, and append the nearest that keeps the route feasible."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.agents import Trips
from crowdspec.market.columns import Columns
from crowdspec.mechanisms.posted_price.crowd import Alone, Crowd, ranked
from crowdspec.mechanisms.posted_price.routes import Point, Routes
from crowdspec.run import Run

_NEAREST = 32
_PAIRS_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class _Tails(Columns):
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
    def at(cls, place: int) -> "_Tails":
        zero, never = np.zeros(1), np.full(1, np.inf)
        return cls(np.full(1, place), np.zeros(1, np.int64), zero, zero, zero, -never, zero, -never, never)


@dataclass(frozen=True, eq=False)
class _Carriers(Columns):
    """The trips that might drive a route, and their way to its pickup point."""

    minutes: Floats
    distance: Floats
    trips: Trips


def greedy_routes(crowd: Crowd, alone: Alone, run: Run) -> Routes:
    """Disjoint routes that carry every task that fits one. Once time is up, the tasks left are posted singly."""
    builder = Builder(crowd, alone.fits, run)
    built = Routes.joined([builder.routes(point) for point in alone.home.points(crowd.market)])
    built = built.take(crowd.can_drive(built))
    left = alone.fits.copy()
    left[built.tasks.values] = False
    return Routes.joined([built, alone.home.take(left)])


class Builder:
    """Where the spec has drivers, a route grows only while a driver not needed for an earlier one could drive it."""

    def __init__(self, crowd: Crowd, fits_alone: Bools, run: Run) -> None:
        self._crowd, self._fits_alone, self._run = crowd, fits_alone, run
        self._tasks, self._travel = crowd.market.tasks, crowd.market.travel
        self._is_needed = np.zeros(len(crowd.market.drivers) + 1, bool)

    def routes(self, point: Point) -> Routes:
        carriers, waiting = self._carriers(point.place), np.ones(len(point.tasks), bool)
        distance = self._travel.between(np.full(1, point.place), self._tasks.dropoff[point.tasks])[1]
        orders: list[list[int]] = []
        for seed in np.argsort(-ranked(distance), kind="stable"):
            if self._run.expired:
                break
            if waiting[seed] and self._fits_alone[point.tasks[seed]]:
                self._run.progress(f"Building bundles: {len(orders):,} so far")
                orders.append(self._grow(point, seed, waiting, carriers))
        return Routes.of(point.depot, orders)

    def _carriers(self, place: int) -> _Carriers:
        if not self._crowd.has_drivers:
            return _Carriers(np.zeros(1), np.zeros(1), self._crowd.anonymous.trips)
        trips = self._crowd.market.trips
        return _Carriers(*self._travel.between(trips.origin, np.full(1, place)), trips)

    def _grow(self, point: Point, seed: int, waiting: Bools, carriers: _Carriers) -> list[int]:
        """One route. Its tasks are struck from `waiting`."""
        tail, order = _Tails.at(point.place), []
        carriers = carriers.take(~self._is_needed[carriers.trips.driver])
        choices = np.full(1, seed)
        while len(carriers) and (step := self._nearest(tail, point.tasks[choices], carriers)):
            chosen, tail, carriers = step
            order.append(point.tasks[choices[chosen]])
            waiting[choices[chosen]] = False
            choices = np.flatnonzero(waiting)
            if tail.size[0] >= carriers.trips.max_tasks.max() or self._run.expired:
                break
        if order and self._crowd.has_drivers:
            self._is_needed[carriers.trips.driver[0]] = True
        waiting[seed] = False
        return order or [point.tasks[seed]]

    def _nearest(self, tail: _Tails, choices: Ints, carriers: _Carriers) -> tuple[int, _Tails, _Carriers] | None:
        """The nearest choice that fits, the route with it, and who could drive that, with the least detour first."""
        minutes, distance = self._travel.between(tail.place, self._tasks.dropoff[choices])
        for rows in _nearest_first(minutes, distance, max(_NEAREST, _PAIRS_AT_ONCE // len(carriers))):
            longer = self._appended(tail, choices[rows], minutes[rows], distance[rows])
            detour = self._detours(longer, carriers)
            if len(fitting := np.flatnonzero(np.isfinite(detour).any(axis=1))):
                best = detour[fitting[0]]
                able = np.argsort(best, kind="stable")[: np.isfinite(best).sum()]
                return int(rows[fitting[0]]), longer.take(fitting[:1]), carriers.take(able)
        return None

    def _appended(self, tail: _Tails, task: Ints, minutes: Floats, distance: Floats) -> _Tails:
        tasks = self._tasks
        served = np.maximum(tail.not_before + minutes, tasks.earliest[task])
        leave_by = np.minimum(tail.leave_by, tasks.latest[task] - tail.busy - minutes)
        return _Tails(
            place=tasks.dropoff[task],
            size=np.full(len(task), tail.size[0] + 1),
            load=tail.load + tasks.load[task],
            driving=tail.driving + minutes,
            distance=tail.distance + distance,
            ready=np.maximum(tail.ready, tasks.ready[task]),
            busy=tail.busy + minutes + tasks.service_time[task],
            not_before=served + tasks.service_time[task],
            leave_by=np.where(served <= tasks.latest[task] + TOLERANCE, leave_by, -np.inf),
        )

    def _detours(self, tails: _Tails, carriers: _Carriers) -> Floats:
        """Minutes of detour, with a row for each route and a column for each carrier; infinite past any limit."""
        trips = carriers.trips
        home_minutes, home_distance = self._travel.leg(tails.place[:, None], trips.destination)
        leaves = np.maximum(trips.start + carriers.minutes, tails.ready[:, None])
        start = trips.start if self._crowd.has_drivers else leaves
        end = np.maximum(leaves + tails.busy[:, None], tails.not_before[:, None]) + home_minutes
        detour_time = end - start - trips.baseline_time
        detour_distance = carriers.distance + tails.distance[:, None] + home_distance - trips.baseline_distance
        fits = (
            np.isfinite(detour_distance)
            & (leaves <= tails.leave_by[:, None] + TOLERANCE)
            & (tails.size[:, None] <= trips.max_tasks)
            & (tails.load[:, None] <= trips.capacity + TOLERANCE)
            & (detour_time <= trips.max_detour_time + TOLERANCE)
            & (detour_distance <= trips.max_detour_distance + TOLERANCE)
            & (carriers.minutes + tails.driving[:, None] + home_minutes <= trips.max_drive_time + TOLERANCE)
        )
        return np.where(fits, detour_time, np.inf)


def _nearest_first(minutes: Floats, distance: Floats, batch: int) -> Iterator[Ints]:
    """The reachable choices in batches. One of the nearest few usually fits, so the rest are sorted only if need be."""
    rank = np.where(np.isfinite(minutes), ranked(distance), np.inf)
    near = rank <= (np.partition(rank, _NEAREST)[_NEAREST] if len(rank) > _NEAREST else np.inf)
    for among in (near, ~near):
        rows = np.flatnonzero(among & np.isfinite(rank))
        rows = rows[np.argsort(rank[rows], kind="stable")]
        for first in range(0, len(rows), batch):
            yield rows[first : first + batch]

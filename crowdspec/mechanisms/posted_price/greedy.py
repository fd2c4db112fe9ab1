"""Algorithm 1 of Macrina et al.: start with the farthest task, and append the nearest that keeps the route feasible."""

from collections.abc import Iterator

import numpy as np

from crowdspec.mechanisms.posted_price.crowd import Alone, Crowd, ranked
from crowdspec.mechanisms.posted_price.labels import Carriers, PartialRoutes
from crowdspec.mechanisms.posted_price.routes import Point, PostedRoutes
from crowdspec.plugin import Bools, Floats, Ints, Run, drive

_NEAREST = 32
_PAIRS_AT_ONCE = 2**16


def greedy_routes(crowd: Crowd, alone: Alone, run: Run) -> PostedRoutes:
    """Disjoint routes that carry every task that fits one. Once time is up, the tasks left are posted singly."""
    builder = Builder(crowd, alone.fits, run)
    built = PostedRoutes.joined([builder.routes(point) for point in alone.home.points(crowd.market)])
    built = built.take(crowd.can_drive(built))
    left = alone.fits.copy()
    left[built.tasks.values] = False
    return PostedRoutes.joined([built, alone.home.take(left)])


class Builder:
    """Where the spec has drivers, a route grows only while a driver not needed for an earlier one could drive it."""

    def __init__(self, crowd: Crowd, fits_alone: Bools, run: Run) -> None:
        self._crowd, self._fits_alone, self._run = crowd, fits_alone, run
        self._market = market = crowd.market if crowd.has_drivers else crowd.anonymous
        self._tasks, self._trips, self._travel = market.tasks, market.trips, market.travel
        self._is_needed = np.zeros(len(crowd.market.drivers) + 1, bool)
        has_shifts = np.isfinite(self._trips.end).any() or (self._trips.speed_factor != 1).any()
        self._is_plain = not (market.has_visit_rules or market.skills or has_shifts)

    def routes(self, point: Point) -> PostedRoutes:
        carriers, waiting = self._carriers(point.place), np.ones(len(point.tasks), bool)
        distance = self._travel.between(np.full(1, point.place), self._tasks.dropoff[point.tasks])[1]
        orders: list[list[int]] = []
        for seed in np.argsort(-ranked(distance), kind="stable"):
            if self._run.expired:
                break
            if waiting[seed] and self._fits_alone[point.tasks[seed]]:
                self._run.progress(f"Building bundles: {len(orders):,} so far")
                orders.append(self._grow(point, seed, waiting, carriers))
        return PostedRoutes.of(point.depot, orders)

    def _carriers(self, place: int) -> Carriers:
        if not self._crowd.has_drivers:
            return Carriers(np.zeros(1), np.zeros(1), np.zeros(1, np.int64))
        return Carriers(*self._travel.between(self._trips.origin, np.full(1, place)), np.arange(len(self._trips)))

    def _grow(self, point: Point, seed: int, waiting: Bools, carriers: Carriers) -> list[int]:
        """One route. Its tasks are struck from `waiting`."""
        label = PartialRoutes.at(point.place)
        order: list[int] = []
        carriers = carriers.take(~self._is_needed[self._trips.driver[carriers.trip]])
        choices = np.full(1, seed)
        while len(carriers) and (step := self._nearest(label, (point.depot, order), point.tasks[choices], carriers)):
            chosen, label, carriers = step
            order.append(point.tasks[choices[chosen]])
            waiting[choices[chosen]] = False
            choices = np.flatnonzero(waiting)
            if label.size[0] >= self._trips.max_tasks[carriers.trip].max() or self._run.expired:
                break
        if order and self._crowd.has_drivers:
            self._is_needed[self._trips.driver[carriers.trip[0]]] = True
        waiting[seed] = False
        return order or [point.tasks[seed]]

    def _nearest(
        self, label: PartialRoutes, route: tuple[int, list[int]], choices: Ints, carriers: Carriers
    ) -> tuple[int, PartialRoutes, Carriers] | None:
        """The nearest choice that fits, the route with it, and who could drive that, with the least detour first."""
        minutes, distance = self._travel.between(label.place, self._tasks.dropoff[choices])
        for rows in _nearest_first(minutes, distance, max(_NEAREST, _PAIRS_AT_ONCE // len(carriers) * self._is_plain)):
            longer = label.appended(self._market, choices[rows], minutes[rows], distance[rows])
            if self._is_plain:
                detour = carriers.detours(self._market, longer, wait_unpaid=not self._crowd.has_drivers)
            else:
                detour = self._driven_detours(*route, choices[rows], carriers)
            if len(fitting := np.flatnonzero(np.isfinite(detour).any(axis=1))):
                best = detour[fitting[0]]
                able = np.argsort(best, kind="stable")[: np.isfinite(best).sum()]
                return int(rows[fitting[0]]), longer.take(fitting[:1]), carriers.take(able)
        return None

    def _driven_detours(self, depot: int, order: list[int], choices: Ints, carriers: Carriers) -> Floats:
        """As `Carriers.detours`, under the rules that only the route evaluator knows."""
        routes = PostedRoutes.of(depot, [[*order, task] for task in choices.tolist()])
        routes = routes.take(np.repeat(np.arange(len(choices)), len(carriers)))
        if self._crowd.has_drivers:
            driven = drive(self._market, np.tile(carriers.trip, len(choices)), routes.stops(), routes.depot)
        else:
            driven = self._crowd.drive(routes)[1]
        return np.where(driven.feasible, driven.bundles.detour_time, np.inf).reshape(len(choices), len(carriers))


def _nearest_first(minutes: Floats, distance: Floats, batch: int) -> Iterator[Ints]:
    """The reachable choices in batches. One of the nearest few usually fits, so the rest are sorted only if need be."""
    rank = np.where(np.isfinite(minutes), ranked(distance), np.inf)
    near = rank <= (np.partition(rank, _NEAREST)[_NEAREST] if len(rank) > _NEAREST else np.inf)
    for among in (near, ~near):
        rows = np.flatnonzero(among & np.isfinite(rank))
        rows = rows[np.argsort(rank[rows], kind="stable")]
        for first in range(0, len(rows), batch):
            yield rows[first : first + batch]

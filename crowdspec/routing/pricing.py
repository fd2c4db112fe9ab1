"""Pricing: each driver's bundles of the greatest reduced value, found without listing the rest."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints, Ragged
from crowdspec.base.limits import TASKS_WITHIN_REACH
from crowdspec.market.bundles import Bundles
from crowdspec.routing.bounds import greatest_sums
from crowdspec.routing.completion import completion_of, room_units
from crowdspec.routing.lane import NO_LIMIT, Completion, Lane, RowCuts
from crowdspec.routing.pieces import Pieces
from crowdspec.routing.problem import DESTINATION, ORIGIN
from crowdspec.routing.router import Router, Tables
from crowdspec.routing.search import search
from crowdspec.routing.singles import Singles
from crowdspec.run import Run

HELD_BYTES = 400 * 2**20
"""Lanes are kept between passes up to this size. The rest are built again in each."""
TABLE_WORK = 3e8
"""The most additions that a completion table may cost for each lane that it serves, up to ten."""
ADDITIONS_A_STEP = 25
SHORTLIST = 200
"""Of a trip with more tasks in reach than can be searched, this many of the best are."""
BATCH = 8
"""Lanes that one thread takes at a time."""


@dataclass(frozen=True, eq=False)
class Way:
    """A lane, and how its routes translate into the market's."""

    trip: int
    tasks: Ints
    depots: Ints
    lane: Lane
    is_reversed: bool = False
    """Whether the lane runs from the destination back to the depot, so that all of a depot's trips end at one place."""
    distance_before: float = 0.0
    room: int = -1
    """In the completion tables of its family."""


@dataclass(frozen=True, eq=False)
class Family:
    """Ways from one depot that have the same tasks and the same end, and so can share completion tables."""

    ways: Sequence[Way]
    units: Ints | None = None
    """None where there are no tables."""


@dataclass(frozen=True, eq=False)
class Query:
    """What one pass looks for."""

    pieces: Pieces
    floor: Floats
    """For each driver, the value of the pieces that a bundle must exceed. A driver is skipped where it is infinite."""
    keep: int = 0
    """About how many of each trip's best are wanted, or 0 for all."""
    width: int = 0
    """Of the beam, or 0 for none."""
    cuts: RowCuts | None = None
    available: Bools | None = None
    """The tasks that may be used."""
    limits: Floats | None = None
    """Beside its own: each driver's most tasks, detour time and detour distance, as three rows."""


@dataclass(frozen=True, eq=False)
class Priced:
    bundles: Bundles
    """A bundle may be here once for each trip and depot. A beam may have missed its best route."""
    ceiling: Floats
    """For each driver: on no route that was missed do the pieces exceed this. It is never below the floor."""
    steps: int


class Pricing:
    """Holds the lanes of every trip. Several threads may search them at once."""

    def __init__(self, router: Router, pieces: Pieces, allowed: Callable[[int], Bools | None], run: Run) -> None:
        self.router, self._allowed = router, allowed
        market = self._market = router.market
        self._singles = Singles(market)
        self._families: list[Family] = []
        self._unheld: list[int] = []
        reach = [np.empty(0, np.int32)] * len(market.trips)
        from_depots: dict[tuple[int, int, int, float], list[tuple[int, Ints]]] = defaultdict(list)
        kind, held = pieces.kinds(), 0
        for trip, driver in enumerate(market.trips.driver.tolist()):
            tasks, depots = self._within_reach(trip) if held < HELD_BYTES and not run.expired else (None, None)
            if tasks is None or depots is None or self._is_direct(trip, tasks, depots):
                self._unheld.append(trip)
            elif len(tasks):
                reach[trip] = tasks
                held += 160 * len(tasks) + (0 if router.shared else 64 * len(tasks) ** 2)
                if (market.tasks.pickup[tasks] >= 0).any():
                    self._families.append(Family([Way(trip, tasks, depots, router.lane(trip, tasks, depots))]))
                    continue
                destination = int(market.trips.destination[trip])
                end = -2 if destination >= 0 and self._never_waits(trip, tasks) else destination
                for depot in depots.tolist():
                    from_depots[depot, end, kind[driver], market.trips.speed_factor[trip]].append(
                        (trip, tasks[market.tasks.held_at[tasks, depot]])
                    )
        self._reach = Ragged.from_sizes(np.array([len(own) for own in reach]), np.concatenate(reach, dtype=np.int32))
        for (depot, end, _, _), trips in from_depots.items():
            union = len(np.unique(np.concatenate([tasks for _, tasks in trips])))
            is_shared = union**2 <= sum(len(tasks) ** 2 for _, tasks in trips) and union <= TASKS_WITHIN_REACH
            for group in [trips] if is_shared else [[one] for one in trips]:
                self._families.append(self._family(depot, group, len(pieces), is_reversed=end == -2))

    def search(self, query: Query, run: Run, *, threads: bool = True) -> Priced:
        """One pass over the drivers whose floor is finite."""
        driver_of, wanted = self._market.trips.driver, np.isfinite(query.floor)
        kind = query.pieces.kinds()
        jobs: list[tuple[Family | None, Sequence[Way] | Sequence[int]]] = []
        plain: list[Way] = []
        for family in self._families:
            ways = [way for way in family.ways if wanted[driver_of[way.trip]]]
            if family.units is None:
                plain += ways
            for alike in np.unique([kind[driver_of[way.trip]] for way in ways]) if family.units is not None else ():
                jobs.append((family, [way for way in ways if kind[driver_of[way.trip]] == alike]))
        unheld = [trip for trip in self._unheld if wanted[driver_of[trip]]]
        jobs += [
            (None, some[first : first + BATCH]) for some in (plain, unheld) for first in range(0, len(some), BATCH)
        ]

        def work(job: tuple[Family | None, Sequence[Way] | Sequence[int]]) -> list[tuple[int, Bundles, float, int]]:
            family, ways = job
            tables, steps = Completion.none(), 0
            if family and isinstance(first := ways[0], Way) and not run.expired:
                tables = self._tables(family, first, query)
                steps = tables.best.size * len(first.tasks) // ADDITIONS_A_STEP
            found = [
                self._of_trip(way, query, run) if isinstance(way, int) else self._of_way(way, tables, query, run)
                for way in ways
            ]
            return [*found, (-1, Bundles.empty(), -np.inf, steps)]

        parts, steps, ceiling = [Bundles.empty()], 0, np.append(query.floor, -np.inf)
        for found in run.map(work, jobs) if threads and len(jobs) > 1 else map(work, jobs):
            for driver, bundles, most, taken in found:
                ceiling[driver], steps = max(ceiling[driver], most), steps + taken
                if len(bundles):
                    parts.append(bundles)
        return Priced(Bundles.concatenate(parts), ceiling[:-1], steps)

    def most_within_reach(self, amount: Floats) -> Floats:
        """For each driver, no bundle's tasks add up to more of this column."""
        trips, most = self._market.trips, np.zeros(len(self._market.drivers))
        room = np.minimum(trips.max_tasks, len(amount)).astype(np.int64)
        sums = greatest_sums(self._reach.starts, self._reach.values, np.ascontiguousarray(amount), room)
        if self._unheld:
            sums[self._unheld] = np.append(0.0, np.cumsum(np.sort(np.maximum(amount, 0.0))[::-1]))[room[self._unheld]]
        np.maximum.at(most, trips.driver, sums)
        return most

    def _of_way(self, way: Way, tables: Completion, query: Query, run: Run) -> tuple[int, Bundles, float, int]:
        trips, lane = self._market.trips, way.lane
        driver = int(trips.driver[way.trip])
        if run.expired:
            return driver, Bundles.empty(), np.inf, 0
        if query.available is not None:
            lane = lane._replace(options=lane.options[query.available[way.tasks[lane.options]]])
        minutes = lane.start / lane.speed - trips.start[way.trip] - trips.baseline_time[way.trip]
        distance = way.distance_before - trips.baseline_distance[way.trip]
        if query.limits is not None:
            count, time, length = query.limits[:, driver] + self._market.TOLERANCE
            end_by, farthest = (
                min(lane.end_by, lane.start + (time - minutes) * lane.speed),
                min(lane.max_distance, length - distance),
            )
            lane = lane._replace(max_tasks=int(min(lane.max_tasks, count)), end_by=end_by, max_distance=farthest)
        trims = (
            len(way.depots) == 1
            and bool(lane.from_depot.all())
            and self._never_waits(way.trip, way.tasks, or_is_late=False)
        )
        prizes = query.pieces.prizes(
            driver, way.tasks, lane, (minutes, distance), tables, way.room, query.cuts, trims=trims
        )
        if prizes.room < 0 and not lane.minds_distance and prizes.per_distance.any():
            lane = lane._replace(minds_distance=True)
        found = search(lane, run.stop, prizes, float(query.floor[driver]), query.keep, query.width)
        routes = found.routes
        if not len(routes.end):
            return driver, Bundles.empty(), found.ceiling, found.steps
        if way.is_reversed:
            nodes = routes.nodes
            first, position = nodes.starts[nodes.owners], nodes.positions
            values = nodes.values[first + (-position % nodes.sizes[nodes.owners])]
            routes = replace(routes, nodes=Ragged(nodes.starts, values), distance=routes.distance + way.distance_before)
        return driver, self.router.bundles(way.trip, way.tasks, way.depots, routes), found.ceiling, found.steps

    def _of_trip(self, trip: int, query: Query, run: Run) -> tuple[int, Bundles, float, int]:
        """A trip whose lane is not held, since it is too large, or needs none."""
        market = self._market
        driver = int(market.trips.driver[trip])
        if run.expired:
            return driver, Bundles.empty(), np.inf, 0
        tasks, depots = self._within_reach(trip, query.available) if market.trips.max_tasks[trip] > 1 else (None, None)
        if tasks is not None and depots is not None and not self._is_direct(trip, tasks, depots):
            way = Way(trip, tasks, depots, self.router.lane(trip, tasks, depots))
            _, bundles, ceiling, steps = self._of_way(way, Completion.none(), query, run)
            return driver, bundles, ceiling, steps + 4 * len(tasks) ** 2 * (self.router.shared is None)
        alone = self._singles.on(trip)
        for usable in (self._allowed(trip), query.available):
            alone = alone if usable is None else alone.take(usable[alone.tasks.values])
        value = query.pieces.of_singles(driver, alone)
        count = SHORTLIST if tasks is not None else query.keep or len(value)
        order = np.argsort(-value, kind="stable")
        if tasks is None or depots is None:
            rows = order[:count][value[order[:count]] > query.floor[driver]]
            return driver, alone.take(rows), float(value[order[count : count + 1]].max(initial=-np.inf)), 8 * len(value)
        best = np.unique(alone.tasks.values[order[:count]])
        way = Way(trip, best, depots, self.router.lane(trip, best, depots))
        _, bundles, _, steps = self._of_way(way, Completion.none(), query, run)
        return driver, bundles, np.inf, steps + 8 * len(value) + 4 * len(best) ** 2

    def _within_reach(self, trip: int, available: Bools | None = None) -> tuple[Ints, Ints]:
        tasks, depots = self.router.within_reach(trip)
        for usable in (self._allowed(trip), available):
            tasks = tasks if usable is None else tasks[usable[tasks]]
        return tasks, depots

    def _is_direct(self, trip: int, tasks: Ints, depots: Ints) -> bool:
        """Whether the trip's tasks are tried one by one: it can carry no more, or has too many for a search."""
        return bool(self._market.trips.max_tasks[trip] <= 1 or len(tasks) + len(depots) // 2 > TASKS_WITHIN_REACH)

    def _never_waits(self, trip: int, tasks: Ints, *, or_is_late: bool = True) -> bool:
        columns, start = self._market.tasks, self._market.trips.start[trip]
        if columns.pickup_service_time[tasks].any():
            return False
        closes = np.minimum(
            columns.latest[tasks], np.minimum(columns.pickup_latest[tasks], self._market.trips.until[trip])
        )
        is_open = (columns.ready[tasks] <= start).all() and (columns.earliest[tasks] <= start).all()
        return bool(is_open and not (or_is_late and np.isfinite(closes).any()))

    def _family(self, depot: int, trips: list[tuple[int, Ints]], pieces: int, *, is_reversed: bool) -> Family:
        router, depots = self.router, np.array([depot])
        tasks = np.unique(np.concatenate([own for _, own in trips]))
        if not len(tasks):
            return Family([])
        places = np.unique(np.concatenate([router.places(trip, tasks, depots) for trip, _ in trips]))
        tables = router.tables_among(places)
        backwards = _transposed(tables) if is_reversed else None
        ways = []
        for trip, own in trips:
            lane = router.lane(trip, tasks, depots, (places, tables))
            options = np.searchsorted(tasks, own).astype(np.int16)
            way = Way(trip, tasks, depots, lane._replace(options=options, max_tasks=_most_tasks(lane, options)))
            if way.lane.max_tasks and np.isfinite(_first_leg(lane)).all():
                ways.append(_reversed(way, backwards) if backwards else way)
        if not ways or max(way.lane.max_tasks for way in ways) < 3:
            return Family(ways)
        capacity, count = (np.array([getattr(way.lane, name) for way in ways]) for name in ("capacity", "max_tasks"))
        units, room = room_units(self._market.tasks.load[tasks], capacity, count)
        if pieces * room.max() * len(tasks) ** 2 > TABLE_WORK * min(len(ways), 10):
            return Family(ways)
        return Family([replace(way, room=int(own)) for way, own in zip(ways, room, strict=True)], units)

    def _tables(self, family: Family, way: Way, query: Query) -> Completion:
        assert family.units is not None
        pieces, driver = query.pieces, int(self._market.trips.driver[way.trip])
        prize = pieces.task_prizes(driver, way.tasks)
        if query.available is not None:
            prize[:, ~query.available[way.tasks]] = -np.inf
        room = max(way.room for way in family.ways)
        return completion_of(
            way.lane, prize, pieces.per_minute[driver] / way.lane.speed, pieces.per_distance[driver], family.units, room
        )


def _first_leg(lane: Lane) -> tuple[float, float]:
    """The minutes and the distance from the origin to the lane's one depot."""
    return float(lane.minutes[lane.at[ORIGIN], lane.at[-1]]), float(lane.distances[lane.at[ORIGIN], lane.at[-1]])


def _most_tasks(lane: Lane, options: Ints) -> int:
    """No more tasks than this fit a depot's lane, if each is as light, and as near to another stop, as any."""
    most, stops = min(lane.max_tasks, len(options)), lane.at[3 + 2 * options.astype(np.int64)]
    uses = [(lane.load[options], lane.capacity)]
    limits = (lane.minutes, min(lane.end_by - lane.start, lane.max_drive_time)), (lane.distances, lane.max_distance)
    for table, limit in limits:
        if limit < NO_LIMIT / 2 and len(options):
            legs = table[np.ix_(stops, stops)]
            np.fill_diagonal(legs, table[lane.at[-1], stops])
            uses.append((legs.min(axis=0), limit))
    return min(most, *(int(np.count_nonzero(np.cumsum(np.sort(use)) <= limit * (1 + 1e-12))) for use, limit in uses))


def _transposed(tables: Tables) -> Tables:
    turned = {id(table): np.ascontiguousarray(table.T) for table in tables}
    minutes, distances, least_minutes, least_distances = (turned[id(table)] for table in tables)
    return minutes, distances, least_minutes, least_distances


def _reversed(way: Way, backwards: Tables) -> Way:
    """With no time windows a route is as long from its end, where the search knows the driver, back to the depot."""
    lane, at = way.lane, way.lane.at.copy()
    minutes, distance = _first_leg(lane)
    at[[ORIGIN, -1, DESTINATION]] = lane.at[[DESTINATION, DESTINATION, -1]]
    turned = lane._replace(
        minutes=backwards[0],
        distances=backwards[1],
        least_minutes=backwards[2],
        least_distances=backwards[3],
        at=at,
        home=np.array([table[at, at[DESTINATION]] for table in backwards]),
        start=lane.start + minutes,
        max_drive_time=lane.max_drive_time - minutes,
        max_distance=lane.max_distance - distance,
        free=lane.free - lane.distance_weight * distance,
    )
    return replace(way, lane=turned, is_reversed=True, distance_before=distance)

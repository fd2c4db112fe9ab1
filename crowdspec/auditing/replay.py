"""Feasibility: an allocation checked against the spec's rules, stop by stop.

It shares no code with the routing or the timetable, so that a fault in them cannot hide itself.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from crowdspec.design.allocating import broken_row, underpayment
from crowdspec.design.games import tasks_in_words
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.market.sources import RULES
from crowdspec.outcome.allocation import Allocation

# Wider than the language's tolerance, since sums taken in another order round differently.
_SLACK = 1e-7


@dataclass(frozen=True)
class _Trip:
    origin: int
    destination: int
    start: float
    baseline_time: float
    baseline_distance: float
    rules: dict[str, float]
    until: float = math.inf
    end: float = math.inf
    speed: float = 1.0


class Replay:
    """Checks allocations of one market. `check_time` is called between routes, and may raise to end the work."""

    def __init__(self, market: Market, check_time: Callable[[], None] = lambda: None) -> None:
        self._market, self._check_time = market, check_time
        self._sound: set[tuple[object, ...]] = set()
        """Routes already replayed. A lie changes few of a large market's."""

    def fault(self, allocation: Allocation) -> str | None:
        """In words, a reason why the allocation could not be carried out."""
        checks = (_malformed, _unbid, _oversized, _broken_constraints, _underpaid)
        fault = next((fault for check in checks for fault in check(self._market, allocation)), None)
        return fault or self.route_fault(allocation.bundles)

    def route_fault(self, bundles: Bundles) -> str | None:
        """The first route's fault, if any. With drivers in the market, only an anonymous route's order is checked."""
        market = self._market
        rows = np.flatnonzero((bundles.tasks.sizes > 0) & ((bundles.trip >= 0) | (bundles.stops.sizes > 0)))
        facts = np.array([bundles.driver, bundles.trip, bundles.depot, bundles.detour_time, bundles.detour_distance]).T
        for row in rows.tolist():
            route = facts[row].tobytes(), *bundles.tasks[row].tolist(), None, *bundles.stops[row].tolist()
            if route in self._sound:
                continue
            self._check_time()
            fault = _order_fault(market, bundles, row)
            if not fault and (bundles.driver[row] >= 0 or not len(market.drivers)):
                fault = next(_driving_faults(market, bundles, row), None)
            if fault:
                who, load = carrier(market, bundles, row), load_in_words(market, bundles, row)
                return f"The route of {who} with {load} {fault}"
            self._sound.add(route)
        return None


def carrier(market: Market, bundles: Bundles, row: int) -> str:
    driver = bundles.driver[row]
    return f"driver {market.drivers.ids[driver]}" if driver >= 0 else "an anonymous driver"


def load_in_words(market: Market, bundles: Bundles, row: int) -> str:
    return tasks_in_words(market.tasks.ids.names(bundles.tasks[row]))


def _over(value: float, limit: float) -> bool:
    return value > limit + _SLACK * max(1.0, abs(limit) * 1e-3)


def _malformed(market: Market, allocation: Allocation) -> Iterator[str]:
    bundles = allocation.bundles
    if len(allocation.pay) != len(bundles) or not np.isfinite(allocation.pay).all():
        yield "A bundle has no finite pay"
    if not ((allocation.accepted >= 0) & (allocation.accepted <= 1 + _SLACK)).all():
        yield "An accept_probability is not between 0 and 1"
    named = bundles.driver[bundles.driver >= 0]
    for what, used, ids in (("task", bundles.tasks.values, market.tasks.ids), ("driver", named, market.drivers.ids)):
        if ((used < 0) | (used >= len(ids))).any():
            yield f"A bundle has a {what} that the market does not have"
        for twice in np.flatnonzero(np.bincount(used) > 1):
            yield f"The result uses {what} {ids[twice]} twice"


def _underpaid(market: Market, allocation: Allocation) -> Iterator[str]:
    if fault := underpayment(market, allocation):
        yield f"The mechanism {fault}"


def _unbid(market: Market, allocation: Allocation) -> Iterator[str]:
    if market.bids is None:
        return
    bundles, offered = allocation.bundles, market.bids.bundles
    offered = offered.take(np.isin(offered.driver, bundles.driver))
    known = {(driver, frozenset(tasks.tolist())) for driver, tasks in zip(offered.driver, offered.tasks, strict=True)}
    for row, tasks in enumerate(bundles.tasks):
        if (bundles.driver[row], frozenset(tasks.tolist())) not in known:
            yield f"There is no bid by {carrier(market, bundles, row)} for {load_in_words(market, bundles, row)}"


def _oversized(market: Market, allocation: Allocation) -> Iterator[str]:
    """A message for each bundle over `max_tasks`, which applies even where there is no route."""
    bundles, most = allocation.bundles, np.zeros(len(market.drivers) + 1)
    np.maximum.at(most, market.trips.driver, market.trips.max_tasks)
    most[-1] = market.rules.max_tasks or math.inf
    for row in np.flatnonzero(bundles.tasks.sizes > most[bundles.driver]).tolist():
        who, load = carrier(market, bundles, row), load_in_words(market, bundles, row)
        yield f"The result gives {who} {load}, where max_tasks is {most[bundles.driver[row]]:g}"


def _broken_constraints(market: Market, allocation: Allocation) -> Iterator[str]:
    if broken := broken_row(market, allocation):
        yield f"The result breaks {broken}"


def _order_fault(market: Market, bundles: Bundles, row: int) -> str | None:
    """Whether the stops collect each task once and then deliver it, on one of the driver's own trips."""
    tasks, stops, depot = market.tasks, bundles.stops[row].tolist(), bundles.depot[row]
    trip, driver = bundles.trip[row], bundles.driver[row]
    if driver >= 0 and not (0 <= trip < len(market.trips) and market.trips.driver[trip] == driver):
        return "is not on a trip of that driver"
    expected = set()
    for task in bundles.tasks[row].tolist():
        collection = 2 * task if tasks.pickup[task] >= 0 else DEPOT_STOP
        expected |= {collection, 2 * task + 1}
        if collection == DEPOT_STOP and (depot < 0 or not tasks.held_at[task, depot]):
            return f"visits no depot that holds task {tasks.ids[task]}"
        if collection not in stops or 2 * task + 1 not in stops[stops.index(collection) :]:
            return f"does not collect task {tasks.ids[task]} and then deliver it"
    return "makes a stop twice, or for a task that it does not carry" if len(stops) > len(expected) else None


def _trip_of(market: Market, bundles: Bundles, row: int, first_stop: int) -> _Trip:
    """An anonymous driver starts at the first stop, once every parcel is ready, and ends at the last."""
    trips, trip = market.trips, bundles.trip[row]
    capacities = [f"capacity_{measure}" for measure in market.measures]
    if bundles.driver[row] < 0:
        rules = {rule: market.rules.limit(rule) for rule in (*RULES, *capacities)}
        return _Trip(first_stop, -1, market.tasks.ready[bundles.tasks[row]].max(initial=0.0), 0.0, 0.0, rules)
    baseline = trips.start[trip], trips.baseline_time[trip], trips.baseline_distance[trip]
    rules = {rule: getattr(trips, rule)[trip] for rule in RULES} | dict(
        zip(capacities, trips.capacities[trip], strict=True)
    )
    shift = trips.until[trip], trips.end[trip], trips.speed_factor[trip]
    return _Trip(trips.origin[trip], trips.destination[trip], *baseline, rules, *shift)


def _place(market: Market, stop: int, depot: int) -> int:
    if stop == DEPOT_STOP:
        return int(market.depots.place[depot])
    return int((market.tasks.dropoff if stop % 2 else market.tasks.pickup)[stop // 2])


def _driving_faults(market: Market, bundles: Bundles, row: int) -> Iterator[str]:
    tasks, stops, carried = market.tasks, bundles.stops[row].tolist(), bundles.tasks[row].tolist()
    places = [_place(market, stop, bundles.depot[row]) for stop in stops]
    trip = _trip_of(market, bundles, row, places[0])
    path = np.array([trip.origin, *places, *([trip.destination] if trip.destination >= 0 else [])])
    minutes, distances = (measure.tolist() for measure in market.travel.between(path[:-1], path[1:]))
    if not math.isfinite(sum(minutes) + sum(distances)):
        yield "has a leg that cannot be driven"
    minutes, driver = [leg / trip.speed for leg in minutes], bundles.driver[row]
    for task in carried if driver >= 0 else ():
        for skill in np.flatnonzero(tasks.skills[task] & ~market.drivers.skills[driver]):
            yield f"needs the skill {market.skills[skill]} for task {tasks.ids[task]}"
    loads = np.column_stack([tasks.load[carried], tasks.loads[carried]])
    clock, arrived, visits, visiting = trip.start, trip.start, 0, None
    load, peak = np.zeros((2, loads.shape[1]))
    for stop, place, leg in zip(stops, places, minutes, strict=False):
        clock += leg
        if stop != DEPOT_STOP and stop % 2:
            task, visiting = stop // 2, None
            clock = max(clock, tasks.earliest[task])
            if _over(clock, tasks.latest[task]):
                yield f"delivers task {tasks.ids[task]} at {clock:.10g}, where latest is {tasks.latest[task]:.10g}"
            clock, load = clock + tasks.service_time[task], load - loads[carried.index(task)]
            continue
        arrived, visits, visiting = (arrived + leg, visits, place) if visiting == place else (clock, visits + 1, place)
        for task in [task for task in carried if tasks.pickup[task] < 0] if stop == DEPOT_STOP else [stop // 2]:
            begins = max(arrived, tasks.ready[task])
            for name, limit in (("pickup_latest", tasks.pickup_latest[task]), ("until", trip.until)):
                if _over(begins, limit):
                    yield f"collects task {tasks.ids[task]} at {begins:.10g}, where {name} is {limit:.10g}"
            clock, load = max(clock, begins + tasks.pickup_service_time[task]), load + loads[carried.index(task)]
        peak = np.maximum(peak, load)
    if _over(end := clock + sum(minutes[len(stops) :]), trip.end):
        yield f"ends at {end:.10g}, where end is {trip.end:.10g}"
    measured = {
        "max_tasks": len(carried),
        "max_pickup_visits": visits,
        **dict(zip(["capacity", *(f"capacity_{measure}" for measure in market.measures)], peak, strict=True)),
        "max_detour_time": end - trip.start - trip.baseline_time,
        "max_detour_distance": sum(distances) - trip.baseline_distance,
        "max_drive_time": sum(minutes),
    }
    for rule, value in measured.items():
        if _over(value, trip.rules[rule]):
            yield f"needs {value:.10g}, where {rule} is {trip.rules[rule]:.10g}"
    # A driver is paid for the reported detour. That may be longer, for stops that were booked and left empty.
    for name in ("detour_time", "detour_distance"):
        if _over(measured[f"max_{name}"], reported := getattr(bundles, name)[row]):
            yield f"has a {name} of {measured[f'max_{name}']:.10g}, and reports {reported:.10g}"

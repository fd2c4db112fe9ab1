"""An allocation's assignments and unassigned tasks, as the rows of the result."""

import math
import re
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Ints
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Allocation
from crowdspec.routing.evaluator import drive
from crowdspec.tables.cells import as_text

Row = dict[str, Any]
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{1,17})?")
_KINDS = ("pickup", "dropoff")
_CLOCKS = {"clock": "time", "arrival_clock": "arrival", "departure_clock": "departure"}


def assignment_rows(market: Market, allocation: Allocation) -> list[Row]:
    bundles = allocation.bundles
    named = bundles.driver >= 0
    drivers = iter(market.drivers.ids.names(bundles.driver[named]))
    tasks = market.tasks.ids.names(bundles.tasks.values)
    depots = [*market.depots.ids.names(), None]
    cost = allocation.cost
    if cost is None:
        cost = np.full(len(bundles), np.nan)
        cost[named] = market.cost(bundles.take(named))
    columns: dict[str, Any] = {
        "driver": [next(drivers) if is_named else None for is_named in named.tolist()],
        "tasks": [tasks[first:end] for first, end in pairwise(bundles.tasks.starts.tolist())],
        "pay": allocation.pay,
        "accept_probability": allocation.accepted,
        "cost": cost,
        "detour_time": bundles.detour_time,
        "detour_distance": bundles.detour_distance,
        "depot": [depots[depot] for depot in bundles.depot.tolist()],
        **{name: column() if callable(column) else column for name, column in allocation.columns.items()},
    }
    if "route" not in columns:
        columns["route"] = routes_of(market, bundles)
    lists = [
        as_json(values) if isinstance(values, np.ndarray) or name in allocation.columns else values
        for name, values in columns.items()
    ]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def unassigned_tasks(market: Market, allocation: Allocation) -> Ints:
    left = np.ones(len(market.tasks), bool)
    left[allocation.bundles.tasks.values] = False
    return np.flatnonzero(left)


def unassigned_rows(market: Market, allocation: Allocation, most: int | None = None) -> list[Row]:
    tasks = unassigned_tasks(market, allocation)[:most]
    reasons = (
        ["the mechanism left it to the courier"] * len(tasks)
        if allocation.reasons is None
        else allocation.reasons[tasks]
    )
    return [
        {"task": task, "reason": reason} for task, reason in zip(market.tasks.ids.names(tasks), reasons, strict=True)
    ]


def own_columns(market: Market) -> dict[str, dict[str, Row]]:
    """For `tasks` and `drivers`, if they have columns of the user's own: each written id's cells."""
    echoed = {}
    for name, ids in (("tasks", market.tasks.ids), ("drivers", market.drivers.ids)):
        if columns := {column: _echoed(cells) for column, cells in market.written.get(name, {}).items()}:
            rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
            echoed[name] = dict(zip(ids.written.tolist(), rows, strict=False))
    return echoed


def _echoed(cells: NDArray[Any]) -> list[Any]:
    """Numbers where that loses nothing, as it would of the postcode 01067; and otherwise the text."""
    texts = [
        "" if cell != cell else "|".join(map(as_text, cell)) if isinstance(cell, list) else as_text(cell)
        for cell in cells.tolist()
    ]
    if all(_NUMBER.fullmatch(text) for text in set(texts) - {""}):
        return [None if not text else float(text) if "." in text else int(text) for text in texts]
    return [text or None for text in texts]


def routes_of(market: Market, bundles: Bundles) -> list[list[Row] | None]:
    """Each route's stops from origin to destination, with the time at which each is served; None without a route."""
    routes: list[list[Row] | None] = [None] * len(bundles)
    rows = np.flatnonzero(bundles.trip >= 0)
    routed = bundles.take(rows)
    timetable, trips = drive(market, routed.trip, routed.stops, routed.depot), market.trips.take(routed.trip)
    used = np.unique(np.concatenate([timetable.place, trips.origin, trips.destination]))
    written = {place: market.places.written(place) for place in used[used >= 0].tolist()}
    depots = market.depots.ids.names()
    codes, calendar = routed.stops.values, market.calendar

    def stop(kind: str, name: str | None, place: int, arrival: float, time: float, departure: float) -> Row:
        row = {"stop": kind, "id": name, "place": written[place], "time": time}
        row |= {"arrival": arrival, "wait": time - arrival, "departure": departure}
        if calendar:
            row |= {key: calendar.written(row[name]) for key, name in _CLOCKS.items()}
        return row

    stops = [
        stop("depot", depots[depot], *rest) if code == DEPOT_STOP else stop(_KINDS[code % 2], name, *rest)
        for code, name, depot, *rest in zip(
            codes.tolist(),
            market.tasks.ids.names(np.maximum(codes, 0) // 2),
            routed.depot[routed.stops.owners].tolist(),
            *(each.tolist() for each in (timetable.place, timetable.arrival, timetable.served, timetable.departure)),
            strict=True,
        )
    ]
    ends = zip(
        trips.origin.tolist(), trips.start.tolist(), trips.destination.tolist(), timetable.end.tolist(), strict=True
    )
    for row, (first, last), (origin, start, destination, end) in zip(
        rows, pairwise(routed.stops.starts.tolist()), ends, strict=True
    ):
        route = [stop("origin", None, origin, start, start, start), *stops[first:last]]
        if destination >= 0:
            route.append(stop("destination", None, destination, end, end, end))
        routes[row] = route
    return routes


def as_json(value: Any) -> Any:
    """Python's own types throughout, with None for a number that is not finite."""
    if value is None or type(value) in (str, int):  # by far the commonest, in a million routes
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        return as_json(value.tolist())
    if isinstance(value, dict):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""An allocation's assignments and unassigned tasks, as the rows of the result."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Allocation
from crowdspec.routing.evaluator import drive

Row = dict[str, Any]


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


def unassigned_rows(market: Market, allocation: Allocation) -> list[Row]:
    left = np.ones(len(market.tasks), bool)
    left[allocation.bundles.tasks.values] = False
    tasks = np.flatnonzero(left)
    reasons = (
        ["the mechanism left it to the courier"] * len(tasks)
        if allocation.reasons is None
        else allocation.reasons[tasks]
    )
    return [
        {"task": task, "reason": reason} for task, reason in zip(market.tasks.ids.names(tasks), reasons, strict=True)
    ]


def routes_of(market: Market, bundles: Bundles) -> list[list[Row] | None]:
    """Each route's stops from origin to destination, with the time at which each is served; None without a route."""
    routes: list[list[Row] | None] = [None] * len(bundles)
    rows = np.flatnonzero(bundles.trip >= 0)
    routed = bundles.take(rows)
    timetable, trips = drive(market, routed.trip, routed.stops, routed.depot), market.trips.take(routed.trip)
    used = np.unique(np.concatenate([timetable.place, trips.origin, trips.destination]))
    written = {place: market.places.written(place) for place in used[used >= 0].tolist()}
    depots = market.depots.ids.names()
    codes, served = routed.stops.values, timetable.served.tolist()
    names = market.tasks.ids.names(np.maximum(codes, 0) // 2)
    stops = [
        {"stop": "depot", "id": depots[depot], "place": written[place], "time": time}
        if code == DEPOT_STOP
        else {"stop": "dropoff" if code % 2 else "pickup", "id": name, "place": written[place], "time": time}
        for code, name, depot, place, time in zip(
            codes.tolist(),
            names,
            routed.depot[routed.stops.owners].tolist(),
            timetable.place.tolist(),
            served,
            strict=True,
        )
    ]
    ends = zip(
        trips.origin.tolist(), trips.start.tolist(), trips.destination.tolist(), timetable.end.tolist(), strict=True
    )
    for row, (first, last), (origin, start, destination, end) in zip(
        rows, pairwise(routed.stops.starts.tolist()), ends, strict=True
    ):
        route = [{"stop": "origin", "id": None, "place": written[origin], "time": start}, *stops[first:last]]
        if destination >= 0:
            route.append({"stop": "destination", "id": None, "place": written[destination], "time": end})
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

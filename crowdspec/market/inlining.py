"""A market written back as a spec with its agents inline, one row each, so that rows can be taken away."""

import math
from itertools import compress
from typing import Any

from crowdspec.base.files import Files
from crowdspec.market.market import Market
from crowdspec.market.sources import LATER_FIELDS, RULES
from crowdspec.spec.spec import Spec
from crowdspec.tables.cells import as_text

Data = dict[str, Any]

_KEPT = ("seed", "travel", "bundles", "routing", "acceptance", "mechanism", "constraints", "solver", "pay", "service")
_TASK_NUMBERS = ("load", "ready", "earliest", "latest", "service_time", "pickup_deadline", "cancel_probability")


def inlined(spec: Spec, market: Market, *, attributes: bool = True, as_written: bool = False) -> Data:
    """Files that are still needed, such as a travel matrix, are named in full, so the spec can be saved anywhere.

    `as_written` keeps what later rows may need: the user's columns as typed, and loads and skills that nothing limits.
    """
    data = {key: _anchored(spec.data[key], market.files) for key in _KEPT if key in spec.data}
    agents: Data = {"tasks": [_task(market, task, attributes) for task in range(len(market.tasks))]}
    if len(market.drivers) or "agents.drivers" in market.given:
        agents["drivers"] = [_driver(market, driver, attributes) for driver in range(len(market.drivers))]
    for table in ("tasks", "drivers") if as_written else ():
        rows = getattr(market, table).ids.row
        for name, cells in market.written[table].items():
            for row, cell in zip(agents.get(table, []), cells[rows].tolist(), strict=True):
                row.pop(name, None)
                row |= _written({name: cell if isinstance(cell, str | int | float | list) else as_text(cell)})
    if len(market.depots):
        places = map(market.places.written, market.depots.place)
        rows = zip(market.depots.ids.names(), places, strict=True)
        agents["depots"] = [{"id": name, "location": place} for name, place in rows]
    if market.windows:
        agents["windows"] = list(market.windows)
    if spec.document.agents.source and market.places.style == "name":  # it may hold the distances
        source = spec.data["agents"]["source"]
        agents["source"] = source | {"file": str(market.files.path(source["file"]))}
    return data | {"agents": agents}


def _anchored(value: Any, files: Files) -> Any:
    if isinstance(value, dict):
        return {key: _anchored(part, files) for key, part in value.items()}
    return str(files.path(value)) if isinstance(value, str) and value in files.contents else value


def _task(market: Market, task: int, attributes: bool) -> Data:
    tasks = market.tasks
    row = {"id": tasks.ids[task]} | _places(market, pickup=tasks.pickup[task], dropoff=tasks.dropoff[task])
    row["outsource_cost"] = tasks.outsource_cost[task]
    if tasks.fare[task] != tasks.outsource_cost[task]:
        row["fare"] = tasks.fare[task]
    row |= {name: getattr(tasks, name)[task] for name in _TASK_NUMBERS if f"tasks.{name}" in market.given}
    if tasks.held_at[task].any() and not tasks.held_at[task].all():
        row["depots"] = market.depots.ids.names(tasks.held_at[task].nonzero()[0])
    if "tasks.window_cost" in market.given:
        row["window_cost"] = dict(zip(market.windows, tasks.window_cost[task].tolist(), strict=True))
    row |= {name: getattr(tasks, name)[task] for name in ("placed", "pickup_latest")}
    row["pickup_service_time"] = tasks.pickup_service_time[task] or None
    row |= {f"load_{measure}": load for measure, load in zip(market.measures, tasks.loads[task], strict=True)}
    row["skills"] = "|".join(compress(market.skills, tasks.skills[task]))
    return _written(
        row | {name: column[task] for name, column in tasks.attributes.items() if attributes and name not in row}
    )


def _driver(market: Market, driver: int, attributes: bool) -> Data:
    drivers = market.drivers
    row = {"id": drivers.ids[driver], "class": drivers.class_name[driver]}
    if drivers.window[driver] >= 0:
        row["window"] = market.windows[drivers.window[driver]]
    rates = [rate for rate in ("value_of_time", "cost_per_distance") if f"drivers.{rate}" in market.given]
    row |= {rate: getattr(drivers, rate)[driver] for rate in rates}
    first, end = market.trips.driver.searchsorted([driver, driver + 1])
    trips = [_trip(market, trip) for trip in range(first, end)]
    row |= trips[0] if len(trips) == 1 and "duration" not in trips[0] else {"trips": trips}
    row["skills"] = "|".join(compress(market.skills, drivers.skills[driver]))
    stated = {*row, *LATER_FIELDS["drivers"], *(f"capacity_{measure}" for measure in market.measures)}
    return _written(
        row | {name: column[driver] for name, column in drivers.attributes.items() if attributes and name not in stated}
    )


def _trip(market: Market, trip: int) -> Data:
    trips = market.trips
    row = _places(market, origin=trips.origin[trip], destination=trips.destination[trip])
    if trips.start[trip]:
        row["start"] = trips.start[trip]
    if "trips.duration" in market.given:
        row["duration"] = trips.baseline_time[trip]
    limits = {rule: getattr(trips, rule)[trip] for rule in (*RULES, "until", "end")}
    limits |= {
        f"capacity_{measure}": most for measure, most in zip(market.measures, trips.capacities[trip], strict=True)
    }
    if trips.speed_factor[trip] != 1:
        row["speed_factor"] = trips.speed_factor[trip]
    return _written(row | {rule: limit for rule, limit in limits.items() if limit != market.rules.limit(rule)})


def _places(market: Market, **places: int) -> Data:
    return {key: market.places.written(place) for key, place in places.items() if place >= 0}


def _written(row: Data) -> Data:
    """Plain values, without those that stand for an empty cell."""
    values = {key: value.item() if hasattr(value, "item") else value for key, value in row.items()}
    return {
        key: value
        for key, value in values.items()
        if value not in ("", None) and not (isinstance(value, float) and not math.isfinite(value))
    }

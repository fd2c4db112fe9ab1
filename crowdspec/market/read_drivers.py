"""The tables of drivers and of their trips, checked and typed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import methodcaller

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.market.agents import Drivers, Trips
from crowdspec.market.columns import Ids
from crowdspec.market.identity import read_ids
from crowdspec.market.locations import LocationColumn, Locations
from crowdspec.market.sources import RULES, AgentTables, later_field, rows_named, skills_of
from crowdspec.market.timeline import Timeline
from crowdspec.spec.sections import BundleRules
from crowdspec.tables.cells import shown
from crowdspec.tables.table import Table
from crowdspec.travel.base import Travel

SLOWEST = 0.001


def read_drivers(tables: AgentTables) -> Drivers:
    table, spec = tables.get("drivers"), tables.spec
    windows = np.array(tables.windows, object)
    return Drivers(
        ids=read_ids(table),
        value_of_time=table.numbers("value_of_time", default=spec.acceptance.value_of_time, minimum=0),
        cost_per_distance=table.numbers("cost_per_distance", default=spec.acceptance.cost_per_distance, minimum=0),
        class_name=table.text("class"),
        window=rows_named(table, "window", windows, "window") if len(windows) else np.full(len(table), -1, np.int32),
        skills=skills_of(table, tables.skills()),
        attributes=tables.attributes("drivers"),
    )


@dataclass(eq=False)
class _WrittenTrips:
    """The trip fields of one table, with NaN and -1 for what is left out."""

    table: Table
    driver: Ints
    origin: LocationColumn
    destination: LocationColumn
    numbers: dict[str, Floats]

    @classmethod
    def read(
        cls,
        table: Table,
        driver: Ints,
        locations: Locations,
        timeline: Timeline,
        capacities: list[str],
        *,
        durations: bool,
    ) -> "_WrittenTrips":
        numbers = {
            **{name: timeline.minutes(table, name) for name in ("start", "until", "end")},
            "duration": table.minutes("duration", minimum=0) if durations else np.full(len(table), np.nan),
            "max_tasks": table.numbers("max_tasks", minimum=0, whole=True),
            **{rule: table.numbers(rule, minimum=0) for rule in ("capacity", "max_detour_distance")},
            **{rule: table.minutes(rule, minimum=0) for rule in ("max_detour_time", "max_drive_time")},
        }
        readers: dict[str, Callable[[Table], Floats]] = {
            **{name: methodcaller("numbers", name, minimum=0) for name in capacities},
            "speed_factor": methodcaller("numbers", "speed_factor", minimum=SLOWEST, maximum=1 / SLOWEST),
            "max_pickup_visits": methodcaller("numbers", "max_pickup_visits", minimum=0, whole=True),
        }
        numbers |= {name: later_field(table, name, read, np.nan) for name, read in readers.items()}
        for name in ("until", "end"):
            table.warn(np.flatnonzero(numbers[name] < numbers["start"]), name, partial(_ends_too_soon, table, name))
        return cls(table, driver, locations.read(table, "origin"), locations.read(table, "destination"), numbers)


def _ends_too_soon(table: Table, column: str, row: int) -> str:
    return (
        f"{shown(table.cells[column][row])} is before the start, so the driver can carry nothing. "
        "Correct one of them; a time after midnight is written like 24:30."
    )


class TripReader:
    """Reads drivers' own trips and their alternatives at once, and joins them when travel is known."""

    def __init__(
        self, tables: AgentTables, locations: Locations, timeline: Timeline, ids: Ids, *, routed: bool
    ) -> None:
        self._ids, self._routed = ids, routed
        tables.get("drivers").needed.update(tables.columns_of("origin"))
        self._capacities = [f"capacity_{measure}" for measure in tables.measures()]
        self._own = _WrittenTrips.read(
            tables.get("drivers"), np.arange(len(ids)), locations, timeline, self._capacities, durations=False
        )
        listed = tables.get("trips")
        listed.text("driver", required=True)
        alternatives = [(rows_named(listed, "driver", ids.written, "driver"), listed)]
        alternatives += [(np.full(len(table), row), table) for row, table in tables.inline_trips]
        self._alternatives = [
            _WrittenTrips.read(table, rows, locations, timeline, self._capacities, durations=True)
            for rows, table in alternatives
        ]
        self._own_in_use = ~np.isin(self._own.driver, np.concatenate([rows for rows, _ in alternatives]))
        if routed:
            self._require_origins()

    def _require_origins(self) -> None:
        own = self._own
        lacking = self._own_in_use & ~own.origin.present
        for trips in self._alternatives:
            lacking[trips.driver[~trips.origin.present & (trips.driver >= 0)]] = True
        rows = np.flatnonzero(lacking & ~own.origin.present)
        if len(rows) and own.table.from_file and not own.table.has(own.origin.column):
            own.table.text(own.origin.column, required=True)  # which tells how to name the column
            return
        if len(rows):
            rows = rows[own.table.text(own.origin.column)[rows] == ""]  # a faulty cell is already reported
        own.table.error(rows, own.origin.column, lambda row: f"driver {self._ids[row]!r} has no origin. Give one.")

    def trips(self, rules: BundleRules, travel: Travel) -> Trips:
        parts = [self._complete(self._own, rules, travel, np.flatnonzero(self._own_in_use))]
        parts += [self._complete(trips, rules, travel, np.arange(len(trips.driver))) for trips in self._alternatives]
        joined = Trips.concatenate(parts)
        return joined.take(np.argsort(joined.driver, kind="stable"))

    def _complete(self, written: _WrittenTrips, rules: BundleRules, travel: Travel, rows: Ints) -> Trips:
        driver, own = written.driver[rows], self._own

        def place(column: LocationColumn, fallback: LocationColumn) -> Ints:
            return np.where(column.present[rows], column.places[rows], fallback.places[driver])

        def number(name: str, default: Floats | float) -> Floats:
            value = written.numbers[name][rows]
            value = np.where(np.isnan(value), own.numbers[name][driver], value)
            return np.where(np.isnan(value), default, value)

        origin, destination = place(written.origin, own.origin), place(written.destination, own.destination)
        minutes, distance = travel.leg(origin, destination) if self._routed else np.zeros((2, len(rows)))
        written.table.error(
            rows[~np.isfinite(minutes + distance)],
            written.destination.column,
            lambda row: (
                f"driver {self._ids[written.driver[row]]!r} cannot reach the destination from the origin, "
                "so there is no baseline trip. Add that leg to the travel data, or correct the places."
            ),
        )
        limits = {rule: np.minimum(number(rule, np.inf), rules.limit(rule)) for rule in (*RULES, *self._capacities)}
        speed = number("speed_factor", 1.0)
        return Trips(
            driver=driver.astype(np.int32),
            origin=origin,
            destination=destination,
            start=number("start", 0.0),
            baseline_time=number("duration", minutes / speed),
            baseline_distance=distance,
            capacities=np.array([limits[name] for name in self._capacities])
            .reshape(len(self._capacities), len(rows))
            .T,
            until=number("until", np.inf),
            end=number("end", np.inf),
            speed_factor=speed,
            **{rule: limits[rule] for rule in RULES},
        )

"""The spec's `[agents]` as tables, wherever their rows come from."""

import dataclasses
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.errors import InputError, Problems, did_you_mean, nearest
from crowdspec.base.limits import TABLE_LINES
from crowdspec.market.drawn import recipe_of, sampled
from crowdspec.market.merging import merged
from crowdspec.market.pairs import split_pairs
from crowdspec.recipes.base import Draws
from crowdspec.spec.messages import dotted, shown
from crowdspec.spec.sections import BundleRules, Source, TableSource
from crowdspec.spec.spec import Spec
from crowdspec.tables.cells import fold
from crowdspec.tables.reader import read_table
from crowdspec.tables.spec import TableFile
from crowdspec.tables.table import Table
from crowdspec.tables.times import DATED_UNITS

Read = TypeVar("Read")
RULES = tuple(BundleRules.model_fields)
LATER_FIELDS = {
    "tasks": ("placed", "pickup_latest", "pickup_service_time", "skills"),
    "drivers": ("until", "end", "speed_factor", "skills", "max_pickup_visits"),
    "trips": ("until", "end", "speed_factor", "max_pickup_visits"),
}
"""Fields that the first release read as attributes. Its specs must still work, so these are attributes too."""
MEASURED = {"tasks": "load_", "drivers": "capacity_", "trips": "capacity_"}
"""How the columns of the several measures of load begin."""
FIELDS = {
    "tasks": (
        *("id", "pickup", "dropoff", "load", "outsource_cost", "fare", "ready", "earliest", "latest", "service_time"),
        *("depots", "pickup_deadline", "cancel_probability", "count", "window_cost"),
    ),
    "drivers": (
        *("id", "origin", "destination", "start", "class", "window", "count", "value_of_time", "cost_per_distance"),
        *RULES,
    ),
    "depots": ("id", "location"),
    "trips": ("driver", "origin", "destination", "start", "duration", *RULES),
    "bids": ("driver", "tasks", "amount"),
}
FIELDS = {name: tuple(dict.fromkeys([*own, *LATER_FIELDS.get(name, ())])) for name, own in FIELDS.items()}
MOMENTS = {
    "tasks": ("placed", "ready", "earliest", "latest", "pickup_latest", "pickup_deadline"),
    "drivers": ("start", "until", "end"),
    "trips": ("start", "until", "end"),
}
DEADLINES = ("latest", "pickup_latest", "pickup_deadline", "until", "end")
DURATIONS = {
    "tasks": ("service_time", "pickup_service_time"),
    "drivers": ("max_detour_time", "max_drive_time"),
    "trips": ("max_detour_time", "max_drive_time", "duration"),
}
_DROPPED_WITH = {
    "ready": ("placed",),
    "latest": ("pickup_latest", "pickup_service_time"),
    "service_time": ("pickup_service_time",),
    "max_detour_time": ("until",),
}
"""A spec that drops a benchmark's rule is rid of its companions too, which the first release did not read."""
LOCATIONS = ("pickup", "dropoff", "origin", "destination", "location")
SUFFIXES = {"xy": ("_x", "_y"), "latlon": ("_lat", "_lon"), "name": ("",)}
_WRITTEN = {"xy": "[x, y]", "latlon": "{ lat = …, lon = … }", "name": "a place's name"}


@dataclass
class AgentTables:
    """Reads each table of `[agents]`. One that cannot be read is recorded in `problems`, and left out."""

    spec: Spec
    problems: Problems
    tables: dict[str, Table] = field(default_factory=dict)
    inline_trips: list[tuple[int, Table]] = field(default_factory=list)
    """Drivers' own `trips`, with the row of the driver."""
    windows: list[str] = field(default_factory=list)
    matrix: tuple[list[str], Floats] | None = None

    def read(self, names: list[str]) -> None:
        agents = self.spec.document.agents
        self.windows = list(agents.windows)
        for name in ["generate", "source", *names]:
            try:
                if name == "generate":
                    self._draw(agents.generate)
                elif isinstance(source := getattr(agents, name), Source):
                    self._read_benchmark(source)
                elif source is not None:
                    self.tables[name] = self._read(name, source)
            except InputError as error:
                self.problems.absorb(error)

    def get(self, name: str) -> Table:
        """The table, or an empty one."""
        if name in self.tables:
            return self.tables[name]
        return Table.from_records([], label=self.spec.where(f"agents.{name}"), problems=self.problems)

    def each(self) -> list[tuple[str, Table]]:
        """Every table with its name, the tasks first. A driver's own trips are a table of `trips`."""
        named = [(name, self.tables[name]) for name in FIELDS if name in self.tables]
        return [*named, *(("trips", table) for _, table in self.inline_trips)]

    def columns_of(self, key: str) -> list[str]:
        """The columns that hold one field."""
        if key in LOCATIONS:
            return [key + suffix for suffix in SUFFIXES[self.spec.travel.locations]]
        if key == "window_cost":
            return [f"window_cost_{window}" for window in self.windows]
        return [key]

    def known_columns(self, name: str) -> list[str]:
        return [column for key in FIELDS[name] for column in self.columns_of(key)]

    def attributes(self, name: str) -> dict[str, NDArray[Any]]:
        table, known = self.get(name), set(self.known_columns(name)) - set(LATER_FIELDS[name])
        return {column: table.attribute(column) for column in table.columns if column not in known}

    def own_columns(self, name: str) -> dict[str, NDArray[Any]]:
        """The cells of the columns that are no field, and of the skills."""
        table, known = self.get(name), set(self.known_columns(name)) - {"skills"}
        return {column: cells for column, cells in table.cells.items() if column not in known}

    def measures(self) -> tuple[str, ...]:
        """Those that both a load and a capacity have."""
        limited = self.spec.document.bundles.capacity
        carriers = [self.get("drivers"), self.get("trips"), *(table for _, table in self.inline_trips)]
        names = [column.removeprefix("load_") for column in self.get("tasks").columns if column.startswith("load_")]
        return tuple(
            name
            for name in names
            if (isinstance(limited, dict) and name in limited) or any(t.has(f"capacity_{name}") for t in carriers)
        )

    def skills(self) -> tuple[str, ...]:
        table = self.get("tasks")
        return tuple(sorted({word for words in table.lists("skills") for word in words})) if table.has("skills") else ()

    def given(self) -> Iterator[tuple[str, str]]:
        """The name and the place of every table and field that is there."""
        for name, table in self.each():
            yield f"agents.{name}", self.spec.where(f"agents.{name}")
            for key in FIELDS[name]:
                if present := [column for column in self.columns_of(key) if table.has(column)]:
                    yield f"{name}.{key}", table.where(None, present[0])
            if measured := [column for column in table.columns if column.startswith(MEASURED.get(name, "\0"))]:
                yield f"{name}.{'loads' if name == 'tasks' else 'capacities'}", table.where(None, measured[0])

    def _read(self, name: str, source: TableSource) -> Table:
        where = self.spec.where(f"agents.{name}")
        if isinstance(source, list):
            return self._inline(name, source, where)
        known = self.known_columns(name)
        if isinstance(source, TableFile):
            source = source.model_copy(update={"defaults": self._flat(source.defaults, f"{where}.defaults")})
        places = [key for key in LOCATIONS if key in FIELDS[name] and key not in known]
        files, options = self.spec.draft.files, TableFile.of(source)
        table = read_table(source, files, self.problems, where=where, fields=[*known, *places], most_lines=TABLE_LINES)
        for key in places:
            split_pairs(table, key, self.columns_of(key))
        if options.merge_rows:
            table = merged(table, known)
        if options.sample:
            table = sampled(table, options.sample, self.spec.document.seed, name)
        self._check_units(name, table, options, f"{where}.units")
        self._check_columns(name, table, strict=[*options.columns, *options.defaults])
        return table

    def _check_units(self, name: str, table: Table, options: TableFile, where: str) -> None:
        moments, durations = MOMENTS.get(name, ()), DURATIONS.get(name, ())
        filtered = {fold(header) for header in options.where}
        for column, unit in table.times.units.items():
            if column in durations and unit in DATED_UNITS:
                self.problems.error(where, f'{column} is a length of time, and cannot be in {unit!r}. Use "s".')
            elif column not in (*moments, *durations) and fold(column) not in filtered:
                hint = did_you_mean(column, [*moments, *durations])
                self.problems.error(where, f"{column!r} is not a time of {name}, so it has no unit. {hint}")

    def _inline(self, name: str, rows: list[dict[str, Any]], label: str) -> Table:
        records = []
        for row, written in enumerate(rows):
            where = f"{label}[{row + 1}]"
            if name == "drivers" and "trips" in written:
                written = dict(written)
                trips = written.pop("trips")
                if isinstance(trips, list) and all(isinstance(trip, dict) for trip in trips):
                    self.inline_trips.append((row, self._inline("trips", trips, f"{where}.trips")))
                else:
                    self.problems.error(f"{where}.trips", f"{shown(trips)} does not fit. Give an array of tables.")
            records.append(self._flat(written, where))
        table = Table.from_records(records, label=label, problems=self.problems)
        self._check_columns(name, table, strict=table.columns)
        return table

    def _flat(self, row: dict[str, Any], where: str) -> dict[str, Any]:
        """A row in the columns that a file would have."""
        flat: dict[str, Any] = {}
        for key, value in row.items():
            if key in LOCATIONS:
                flat |= self._flat_location(key, value, f"{where}.{key}")
            elif isinstance(value, dict):
                flat |= {f"{key}_{name}": part for name, part in value.items()}
            else:
                flat[key] = value
        for key in [key for key, value in flat.items() if _is_nested(value)]:
            self.problems.error(f"{where}.{key}", f"{shown(flat.pop(key))} does not fit. Give a number or text.")
        return flat

    def _flat_location(self, key: str, value: Any, where: str) -> dict[str, Any]:
        style = self.spec.travel.locations
        if style == "xy" and isinstance(value, list) and len(value) == 2:
            return {f"{key}_x": value[0], f"{key}_y": value[1]}
        if isinstance(value, dict) and {f"_{part}" for part in value} == set(SUFFIXES[style]):
            return {f"{key}_{part}": number for part, number in value.items()}
        if style == "name" and not isinstance(value, list | dict):
            return {key: value}
        kind = self.spec.travel.kind
        self.problems.error(
            where,
            f"{shown(value)} is not a location under {kind} travel. Write {_WRITTEN[style]}, or change travel.kind.",
        )
        return {}

    def _check_columns(self, name: str, table: Table, strict: list[str]) -> None:
        """Catch columns that look like a field and are not. Those that the spec itself names are errors."""
        known = self.known_columns(name)
        written = [*known, *FIELDS[name], *(["trips"] if name == "drivers" else [])]
        for column in [column for column in table.columns if column not in known]:
            report = self.problems.error if column in strict else self.problems.warn
            location = re.fullmatch(rf"({'|'.join(LOCATIONS)})([_ ](?:x|y|lat|lon))?", column.lower())
            if location and location[1] in FIELDS[name]:
                wanted = self.columns_of(location[1])
                if not table.has(wanted[0]) and self.spec.document.agents.bids is None:
                    self.problems.error(
                        table.where(None, column),
                        f"{self.spec.travel.kind} travel reads {' and '.join(wanted)} instead. "
                        "Rename the column, or change travel.kind.",
                    )
            elif name == "tasks" and column.startswith("window_cost_"):
                window = column.removeprefix("window_cost_")
                remedy = did_you_mean(window, self.windows)
                report = self.problems.error if self.windows else self.problems.warn
                report(table.where(None, column), f"{window!r} is not in agents.windows, so this is not read. {remedy}")
            elif column.startswith(MEASURED.get(name, "\0")):
                continue
            elif (match := _near_miss(column, written)) and not (table.from_file and table.has(match)):
                report = self.problems.warn if match in LATER_FIELDS.get(name, ()) else report
                report(table.where(None, column), f"{column!r} is not a field of {name}. Did you mean {match!r}?")
            elif name not in ("tasks", "drivers") and column in strict and column not in ("id", "name"):
                self.problems.warn(table.where(None, column), f"{column!r} is not a field of {name}, and is not read.")

    def _draw(self, options: dict[str, Any] | None) -> None:
        if options is None:
            return
        recipe = recipe_of(options, lambda path: self.spec.where(dotted(("agents", "generate", *path))))
        self.windows = self.windows or recipe.window_names()
        for name, columns in recipe.tables(Draws(self.spec.document.seed)).items():
            label = self.spec.where(f"agents.generate: {name}")
            self.tables[name] = Table.from_columns(columns, label=label, problems=self.problems)

    def _read_benchmark(self, source: Source) -> None:
        where, formats = self.spec.where("agents.source"), self.spec.draft.registry.kinds("format")
        if source.format not in formats:
            raise InputError.at(
                f"{where}.format", f"unknown format {source.format!r}. {did_you_mean(source.format, formats)}"
            )
        data = formats[source.format]().read(source.file, self.spec.draft.files, self.spec.travel.locations, where)
        droppable = [*FIELDS["tasks"], *FIELDS["drivers"]]
        for name in ("tasks", "drivers", "depots"):
            columns = getattr(data, name)
            if columns is not None:
                droppable += columns
                keys = [*source.drop, *(other for key in source.drop for other in _DROPPED_WITH.get(key, ()))]
                dropped = {column for key in keys for column in self.columns_of(key)}
                kept = {column: values for column, values in columns.items() if column not in dropped}
                self.tables[name] = Table.from_columns(kept, label=f"{source.file}: {name}", problems=self.problems)
        for key in [key for key in source.drop if key not in droppable]:
            self.problems.error(f"{where}.drop", f"{key!r} is not a field. {did_you_mean(key, droppable)}")
        self.matrix = data.matrix
        for warning in data.warnings:
            self.problems.warn(source.file, warning)
        speed = getattr(self.spec.travel, "speed", None)
        if data.speed and speed and data.speed != speed:
            message = f"is {speed:g}, but the times in {source.file} assume {data.speed:g}. Set it to that."
            self.problems.warn(self.spec.where("travel.speed"), message)


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(isinstance(v, list | dict) for v in value))


def _near_miss(column: str, fields: list[str]) -> str | None:
    """The field that `column` mistypes or cuts short. A word that merely shares a stem with one is an attribute."""
    match = nearest(column, fields, cutoff=0.7)
    if match is None or match == column:
        return None
    typed, meant = (re.sub(r"[\s_-]", "", word.casefold()) for word in (column, match))
    one_wrong = len(typed) == len(meant) and sum(a != b for a, b in zip(typed, meant, strict=True)) == 1
    close = nearest(typed, [meant], cutoff=0.85) and abs(len(typed) - len(meant)) <= 2
    cut_short = len(typed) >= 6 and meant.startswith(typed)
    return match if sorted(typed) == sorted(meant) or one_wrong or close or cut_short else None


def rows_named(table: Table, column: str, ids: NDArray[Any], what: str) -> Ints:
    """For each cell, the index of that id in `ids`; -1 where it is empty, or names nothing, which is recorded."""
    names = table.text(column)
    index = {name: row for row, name in enumerate(ids.tolist())}
    rows = np.fromiter((index.get(name, -1) for name in names.tolist()), np.int32, len(names))
    unknown = np.flatnonzero((rows < 0) & (names != ""))
    table.error(unknown, column, lambda row: f"there is no {what} {names[row]!r}. {did_you_mean(names[row], index)}")
    return rows


def later_field(table: Table, column: str, read: Callable[[Table], Floats], default: float) -> Floats:
    """One of `LATER_FIELDS`, or a measure of load. A column that cannot be read so stays an attribute."""
    values = leniently(table, column, read) if table.has(column) else None
    return np.full(len(table), default) if values is None else np.where(np.isnan(values), default, values)


def leniently(table: Table, column: str, read: Callable[[Table], Read]) -> Read | None:
    """What `read` gives; or None, and a warning, if it finds a fault. A column with a stated unit must be read."""
    if column in table.times.units:
        return read(table)
    faults = Problems(warnings=table.problems.warnings)
    values = read(dataclasses.replace(table, problems=faults))
    if not faults.errors:
        return values
    fault = faults.errors[0]
    table.problems.warn(
        fault.where, f"{fault.message} Until then the column is only an attribute, and NOT read as {column}."
    )
    return None


def skills_of(table: Table, skills: tuple[str, ...]) -> Bools:
    has = np.zeros((len(table), len(skills)), bool)
    index = {skill: at for at, skill in enumerate(skills)}
    for row, words in enumerate(table.lists("skills") if skills and table.has("skills") else ()):
        has[row, [index[word] for word in words if word in index]] = True
    return has

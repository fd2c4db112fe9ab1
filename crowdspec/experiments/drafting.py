"""`init --from`: a spec for someone's own exports, with what could not be settled left as comments."""

import json
import os
import textwrap
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from crowdspec.base.errors import InputError, Problems, listed
from crowdspec.base.files import Files
from crowdspec.base.terminal import printable
from crowdspec.market.pairs import holds_pairs
from crowdspec.market.sources import DURATIONS, FIELDS, LOCATIONS, MOMENTS, SUFFIXES
from crowdspec.market.time_slips import likely_unit
from crowdspec.tables.cells import as_text, fold
from crowdspec.tables.dates import take_dates_apart
from crowdspec.tables.headers import guess_columns
from crowdspec.tables.reader import read_table
from crowdspec.tables.table import Table

_ROLES = ("tasks", "drivers", "depots")
_NOTHING = frozenset(["nan", "na", "n/a", "#n/a", "null", "none", "nat", "-", "--", "\\n"])
_PLACES_NEEDED = {"tasks": ("pickup", "dropoff"), "drivers": ("origin",), "depots": ("location",)}
_TRAVEL = {
    "latlon": 'kind = "haversine"\nspeed = 25       # TODO: km an hour\ncircuity = 1.3   # road over straight distance',
    "xy": 'kind = "euclidean"\nspeed = 25       # TODO: units of the coordinates an hour',
    "name": 'kind = "matrix"\ntimes = "times.csv"   # TODO: minutes between the places, since they have no coordinates',
}
_REST = """
[bundles]
max_tasks = 2

[acceptance]
value_of_time = 15        # TODO: what an hour of detour costs a driver
cost_per_distance = 0.2   # TODO: and a unit of distance
"""
_FEES = """
[outsourcing]
base = 5             # TODO: what the courier charges for an order
per_distance = 0.5   # TODO: and for a unit of its distance
"""
_NO_DRIVERS = (
    'kind = "posted_price"   # it needs no table of drivers; with one in [agents.drivers], any mechanism works'
)


@dataclass
class _Export:
    role: str
    file: str
    table: Table
    columns: dict[str, str]
    """Our name = the header."""

    def cells(self, name: str) -> Any:
        return self.table.cells[self.columns[name]]


def drafted_spec(paths: list[Path], folder: Path) -> str:
    """`paths` are the orders, the drivers and the depots, and the spec will be in `folder`."""
    if len(paths) > len(_ROLES):
        raise InputError.at("--from", f"has {len(paths)} files. Name the orders, then the drivers, then the depots.")
    exports = [_read(role, path, folder) for role, path in zip(_ROLES, paths, strict=False)]
    style = _style(exports)
    for export in exports:
        _keep_readable(export, style)
    has_depots, tasks = len(exports) > 2, exports[0]
    parts = [f"name = {_quoted(paths[0].stem)}\n\n[travel]\n{_TRAVEL[style]}\n"]
    parts += [_section(export, style, has_depots) for export in exports]
    parts += [] if "outsource_cost" in tasks.columns else [_FEES]
    mechanism = 'kind = "vcg"' if len(exports) > 1 else _NO_DRIVERS
    return "".join([*parts, _REST, f"\n[mechanism]\n{mechanism}\n"])


def _read(role: str, path: Path, folder: Path) -> _Export:
    table = read_table(str(path), Files(Path()), Problems(), where="--from")
    try:
        file = Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        file = path.absolute().as_posix()
    own = {fold(name): name for name in FIELDS[role] if name not in LOCATIONS}
    exact = {own[fold(header)]: header for header in table.columns if fold(header) in own}
    guessed = guess_columns([header for header in table.columns if header not in exact.values()], role)
    return _Export(role, file, table, guessed | exact)


def _style(exports: list[_Export]) -> str:
    names = [name for export in exports for name in export.columns]
    if any(name.endswith("_lat") for name in names):
        return "latlon"
    if any(name.endswith("_x") for name in names):
        return "xy"
    places = [export.cells(key) for export in exports for key in LOCATIONS if key in export.columns]
    return "name" if places and not any(map(holds_pairs, places)) else "latlon"


def _keep_readable(export: _Export, style: str) -> None:
    """Forget each guess that the cells do not bear out."""
    for name in list(export.columns):
        cells = np.array([cell for cell in export.cells(name) if as_text(cell).casefold() not in _NOTHING], object)
        probe = Table(export.file, {name: cells}, len(cells), Problems(), notation=export.table.notation)
        if name in LOCATIONS:
            is_readable = style == "name" or holds_pairs(cells)
        elif name.partition("_")[0] in LOCATIONS and name not in FIELDS[export.role]:
            is_readable = name.endswith(SUFFIXES[style]) and style != "name"
        elif name in ("id", "skills", "class", "depots", "window"):
            is_readable = True
        else:
            if name in MOMENTS.get(export.role, ()):
                dates = take_dates_apart(cells)
                # A date with no time of day says which day an order belongs to, and not when in it.
                probe.cells[name] = np.where(dates.found & ~np.isnan(dates.minutes), "", cells)
                probe.times = replace(probe.times, units={name: "s"}, is_moment=True)
            (
                probe.minutes
                if name in (*MOMENTS.get(export.role, ()), *DURATIONS.get(export.role, ()))
                else probe.numbers
            )(name)
            is_readable = not probe.problems.errors
        if not is_readable:
            del export.columns[name]


def _section(export: _Export, style: str, has_depots: bool) -> str:
    table, columns, role = export.table, export.columns, export.role
    lines = ["", f"[agents.{role}]", f"file = {_quoted(export.file)}", *_id_lines(export)]
    words = {as_text(cell) for name in columns if name != "id" for cell in set(export.cells(name))}
    if nothing := sorted(word for word in words if word.casefold() in _NOTHING):
        lines.append(f"missing = [{', '.join(map(_quoted, nothing))}]")
    lines += _date_lines(export)
    timed = [name for name in MOMENTS.get(role, ()) if name in columns]
    units = {name: likely_unit(export.cells(name), table.attribute(columns[name])) for name in timed}
    if units := {name: unit for name, unit in units.items() if unit}:
        lines.append("units = { " + ", ".join(f'{name} = "{unit}"' for name, unit in units.items()) + " }")
    if role == "drivers" and "start" not in columns:
        lines.append('# defaults = { start = "17:00" }   # TODO, if the orders have times: when the drivers set out')
    lines += ["", f"[agents.{role}.columns]", *(f"{name} = {_quoted(header)}" for name, header in columns.items())]
    for key in _PLACES_NEEDED[role]:
        if key not in columns and not (key == "pickup" and has_depots):
            absent = [key + suffix for suffix in SUFFIXES[style] if key + suffix not in columns]
            lines += [f'# {name} = ""   # TODO: its header' for name in absent]
            lines += ["# Or, if every order is collected at a store, list that in agents.depots."] * (
                key == "pickup" and bool(absent)
            )
    if unused := [header for header in table.columns if header not in columns.values()]:
        lines.append(_comment(f"Kept as attributes: {listed(unused, 40)}."))
    if free := [name for name in FIELDS[role] if name not in columns and name not in ("id", *_PLACES_NEEDED[role])]:
        free = [name for name in free if f"{name}{SUFFIXES[style][0]}" not in columns]
        lines.append(_comment(f"Other fields that a header can be given to: {', '.join(free)}."))
    return "\n".join(lines) + "\n"


def _id_lines(export: _Export) -> list[str]:
    if "id" not in export.columns:
        return ["number_rows = true"]
    if len(set(export.cells("id"))) == len(export.table):
        return []
    merge = ["# merge_rows = true   # in its place, if rows with one id are lines of one order"]
    return ["number_rows = true   # TODO: ids repeat, so each row is numbered", *merge * (export.role == "tasks")]


def _date_lines(export: _Export) -> list[str]:
    table, lines = export.table, []
    ours = [export.columns[name] for name in MOMENTS.get(export.role, ()) if name in export.columns]
    dated = {header: take_dates_apart(table.cells[header]) for header in dict.fromkeys([*ours, *table.columns])}
    dated = {header: dates for header, dates in dated.items() if dates.found.any()}
    if table.times.order is None and any(dates.either_way.any() for dates in dated.values()):
        lines.append('dates = "dmy"   # TODO: or "mdy", if the month comes first')
    for header, dates in list(dated.items())[: export.role == "tasks"]:
        days = dates.days(table.times.order)
        days, counts = np.unique(days[~np.isnan(days)], return_counts=True)
        if len(days) > 2:
            busiest = np.datetime64(int(days[counts.argmax()]), "D")
            lines.append(f'where = {{ {_quoted(header)} = "{busiest}" }}   # TODO: the busiest of {len(days):,} days')
    return lines


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return textwrap.fill(printable(" ".join(text.split())), 110, initial_indent="# ", subsequent_indent="# ")

"""Warnings of times that can be read, and probably not as they were meant."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Floats
from crowdspec.market.sources import DEADLINES, DURATIONS, AgentTables
from crowdspec.market.timeline import TimeColumn, Timeline
from crowdspec.tables.cells import as_text, shown
from crowdspec.tables.dates import DAY
from crowdspec.tables.table import Table

_MEANINGS = {
    "unix": "seconds since 1970",
    "unix_ms": "milliseconds since 1970",
    "excel": "a spreadsheet's date",
    "hhmm": "a time of day",
}
_SMALL_HOURS = 6 * 60
_UNIX_SECONDS = 1e8
_EXCEL_DAYS = (36526, 73050)
"""The years 2000 to 2099, as a spreadsheet counts days."""
# Of plain minutes, three in five could pass for hhmm. So many distinct ones that all do are no accident.
_TELLING_COUNT = 14
_LONG_SERVICE, _SERVICE_AS_SECONDS = 30, 120
_LATE_MINUTES = 240


def warn_of_doubtful_times(tables: AgentTables, timeline: Timeline) -> None:
    clocks = [column.written.minutes[column.written.is_clock] for column in timeline.columns]
    clock_times = np.concatenate([[], *clocks])
    for column in timeline.columns:
        if column.name not in column.table.times.units and column.written.form is None:
            _other_unit(column, clock_times)
    for name in DURATIONS["tasks"]:
        _long_service(tables.get("tasks"), name)
    _past_midnight(timeline)
    _mixed_offsets(timeline)
    _many_days(timeline)
    _no_start(tables, timeline)


def _set_unit(table: Table, name: str, unit: str) -> str:
    return f'set units = {{ {name} = "{unit}" }}' if table.from_file else "write it as a clock time or a date"


def likely_unit(cells: NDArray[Any], numbers: NDArray[Any], clock_times: Floats | None = None) -> str | None:
    """The unit of a column of times whose `numbers` are unlikely as minutes. `clock_times` are those of the others."""
    if numbers.dtype == object or not len(rows := np.flatnonzero(numbers > 0)):
        return None
    values = numbers[rows]
    if values.min() >= _UNIX_SECONDS:
        return "unix_ms" if values.min() >= 1000 * _UNIX_SECONDS else "unix"
    if _EXCEL_DAYS[0] <= values.min() <= values.max() <= _EXCEL_DAYS[1]:
        return "excel"
    if not ((values % 100 < 60) & (values < 2400) & (values % 1 == 0)).all():
        return None
    if any(re.fullmatch(r"0\d{3}", as_text(cell)) for cell in set(cells[rows[values < 1000]])):
        return "hhmm"
    is_telling = len(np.unique(values // 10)) >= _TELLING_COUNT
    if clock_times is not None and len(clock_times):
        as_clock, middle = values // 100 * 60 + values % 100, np.median(clock_times)
        is_telling |= abs(np.median(as_clock) - middle) < abs(np.median(values) - middle)
    return "hhmm" if is_telling and values.min() >= 100 else None


def _other_unit(column: TimeColumn, clock_times: Floats) -> None:
    table, name, cells = column.table, column.name, column.table.cells[column.name]
    if cells.dtype == object and (unit := likely_unit(cells, column.written.minutes, clock_times)):
        remedy = _set_unit(table, name, unit) + ('; if not, give the unit "min"' if table.from_file else "")
        table.warn(
            np.flatnonzero(column.written.minutes > 0),
            name,
            lambda row: f"{shown(cells[row])} is read as minutes. If it is {_MEANINGS[unit]}, {remedy}.",
        )


def _long_service(table: Table, name: str) -> None:
    if not table.has(name) or name in table.times.units or table.cells[name].dtype != object:
        return
    cells, minutes = table.cells[name], table.attribute(name) if table.from_file else None
    if minutes is not None and minutes.dtype != object:
        if len(rows := np.flatnonzero(minutes > 0)) and np.median(minutes[rows]) >= _SERVICE_AS_SECONDS:
            remedy = f'If it is seconds, {_set_unit(table, name, "s")}; if not, give the unit "min".'
            table.warn(rows, name, lambda row: f"{shown(cells[row])} is read as minutes. {remedy}")
        return
    found = [re.fullmatch(r"(\d+):(\d\d)", as_text(cell)) for cell in cells]
    minutes = np.array([60 * int(match[1]) + int(match[2]) if match else 0 for match in found])
    remedy = _set_unit(table, name, "mm:ss") if table.from_file else "write a number of minutes in place of mm:ss"
    table.warn(
        np.flatnonzero(minutes >= _LONG_SERVICE),
        name,
        lambda row: f"{shown(cells[row])} is read as {minutes[row]} minutes. If it is minutes and seconds, {remedy}.",
    )


def _past_midnight(timeline: Timeline) -> None:
    """Clock times in the small hours, with nothing between them and others that are over half a day later."""
    if not any(column.written.is_clock.any() for column in timeline.columns):
        return
    times = [timeline.minutes(column.table, column.name) for column in timeline.columns]
    # An opening time of 00:00 is a way to say "from the outset".
    counted = [
        minutes[~np.isnan(minutes) & ((minutes > 0) | (column.name in DEADLINES))]
        for column, minutes in zip(timeline.columns, times, strict=True)
    ]
    ordered = np.unique(np.concatenate(counted))
    if len(ordered) < 2 or (gaps := np.diff(ordered)).max() < DAY / 2:
        return
    last_early = ordered[gaps.argmax()]
    # A window from the small hours to the evening is a long one, and does not cross midnight.
    for column, minutes in zip(timeline.columns, times, strict=True):
        is_early = column.written.is_clock & (minutes <= min(last_early, _SMALL_HOURS))
        if column.name not in DEADLINES:
            later = [each for other, each in zip(timeline.columns, times, strict=True) if other.table is column.table]
            is_early &= (minutes > 0) & ~(np.array(later) > last_early).any(axis=0)

        def message(row: int, column: TimeColumn = column, minutes: Floats = minutes) -> str:
            hour, minute = divmod(round(minutes[row]), 60)
            return (
                f"{shown(column.table.cells[column.name][row])} is read as the morning before the other times. "
                f"If it is after midnight, write {hour + 24}:{minute:02}, or give the times their dates."
            )

        column.table.warn(np.flatnonzero(is_early), column.name, message)


def _mixed_offsets(timeline: Timeline) -> None:
    calendar = timeline.calendar
    if calendar is None or calendar.offset is None:
        return
    hours, minutes = divmod(abs(round(calendar.offset)), 60)
    zone = f"{'-' if calendar.offset < 0 else '+'}{hours:02}:{minutes:02}"
    for column in timeline.columns:
        written = column.written
        # Beside times that state a local offset, a bare time of day can only mean the same clock.
        is_local = np.isnan(written.offset) & (~np.isnan(written.days) | (written.is_clock & (calendar.offset == 0)))
        if len(rows := np.flatnonzero(is_local)):
            message = (
                f"{shown(column.table.cells[column.name][rows[0]])} has no offset from UTC, though other times have, "
                f"and is read as {zone}. If its clock is another, write it like 2025-03-14 17:30+01:00."
            )
            column.table.warn(rows, column.name, lambda _, message=message: message)  # type: ignore[misc]


def _many_days(timeline: Timeline) -> None:
    for column in timeline.columns:
        if column.kind == "tasks" and (is_dated := ~np.isnan(column.written.days)).any():
            table, minutes = column.table, timeline.minutes(column.table, column.name)[is_dated]
            if np.ptp(minutes) > DAY and timeline.calendar:
                first, last = (timeline.calendar.written(time) for time in (minutes.min(), minutes.max()))
                date = np.datetime64(int(np.nanmin(column.written.days)), "D")
                option = f', with where = {{ "{table.headers.get(column.name, column.name)}" = "{date}" }}'
                table.problems.warn(
                    table.where(None, column.name),
                    f"runs from {first} to {last}, and all those days are one market. "
                    f"Keep one day{option if table.from_file else ''}.",
                )
            return


def _no_start(tables: AgentTables, timeline: Timeline) -> None:
    drivers, of_tasks = tables.get("drivers"), [column for column in timeline.columns if column.kind == "tasks"]
    if not of_tasks or tables.spec.document.agents.bids is not None:
        return
    if any(column.kind == "trips" and column.name == "start" for column in timeline.columns):
        return
    times = np.concatenate([timeline.minutes(column.table, column.name) for column in of_tasks])
    is_clocked = any(column.written.form for column in of_tasks)
    # In plain minutes, a late deadline alone says nothing of when the day begins.
    opens = is_clocked or any(column.name not in DEADLINES for column in of_tasks)
    if not opens or not len(times := times[times > 0] if is_clocked else times[~np.isnan(times)]):
        return
    if times.min() >= (_LATE_MINUTES / 4 if is_clocked else _LATE_MINUTES):
        first = timeline.calendar.written(times.min()) if timeline.calendar else f"minute {times.min():g}"
        remedy = "Give each a start" + (", or the table defaults = { start = … }." if drivers.from_file else ".")
        drivers.warn(
            np.flatnonzero(np.isnan(timeline.minutes(drivers, "start"))),
            None,
            lambda _: (
                f"the driver has no start, so it sets out at {'midnight' if is_clocked else 'minute 0'}, and its wait "
                f"for the orders, whose first time is {first}, counts as detour. {remedy}"
            ),
        )

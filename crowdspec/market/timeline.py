"""Puts the times of every table on one line, in minutes from one midnight."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.base.errors import InputError, Problems
from crowdspec.market.calendar import Calendar
from crowdspec.market.sources import DEADLINES, LATER_FIELDS, MOMENTS, leniently
from crowdspec.tables.dates import DAY
from crowdspec.tables.moments import Moments, read_moments
from crowdspec.tables.table import Table
from crowdspec.tables.times import DATED_UNITS


@dataclass(frozen=True, eq=False)
class TimeColumn:
    kind: str
    """`tasks`, `drivers` or `trips`."""
    table: Table
    name: str
    written: Moments


class Timeline:
    """With a `calendar`, the minutes count from its midnight. Otherwise from that before the earliest time."""

    def __init__(self, tables: Iterable[tuple[str, Table]], calendar: Calendar | None = None) -> None:
        self.columns: list[TimeColumn] = []
        for kind, table in tables:
            for name in filter(table.has, MOMENTS.get(kind, ())):
                read = partial(read_moments, column=name, is_deadline=name in DEADLINES)
                written = leniently(table, name, read) if name in LATER_FIELDS[kind] else read(table)
                if written is not None:
                    self.columns.append(TimeColumn(kind, table, name, written))
        self._by_place = {(column.table, column.name): column for column in self.columns}
        self.calendar = calendar if calendar and calendar.day is not None else self._calendar(calendar)

    def minutes(self, table: Table, name: str, default: float = np.nan) -> Floats:
        if (column := self._by_place.get((table, name))) is None:
            return np.full(len(table), default)
        written, minutes = column.written, column.written.minutes
        if self.calendar and self.calendar.day is not None:
            ahead = np.nan_to_num(written.offset - (self.calendar.offset or 0.0))
            minutes = minutes + np.nan_to_num(written.days - self.calendar.day) * DAY - ahead
        return np.where(np.isnan(minutes), default, minutes)

    def _calendar(self, undated: Calendar | None) -> Calendar | None:
        formed = [column.written for column in self.columns if column.written.form]
        dated = [written for written in formed if not np.isnan(written.days).all()]
        if not dated:
            return undated or (Calendar(str(formed[0].form)) if formed else None)
        # A column that a person can read gives the form, and with it the offset in which times are shown.
        model = min(dated, key=lambda written: (written.form in DATED_UNITS, bool(np.isnan(written.offset).all())))
        offset = float(model.offset[np.nanargmin(model.days * DAY + model.minutes)])
        offsets = [
            offset,
            *(float(found) for written in dated for found in written.offset[~np.isnan(written.offset)][:1]),
        ]
        known = next((found for found in offsets if not np.isnan(found)), None)
        first = min(
            np.nanmin(written.days * DAY + written.minutes - np.nan_to_num(written.offset - (known or 0.0)))
            for written in dated
        )
        return Calendar(str(model.form), int(first // DAY), known)


def one_time(time: object, calendar: Calendar | None, where: str) -> tuple[float, Calendar | None]:
    """A time in any form that a table takes, in minutes; and the calendar, which the first date fixes."""
    table = Table.from_records([{"start": time}], label=where, problems=Problems())
    table.text("start", required=True)
    timeline = Timeline([("drivers", table)], calendar)
    if faults := table.problems.errors:
        raise InputError.at(where, faults[0].message)
    return float(timeline.minutes(table, "start")[0]), timeline.calendar

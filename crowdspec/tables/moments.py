"""A column that says when, read before it is known which midnight the market counts from."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crowdspec.base.arrays import Bools, Floats
from crowdspec.tables.cells import shown
from crowdspec.tables.dates import DAY, Dates, date_form, date_text, take_dates_apart
from crowdspec.tables.numbers import NumberReader
from crowdspec.tables.table import Table
from crowdspec.tables.times import DATED_UNITS, clock_form, clock_minutes

_FIRST_DAY, _LAST_DAY = 3652, 84005
"""1980 and 2199, in days since 1970. A number outside them is in another unit."""


@dataclass(frozen=True, eq=False)
class Moments:
    minutes: Floats
    """Since the midnight of the cell's date, or as written where it has none. NaN for an empty or faulty cell."""
    days: Floats
    """Since 1970, or NaN."""
    offset: Floats
    """Minutes ahead of UTC, or NaN."""
    is_clock: Bools
    """The cells that are a time of day with no date."""
    form: str | None
    """How to write another time in the same way: a template, or a unit. None for plain minutes."""

    @classmethod
    def none(cls, rows: int) -> "Moments":
        nothing = np.broadcast_to(np.nan, rows)
        return cls(nothing, nothing, nothing, np.broadcast_to(False, rows), None)


def read_moments(table: Table, column: str, *, is_deadline: bool) -> Moments:
    """A deadline that is only a date lasts to the end of that day."""
    blank = Moments.none(len(table))
    if not table.has(column):
        return blank
    cells, unit = table.cells[column], table.times.units.get(column)
    is_plain = cells.dtype != object or NumberReader(cells, table.notation).at_once() is not None
    dates = None if is_plain else take_dates_apart(cells)
    undated = cells if dates is None else np.where(dates.found, "", cells)
    minutes = replace(table, cells={column: undated}, times=replace(table.times, is_moment=True)).minutes(column)
    moments = replace(blank, minutes=minutes)
    if unit in DATED_UNITS:
        moments = _counted(table, column, minutes, unit)
    elif unit == "hhmm":
        moments = replace(moments, is_clock=~np.isnan(minutes), form="{hour:02}{minute:02}")
    elif not is_plain and unit != "mm:ss":
        clocks = {cell for cell in set(map(_hashable, undated)) if not math.isnan(clock_minutes(cell))}
        is_clock = np.array([_hashable(cell) in clocks for cell in undated], bool)
        moments = replace(moments, is_clock=is_clock, form=clock_form(undated[is_clock][0]) if clocks else None)
    return _with_dates(table, column, moments, dates, is_deadline) if dates and dates.found.any() else moments


def _hashable(cell: Any) -> Any:
    return "" if isinstance(cell, list) else cell


def _counted(table: Table, column: str, minutes: Floats, unit: str) -> Moments:
    """From numbers that count from a fixed date."""
    days = minutes // DAY + DATED_UNITS[unit]
    is_wrong = (days < _FIRST_DAY) | (days > _LAST_DAY)
    message = f"is no date from 1980 to 2199 in {unit!r}. Correct it, or the table's `units`."
    table.error(np.flatnonzero(is_wrong), column, lambda row: f"{shown(table.cells[column][row])} {message}")
    days[is_wrong] = np.nan
    # So far from their zero, the minutes have lost digits, which rounding to milliseconds brings back.
    minutes = np.where(is_wrong, np.nan, np.round(minutes % DAY * 60_000) / 60_000)
    offset = np.where(np.isnan(days) | (unit == "excel"), np.nan, 0.0)
    return Moments(minutes, days, offset, np.zeros(len(days), bool), unit)


def _with_dates(table: Table, column: str, moments: Moments, dates: Dates, is_deadline: bool) -> Moments:
    cells, order = table.cells[column], table.times.order or min(dates.orders, default=None)
    if order is None:
        remedy = 'Set the table\'s `dates` to "dmy" or "mdy".' if table.from_file else "Write it like 2025-04-03."
        message = f"may start with the day or the month. {remedy}"
        if len(rows := np.flatnonzero(dates.either_way)):
            table.problems.error(table.where(int(rows[0]), column), f"{shown(cells[rows[0]])} {message}")
    days = dates.days(order)
    under = f", read as {order}" if order and (dates.marks != "").any() else ""
    table.error(
        np.flatnonzero(dates.found & np.isnan(days)),
        column,
        lambda row: f"{shown(cells[row])} is no date and time that exists{under}. Correct it.",
    )
    is_dated, untimed = ~np.isnan(days), "end" if is_deadline else "start"
    table.warn(
        np.flatnonzero(is_dated & np.isnan(dates.minutes)),
        column,
        lambda row: f"{shown(cells[row])} has no time of day, and is read as the {untimed} of that day. Add a time.",
    )
    if not is_dated.any():
        return moments
    first = int(np.nanargmin(days * DAY + np.nan_to_num(dates.minutes, posinf=0)))
    return Moments(
        np.where(is_dated, np.nan_to_num(dates.minutes, nan=DAY * is_deadline), moments.minutes),
        np.where(is_dated, days, moments.days),
        np.where(is_dated, dates.offset, moments.offset),
        moments.is_clock,
        date_form(date_text(cells[first]), order),
    )

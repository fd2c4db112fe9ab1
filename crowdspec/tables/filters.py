"""The options of a table that act on a file's cells as they are written: `missing` and `where`."""

import contextlib
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats
from crowdspec.base.errors import InputError, listed
from crowdspec.tables.cells import as_flag, as_text, object_array, shown, tidy
from crowdspec.tables.dates import DAY, Dates, is_date, take_dates_apart
from crowdspec.tables.grid import Grid
from crowdspec.tables.times import DATED_UNITS, SECONDS_IN, TimeNotation, clock_minutes


def without_missing(grid: Grid, missing: Sequence[str | float]) -> Grid:
    if not missing:
        return grid
    words: set[Any] = {tidy(as_text(word)) for word in missing}
    # A workbook holds -999 as a number, and a text file as text.
    words |= {number for word in words if not math.isnan(number := _number(word))}
    cells = grid.cells.copy()
    is_missing = (cell in words and not isinstance(cell, bool) for cell in cells.flat)
    cells[np.fromiter(is_missing, bool, cells.size).reshape(cells.shape)] = ""
    return replace(grid, cells=cells)


def matching_rows(body: Grid, at: int, header: str, values: Any, times: TimeNotation, unit: str | None) -> Grid:
    """The rows whose cell in column `at` is one of `values`."""
    where, values = f"{body.label}, column {header!r}", values if isinstance(values, list) else [values]
    index: dict[Any, int] = {}
    codes = np.fromiter((index.setdefault(cell, len(index)) for cell in body.cells[:, at]), np.int64, len(body.cells))
    distinct = object_array(list(index))
    is_kept = np.zeros(len(distinct), bool)
    if dated := [value for value in values if is_date(value)]:
        is_kept |= _on_dates(distinct, dated, times.order, unit, where)
    for value in values:
        is_kept |= _equal(distinct, value)
    if len(distinct) and not is_kept.any():
        commonest = [shown(distinct[code]) for code, _ in Counter(codes.tolist()).most_common(6)]
        raise InputError.at(
            where,
            f"`where` keeps no row, since none has {listed(map(shown, values))}. Choose from {listed(commonest)}.",
        )
    return body.take(is_kept[codes])


def _equal(cells: NDArray[Any], value: Any) -> Bools:
    """Text matches as typed, so that 007 is not 7. A number, a time or a yes matches however it is written."""
    if isinstance(value, bool):
        return np.array([as_flag(cell) is value for cell in cells], bool)
    if isinstance(value, int | float):
        return np.array([_number(as_text(cell)) == value for cell in cells], bool)
    if not math.isnan(minutes := clock_minutes(value)):
        return np.array([clock_minutes(cell) == minutes for cell in cells], bool)
    text = tidy(as_text(value))
    return np.array([as_text(cell) == text for cell in cells], bool)


def _on_dates(cells: NDArray[Any], values: list[Any], order: str | None, unit: str | None, where: str) -> Bools:
    """Dates are compared as they are written, whatever their offsets."""
    wanted, found = take_dates_apart(object_array(values)), take_dates_apart(cells)
    days, minutes = _days(found, order, where), found.minutes
    if unit in DATED_UNITS:
        since = np.array([_number(as_text(cell)) for cell in cells]) * SECONDS_IN[unit] / 60
        days, minutes = since // DAY + DATED_UNITS[unit], since % DAY
    is_kept = np.zeros(len(cells), bool)
    for day, minute in zip(_days(wanted, order, where), wanted.minutes, strict=True):
        is_kept |= (days == day) & (np.isnan(minute) | (np.abs(minutes - minute) < 1e-6))
    return is_kept


def _days(dates: Dates, order: str | None, where: str) -> Floats:
    order = order or min(dates.orders, default=None)
    if order is None and dates.either_way.any():
        message = 'its dates may start with the day or the month. Set the table\'s `dates` to "dmy" or "mdy".'
        raise InputError.at(where, message)
    return dates.days(order)


def _number(text: str) -> float:
    with contextlib.suppress(ValueError):
        return float(text.replace(",", "."))
    return math.nan

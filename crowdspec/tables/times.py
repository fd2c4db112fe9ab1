"""Times as minutes, as the clock shows them, or in a unit that the table declares."""

import datetime
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Floats
from crowdspec.tables.cells import CellError
from crowdspec.tables.dates import filled_in, is_date, take_dates_apart, time_fields
from crowdspec.tables.numbers import NumberReader, take_apart

SECONDS_IN = {"s": 1.0, "min": 60.0, "h": 3600.0, "unix": 1.0, "unix_ms": 0.001, "excel": 86400.0}
DATED_UNITS = {"unix": 0, "unix_ms": 0, "excel": -25569}
"""The units that count from a date, with that date in days since 1970."""

_CLOCK = re.compile(
    r"(?P<hour>\d{1,3})(?:(?P<mark>[:h.])(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?|(?P<word>uhr))?",
    re.IGNORECASE,
)
_MINUTES_AND_SECONDS = re.compile(r"(\d{1,4}):([0-5]\d(?:[.,]\d+)?)")
_EXCEL_DAY_ZERO = datetime.datetime(1899, 12, 31)


@dataclass(eq=False)
class TimeNotation:
    """What a table's options, and its whole file, say about its times."""

    units: Mapping[str, str] = field(default_factory=dict)
    declared: str | None = None
    columns: Sequence[NDArray[Any]] = ()
    is_moment: bool = False
    """Whether the column being read says when, and not how long."""

    @cached_property
    def order(self) -> str | None:
        """`dmy` or `mdy`, if the table's `dates` says so or the file's dates agree."""
        if self.declared:
            return self.declared
        dated = [column for column in self.columns if is_date(next((cell for cell in column if cell != ""), ""))]
        orders = {order for column in dated for order in take_dates_apart(column).orders}
        return orders.pop() if len(orders) == 1 else None


@dataclass
class TimeReader:
    """Reads one column's undated cells as minutes, and notes what would make a mixture of forms doubtful."""

    numbers: NumberReader
    cells: NDArray[Any]
    unit: str | None = None
    is_moment: bool = False
    """Whether the column says when, and not how long."""
    has_clock: bool = False
    like_an_hour: Any = None
    """A plain number, such as 17.30, that may be meant as a time of day."""

    def at_once(self) -> Floats | None:
        """The whole column, if it holds nothing but numbers that need no check."""
        if self.unit in ("hhmm", "mm:ss"):
            return None
        values = self.numbers.at_once()
        return None if values is None else self._scaled(values)

    def __call__(self, cell: Any) -> float:
        if self.unit == "mm:ss":
            return self._minutes_and_seconds(cell)
        if not math.isnan(minutes := clock_minutes(cell)):
            if self.unit in DATED_UNITS or (self.unit in ("s", "min") and not self.is_moment):
                raise CellError(f"is not a number, as `units` = {self.unit!r} says. Change one of the two.")
            self.has_clock = True
            return minutes
        if not (take_apart(cell) if isinstance(cell, str) else isinstance(cell, int | float)):
            if self.is_moment:
                forms = "minutes, a clock time such as 17:30, or a date and time such as 2025-03-14 17:30+01:00"
            else:
                forms = "minutes, or a clock time with no date, such as 17:30 (25:30 is after midnight)"
            raise CellError(f"is not a time. Write {forms}.", could_be_missing=True)
        number = self.numbers(cell)
        if self.unit == "hhmm":
            if not (number.is_integer() and 0 <= number < 4800 and number % 100 < 60):
                raise CellError("is not a time in hhmm, such as 0930. Correct it, or change `units`.")
            return number // 100 * 60 + number % 100
        if 0 < number <= 24 and self.unit is None:
            self.like_an_hour = cell
        return float(self._scaled(number))

    def _scaled(self, numbers: Any) -> Any:
        return numbers if self.unit in (None, "min") else numbers * SECONDS_IN[self.unit] / 60

    def _minutes_and_seconds(self, cell: Any) -> float:
        if isinstance(cell, str) and (match := _MINUTES_AND_SECONDS.fullmatch(cell)):
            return int(match[1]) + float(match[2].replace(",", ".")) / 60
        if cell in (0, "0"):
            return 0.0
        if math.isnan(minutes := clock_minutes(cell)):
            raise CellError("is not minutes and seconds, such as 2:30, as `units` says.", could_be_missing=True)
        return minutes / 60 if self._was_taken_for_hours else minutes

    @cached_property
    def _was_taken_for_hours(self) -> bool:
        """A spreadsheet turns a typed 2:30 into 2:30:00. Then no cell has seconds, and some have hours."""
        cells = [cell for cell in self.cells if not (isinstance(cell, str) and _MINUTES_AND_SECONDS.fullmatch(cell))]
        minutes = np.array([clock_minutes(cell) for cell in cells])
        return bool((minutes >= 60).any() and not (minutes % 1 > 0).any())


def clock_minutes(cell: Any) -> float:
    """The minutes since midnight, or NaN if the cell is not written as a time."""
    if isinstance(cell, str):
        return _written_clock(cell)
    if isinstance(cell, datetime.datetime) and cell.year <= 1900 and cell.month <= 2 and cell.tzinfo is None:
        # A spreadsheet keeps 25:30 as a day early in 1900.
        cell = cell - _EXCEL_DAY_ZERO
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds() / 60
    if isinstance(cell, datetime.time):
        return cell.hour * 60 + cell.minute + (cell.second + cell.microsecond / 1e6) / 60
    return math.nan


def clock_form(cell: Any) -> str:
    """A template that writes other times of day as this cell is written."""
    match = _CLOCK.fullmatch(unicodedata.normalize("NFKC", cell)) if isinstance(cell, str) else None
    if match is None:
        return "{hour:02}:{minute:02}" + (":{second:02}" if clock_minutes(cell) % 1 else "")
    return filled_in(match, time_fields(match), *match.span())


def _written_clock(text: str) -> float:
    match = _CLOCK.fullmatch(unicodedata.normalize("NFKC", text).lower())
    if not match or not (match["half"] or match["word"] or match["mark"] in (":", "h")):
        return math.nan
    hour = int(match["hour"])
    if match["half"]:
        if not 1 <= hour <= 12:
            return math.nan
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    return hour * 60 + int(match["minute"] or 0) + float((match["second"] or "0").replace(",", ".")) / 60

"""Times as minutes or as the clock shows them."""

import datetime
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from crowdspec.tables.cells import CellError
from crowdspec.tables.numbers import NumberReader, take_apart

_CLOCK = re.compile(
    r"(?P<hour>\d{1,3})(?:(?P<mark>[:h.])(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?|(?P<word>uhr))?"
)
_EXCEL_DAY_ZERO = datetime.datetime(1899, 12, 31)
_NOT_A_TIME = "is not a time. Write minutes, or a clock time with no date, such as 17:30 (25:30 is after midnight)."


@dataclass
class TimeReader:
    """Reads one column's cells as minutes, and notes what would make a mixture of the two forms doubtful."""

    numbers: NumberReader
    has_clock: bool = False
    like_an_hour: Any = None
    """A plain number, such as 17.30, that may be meant as a time of day."""

    def __call__(self, cell: Any) -> float:
        if not math.isnan(minutes := _clock_minutes(cell)):
            self.has_clock = True
            return minutes
        if not (take_apart(cell) if isinstance(cell, str) else isinstance(cell, int | float)):
            raise CellError(_NOT_A_TIME)
        minutes = self.numbers(cell)
        if 0 < minutes <= 24:
            self.like_an_hour = cell
        return minutes


def _clock_minutes(cell: Any) -> float:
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

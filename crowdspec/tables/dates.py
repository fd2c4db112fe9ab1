"""Dates, with or without a time of day and an offset, in ISO 8601 and the usual local spellings."""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats, Ints

DAY = 1440
"""In minutes."""
EPOCH = datetime.datetime(1970, 1, 1)

_ENGLISH = "january february march april may june july august september october november december"
_MONTHS = (
    _ENGLISH,
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = (
    r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)日?",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=[T ])",
    rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<other>\d\d?)(?P=mark) ?{_YEAR}",
    rf"(?P<day>\d\d?)(?P<ordinal>st|nd|rd|th)?\.?[-/ ]?(?:de )?{_NAME},?[-/ ]?(?:de )?{_YEAR}",
    rf"{_NAME}[- ](?P<day>\d\d?)(?P<ordinal>st|nd|rd|th)?,?[- ]{_YEAR}",
)
_TIME = (
    r"(?:(?:T|,? +(?:at |- )?)(?P<hour>\d\d?)(?=[:.h]\d|\d\d| ?[ap])"
    r"(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr)?"
    r" ?(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours_ahead>\d\d?)(?::?(?P<minutes_ahead>\d\d))?)?"
    r"(?:\[[\w/]+\]| UTC)?)?"
)
_PATTERNS = [f"(?i){_WEEKDAY}(?P<whole>{date}{_TIME})" for date in _DATES]
_ZEROS = str.maketrans("123456789", "0" * 9)
_LONGEST = 64
_PARTS = ("year", "month", "day", "minutes", "offset")


@dataclass(frozen=True, eq=False)
class Dates:
    """A column's cells taken apart, before it is known whether the day or the month comes first."""

    year: Floats
    """NaN where the cell is not written as a date."""
    month: Floats
    day: Floats
    minutes: Floats
    """Since that day's midnight: NaN for a date alone, and infinite for a time that no clock shows."""
    offset: Floats
    """Minutes ahead of UTC, or NaN."""
    marks: NDArray[np.str_]
    """In a date such as 03/04/2025, the sign between the numbers. `day` then holds the first, and `month` the other."""

    @property
    def found(self) -> Bools:
        return ~np.isnan(self.year)

    @property
    def either_way(self) -> Bools:
        """The cells that are two different dates under the two orders. With dots, the day is taken to come first."""
        undecided = (self.marks != "") & (self.marks != ".") & (self.day != self.month)
        return np.asarray(undecided & (np.maximum(self.day, self.month) <= 12))

    @property
    def orders(self) -> set[str]:
        """The orders, `dmy` and `mdy`, that some cell can only be in."""
        first, other = self.day[self.marks != ""], self.month[self.marks != ""]
        proofs = {"dmy": (first > 12) & (other <= 12), "mdy": (other > 12) & (first <= 12)}
        return {order for order, proof in proofs.items() if proof.any()}

    def days(self, order: str | None) -> Floats:
        """Days since 1970, with NaN where there is no such date or time."""
        swapped = (self.marks != "") & (order == "mdy")
        month, day = np.where(swapped, self.day, self.month), np.where(swapped, self.month, self.day)
        months = np.nan_to_num((self.year - 1970) * 12 + month - 1).astype(np.int64)
        first, after = (
            (months + ahead).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) for ahead in (0, 1)
        )
        exists = (self.year > 0) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= after - first)
        return np.where(exists & ~np.isinf(self.minutes), first + day - 1, np.nan)


def take_dates_apart(cells: NDArray[Any]) -> Dates:
    """Cells that differ only in their digits are matched once, and then read together as a block of digits."""
    texts = [date_text(cell) for cell in cells.tolist()]
    rows_of = defaultdict(list)
    for row, text in enumerate(texts):
        rows_of[text.translate(_ZEROS)].append(row)
    parts = {name: np.full(len(texts), np.nan) for name in _PARTS}
    marks = np.full(len(texts), "", "U1")
    for shape, rows in rows_of.items():
        if match := _match(shape):
            digits = np.array([texts[row] for row in rows]).view(np.int32).reshape(len(rows), -1) - ord("0")
            for name, values in _read(match, digits).items():
                parts[name][rows] = values
            marks[rows] = match.groupdict().get("mark", "")
    return Dates(**parts, marks=marks)


def date_text(cell: Any) -> str:
    """The text in which to look for a date; empty if the cell cannot be one."""
    if isinstance(cell, str):
        if len(cell) > _LONGEST:
            return ""
        return cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    # A spreadsheet keeps 25:30 as a day early in 1900.
    return str(cell) if isinstance(cell, datetime.date) and cell.year > 1900 else ""


def is_date(cell: Any) -> bool:
    return _match(date_text(cell).translate(_ZEROS)) is not None


def date_form(text: str, order: str | None) -> str:
    """A template, for `str.format` with a datetime as `t`, that writes other times as `text` is written."""
    match = _match(text)
    assert match is not None
    part: dict[str, str] = defaultdict(str, {name: found for name, found in match.groupdict().items() if found})
    is_padded = all(len(part[name]) != 1 for name in ("day", "month", "first", "other"))
    day, month = ("{t:%d}", "{t:%m}") if is_padded else ("{t.day}", "{t.month}")
    if part["name"]:
        is_english = any(name.startswith(part["name"].lower()) for name in _ENGLISH.split())
        month = month if not is_english else "{t:%B}" if len(part["name"]) > 3 else "{t:%b}"
    fields = {
        "year": "{t:%Y}" if len(part["year"]) == 4 else "{t:%y}",
        **dict.fromkeys(["month", "name", "first" if order == "mdy" else "other"], month),
        **dict.fromkeys(["day", "other" if order == "mdy" else "first"], day),
        "ordinal": "",
        "fraction": "0" * len(part["fraction"]),
    }
    form = filled_in(match, fields | time_fields(match), *match.span("whole"))
    return form if part["hour"] else f"{form} {{hour:02}}:{{minute:02}}"


def time_fields(match: re.Match[str]) -> dict[str, str]:
    """The template's field for each part of a matched time of day."""
    hour, half = match["hour"] or "", match["half"] or ""
    is_padded = hour.startswith("0") and len(hour) > 1 if half else len(hour) > 1
    hours = "{" + ("hour12" if half else "hour") + (":02}" if is_padded else "}")
    return {
        "hour": hours if match["minute"] else hours + ":{minute:02}",
        "minute": "{minute:02}",
        "second": "{second:02}",
        "half": "{HALF}" if half.isupper() else "{half}",
    }


def filled_in(match: re.Match[str], fields: dict[str, str], start: int, end: int) -> str:
    """The matched text from `start` to `end`, with these fields in place of the groups of the same names."""
    found = [name for name, text in match.groupdict().items() if text and name in fields]
    form = ""
    for name in sorted(found, key=match.start):
        form += match.string[start : match.start(name)] + fields[name]
        start = match.end(name)
    return form + match.string[start:end]


def _match(text: str) -> re.Match[str] | None:
    if not 6 <= len(text) <= _LONGEST or any(sign.isdigit() and not sign.isascii() for sign in text):
        return None
    for pattern in _PATTERNS:
        if match := re.fullmatch(pattern, text):
            part = match.groupdict()
            # 24-03-01 may as well start with the year.
            is_unsure = part.get("mark") == "-" and len(part["year"]) == 2
            if not is_unsure and ("name" not in part or _month_named(part["name"])):
                return match
    return None


def _month_named(word: str) -> int | None:
    start = word.lower()
    months = {number for names in _MONTHS for number, name in enumerate(names.split(), 1) if name.startswith(start)}
    return months.pop() if len(months) == 1 else None


def _read(match: re.Match[str], digits: Ints) -> dict[str, Any]:
    part = match.groupdict()

    def number(name: str) -> Any:
        written = digits[:, slice(*match.span(name))] if part.get(name) else digits[:, :0]
        return written @ 10 ** np.arange(written.shape[1], dtype=np.int64)[::-1]

    year = number("year")
    parts = {
        "year": year if len(part["year"]) == 4 else year + np.where(year < 70, 2000, 1900),
        "month": _month_named(part["name"]) if "name" in part else number("month") + number("other"),
        "day": number("day") + number("first"),
    }
    if part["hour"]:
        parts["minutes"] = _time_of_day(part, number)
    if part["utc"] or part["sign"]:
        ahead = number("hours_ahead") * 60 + number("minutes_ahead")
        parts["offset"] = -ahead if part["sign"] == "-" else ahead
        parts["minutes"][(ahead > 14 * 60) | (number("minutes_ahead") > 59)] = np.inf
    return parts


def _time_of_day(part: dict[str, Any], number: Callable[[str], Any]) -> Floats:
    hour, minute, second = number("hour"), number("minute"), number("second")
    exists = (minute < 60) & (second < 60)
    if part["half"]:
        exists &= (hour >= 1) & (hour <= 12)
        hour = hour % 12 + (12 if part["half"] in "pP" else 0)
    minutes = hour * 60 + minute + (second + number("fraction") / 10 ** len(part["fraction"] or "")) / 60
    return np.where(exists & (minutes <= DAY), minutes, np.inf)

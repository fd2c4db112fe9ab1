"""Numbers as people write them: with decimal commas, thousands separators and currency signs."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Floats
from crowdspec.tables.cells import CellError

_CURRENCY = (
    r"[A-Z]{0,2}\$|[¢£¥฿\u20a0-\u20c0元円원]|[Kk]r\.?|zł|Kč|Ft|Fr\.|Rs\.?|Rp|"
    r"USD|EUR|GBP|AUD|CAD|NZD|CHF|JPY|CNY|RMB|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|TRY|ZAR|SGD|HKD|KRW|RUB"
)
_WRITTEN = re.compile(
    rf"(?P<sign>[-+]?) ?(?:(?P<before>{_CURRENCY}) ?(?P<inner>-?))?(?P<digits>[0-9.,][0-9.,' ]{{0,60}}?)"
    rf"(?P<power>[eE][-+]?[0-9]{{1,4}})?(?P<minus>-?) ?(?:(?P<after>{_CURRENCY})|(?P<percent>%))?"
)
_SIGNS = str.maketrans("−–’", "--'")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
# Groups of three, or the Indian 12,34,567.
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")
_PLAIN = b"0123456789.,eE+-"
_BLOCK = 2**14
"""Cells converted together: few enough to stay in the processor's cache."""
_OTHER = {".": ",", ",": "."}
_EVIDENCE_ROWS = 2000


class Written(NamedTuple):
    """A number taken apart, before its decimal mark is known."""

    negative: bool
    digits: str
    power: str
    currency: str
    percent: bool

    @property
    def either_way(self) -> bool:
        """Whether its one mark could be the decimal mark or separate thousands, as in 1,234."""
        return not self.power and _EITHER_WAY.fullmatch(self.digits) is not None

    @property
    def decimal(self) -> str | None:
        """The decimal mark that this number alone implies."""
        marks = [sign for sign in self.digits if sign in _OTHER]
        if not marks or self.either_way:
            return None
        return marks[-1] if marks.count(marks[-1]) == 1 else _OTHER[marks[-1]]

    def value(self, decimal: str) -> float | None:
        whole, _, fraction = self.digits.partition(decimal)
        if _GROUPED.fullmatch(whole):
            whole = re.sub(r"\D", "", whole)
        if not (whole + fraction).isdigit():
            return None
        size = float(f"{whole}.{fraction}{self.power}") / (100 if self.percent else 1)
        return -size if self.negative else size


def take_apart(text: str) -> Written | None:
    if not text.isascii():
        # Only width is normalised: a full NFKC would turn 2² into 22.
        text = re.sub(r"[\uff01-\uffe6\s]", lambda sign: unicodedata.normalize("NFKC", sign[0]), text).translate(_SIGNS)
    text = re.sub(r"(?<=\d)[.,]--?(?!\d)", "", text.removeprefix("'"))  # 7,- is a price with no cents
    bracketed = text.startswith("(") and text.endswith(")")  # an accountant's minus
    match = _WRITTEN.fullmatch(text[1:-1] if bracketed else text)
    if match is None:
        return None
    minuses = bracketed + sum(match[part] == "-" for part in ("sign", "inner", "minus"))
    if minuses > 1:
        return None
    currency = match["before"] or match["after"] or ""
    return Written(minuses == 1, match["digits"].strip(), match["power"] or "", currency, bool(match["percent"]))


def _marks(numbers: Iterable[Written | None]) -> set[str]:
    return {mark for number in numbers if number and (mark := number.decimal) and number.value(mark) is not None}


@dataclass(eq=False)
class Notation:
    """What a whole file says about its decimal mark."""

    declared: str | None = None
    point_is_usual: bool = True
    """Whether 1.234 is a fraction unless something says otherwise, as in a file separated by commas."""
    columns: Sequence[NDArray[Any]] = ()

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks of the file's columns of numbers."""
        found: set[str] = set()
        for column in self.columns:
            texts = {cell for cell in column[:_EVIDENCE_ROWS] if isinstance(cell, str) and cell}
            numbers = [take_apart(text) for text in texts]
            if all(numbers):
                found |= _marks(numbers)
        return found


class NumberReader:
    """Reads one column's cells, and settles a value like 1,234 by the rest of the column and then of the file."""

    def __init__(self, cells: NDArray[Any], notation: Notation, *, coordinate: bool = False) -> None:
        self._cells = cells
        self._notation = notation
        self._coordinate = coordinate
        self._currency = ""

    def at_once(self) -> Floats | None:
        """The whole column with NaN for empty cells, if it holds nothing but bare numbers in one notation."""
        values, marks = np.empty(len(self._cells)), set[str]()
        for first in range(0, len(values), _BLOCK):
            cells = self._cells[first : first + _BLOCK].tolist()
            try:
                joined = "".join(cells)
                if joined.encode("ascii").translate(None, _PLAIN):
                    return None
                texts = (cell.replace(",", ".") for cell in cells) if "," in joined else cells
                values[first : first + _BLOCK] = [float(text) if text else math.nan for text in texts]
            except (TypeError, ValueError):
                return None
            marks.update(mark for mark in _OTHER if mark in joined)
        return values if len(marks) < 2 and all(map(self._is_decimal, marks)) else None

    def _is_decimal(self, mark: str) -> bool:
        """For a column with only this mark: whether it is the decimal mark."""
        if self._coordinate or self._notation.declared:
            return self._coordinate or self._notation.declared == mark
        return any(mark in cell and _marks([take_apart(cell)]) == {mark} for cell in self._cells)

    def __call__(self, cell: Any) -> float:
        if isinstance(cell, str):
            return self._from_text(cell)
        if isinstance(cell, bool) or not isinstance(cell, int | float):
            raise CellError("is not a number. Write a number.")
        if cell != cell:
            raise CellError("is not a number. Write a number.", could_be_missing=True)
        return float(cell) if abs(cell) < 1e300 else math.inf

    def _from_text(self, text: str) -> float:
        number = take_apart(text)
        value = number.value(self._decimal(number)) if number else None
        if number is None or value is None:
            if number and self._notation.declared and _marks([number]):
                raise CellError(f"does not fit `decimal` = {self._notation.declared!r}. Change one of the two.")
            raise CellError("is not a number. Write a number.", could_be_missing=True)
        self._currency = self._currency or number.currency
        if number.currency not in ("", self._currency):
            raise CellError(f"is not in {self._currency}, as cells above it are. Use one currency.")
        return value

    def _decimal(self, number: Written) -> str:
        mark = number.digits[-4] if number.either_way else None
        if self._coordinate:
            return mark or number.decimal or "."
        if self._notation.declared or mark is None:
            return self._notation.declared or number.decimal or "."
        usual = {"."} if mark == "." and self._notation.point_is_usual else set()
        marks = self._column_marks or self._notation.marks | usual
        if len(marks) != 1:
            raise CellError(
                f"could be {number.value(_OTHER[mark]):g} or {number.value(mark):g}. "
                'Set the table\'s `decimal` to the decimal mark that the file uses, "." or ",".'
            )
        return next(iter(marks))

    @cached_property
    def _column_marks(self) -> set[str]:
        return _marks(map(take_apart, {cell for cell in self._cells if isinstance(cell, str)}))

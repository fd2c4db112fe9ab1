"""A table's columns, read as text, numbers, times or flags, with every fault placed at its cell."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats, Ints, Texts
from crowdspec.base.errors import Problems, listed
from crowdspec.base.limits import LARGEST_NUMBER
from crowdspec.tables.cells import CellError, as_flag, as_text, is_empty, object_array, shown, tidy
from crowdspec.tables.grid import check_size
from crowdspec.tables.headers import header_for
from crowdspec.tables.numbers import Notation, NumberReader
from crowdspec.tables.times import TimeNotation, TimeReader

_ROWS_TOLD = 3


@dataclass(eq=False, repr=False)
class Table:
    """Columns of cells. Reading one never raises: faults go to `problems`, so that all are reported together."""

    label: str
    """The file's name, or the place of an inline table."""
    cells: dict[str, NDArray[Any]]
    """Floats with NaN for an empty cell, or objects with the empty string."""
    size: int
    """The number of rows."""
    problems: Problems
    """Where faults in the cells are recorded."""
    lines: Ints | None = None
    """Each row's line in the file."""
    line_word: str = "line"
    """What messages call a line of the file: `line`, or `row` in a workbook."""
    headers: dict[str, str] = field(default_factory=dict)
    """Each column's header in the file."""
    notation: Notation = field(default_factory=Notation)
    """How the file writes numbers. Its class is internal, and may change."""
    times: TimeNotation = field(default_factory=TimeNotation)
    """How the file writes times. Its class is internal, and may change."""
    needed: set[str] = field(default_factory=set)
    """The columns that cannot do with an empty cell, so that no message suggests one."""

    @classmethod
    def from_records(cls, records: list[dict[str, Any]], *, label: str, problems: Problems) -> "Table":
        """An inline table. A missing key is an empty cell."""
        names = dict.fromkeys(name for record in records for name in record)
        check_size(label, len(names) * len(records))
        cells = {name: object_array([as_cell(record.get(name)) for record in records]) for name in names}
        return cls(label, cells, len(records), problems, times=TimeNotation(columns=list(cells.values())))

    @classmethod
    def from_columns(
        cls, columns: Mapping[str, Sequence[Any] | NDArray[Any]], *, label: str, problems: Problems
    ) -> "Table":
        """A table from columns of one length. NaN is an empty cell."""
        cells = {name: _column(values) for name, values in columns.items()}
        sizes = {len(column) for column in cells.values()}
        if len(sizes) > 1:
            raise ValueError(f"the columns of {label} differ in length: {sorted(sizes)}")
        return cls(label, cells, max(sizes, default=0), problems)

    def __len__(self) -> int:
        return self.size

    @property
    def from_file(self) -> bool:
        """Whether it was read from a file, and not written inline."""
        return self.lines is not None

    @property
    def columns(self) -> list[str]:
        """The columns' names."""
        return list(self.cells)

    def has(self, column: str) -> bool:
        """Whether the table has this column. An absent one reads as empty cells."""
        return column in self.cells

    def where(self, row: int | None = None, column: str | None = None) -> str:
        """The place of a cell, a row, a column or the table, for messages."""
        if self.lines is None:
            return self.label + ("" if row is None else f"[{row + 1}]") + (f".{column}" if column else "")
        place = self.label if row is None else f"{self.label}, {self.line_word} {self.lines[row]}"
        if column is None:
            return place
        header = self.headers.get(column, column)
        return f"{place}, column {header!r}" + ("" if header == column else f" ({column})")

    def error(self, rows: Ints, column: str | None, message: Callable[[int], str]) -> None:
        """Record a problem for the first few of `rows`, and count the rest."""
        for told, row in enumerate(map(int, rows[:_ROWS_TOLD]), 1):
            rest = len(rows) - told if told == _ROWS_TOLD else 0
            self.problems.error(self.where(row, column), message(row) + _and_others(rest))

    def warn(self, rows: Ints, column: str | None, message: Callable[[int], str]) -> None:
        """Record one warning, at the first of `rows`, and count the rest."""
        if len(rows):
            self.problems.warn(self.where(int(rows[0]), column), message(int(rows[0])) + _and_others(len(rows) - 1))

    def text(self, column: str, *, required: bool = False) -> Texts:
        """The cells as typed, with "" for an empty one."""
        cells = self._cells(column, required)
        kinds = set(map(type, cells)) if cells.dtype == object else {float}
        if kinds <= {str}:
            return cells.copy()
        if kinds & {list, dict}:
            nested = np.array([isinstance(cell, list | dict) for cell in cells])
            self._refuse(nested, column, "is more than one value. Write a single name.")
        return _texts(cells)

    def numbers(
        self,
        column: str,
        *,
        default: float = math.nan,
        minimum: float | None = None,
        maximum: float | None = None,
        whole: bool = False,
        required: bool = False,
        coordinate: bool = False,
    ) -> Floats:
        """The cells as numbers, with `default` for empty and faulty ones. A `coordinate` has no thousands."""
        cells = self._cells(column, required)
        reader = NumberReader(cells, self.notation, coordinate=coordinate)
        values = self._converted(column, cells, reader)
        if whole:
            self._reject(values, np.floor(values) < values, column, "is not a whole number. Write one.")
        return self._within(values, column, default, minimum, maximum)

    def minutes(
        self, column: str, *, default: float = math.nan, minimum: float | None = None, required: bool = False
    ) -> Floats:
        """The cells as minutes. A clock time counts from midnight."""
        cells = self._cells(column, required)
        times = TimeReader(
            NumberReader(cells, self.notation), cells, self.times.units.get(column), self.times.is_moment
        )
        values = self._converted(column, cells, times)
        if times.has_clock and times.like_an_hour is not None:
            message = "is read as minutes, though other cells are clock times. If it is one too, write it like 17:30."
            self.problems.warn(self.where(None, column), f"{shown(times.like_an_hour)} {message}")
        return self._within(values, column, default, minimum, None)

    def flags(self, column: str, *, required: bool = False) -> Bools:
        """The cells as yes or no. An empty one is no."""
        cells = self._cells(column, required)
        flags = _flags(cells)
        self._refuse(np.isnan(flags) & ~is_empty(cells), column, "is neither yes nor no. Write yes or no, or 1 or 0.")
        return np.asarray(flags == 1)

    def lists(self, column: str, rows: slice = slice(None)) -> list[list[str]]:
        """The cells as lists of ids: an inline array, or ids joined by `|`."""
        cells = self._cells(column, required=False)[rows]
        return [[] if cell == "" else _ids(cell) for cell in (cells if cells.dtype == object else _texts(cells))]

    def attribute(self, column: str) -> NDArray[Any]:
        """A column of unknown kind: floats if every cell is a number or every cell is yes or no, else text."""
        cells = self._cells(column, required=False)
        if cells.dtype != object:
            return cells.copy()
        reader = NumberReader(cells, self.notation)
        values = reader.at_once()
        try:
            if values is None:
                values = np.array([math.nan if cell == "" else reader(cell) for cell in cells], np.float64)
        except CellError:
            values = _flags(cells)
            # A column of nothing but F, or N, or X is more likely a code than an answer.
            lone_letter = len(spellings := set(_texts(cells)) - {""}) == 1 and len(min(spellings)) == 1
            if lone_letter or (np.isnan(values) & ~is_empty(cells)).any():
                return _texts(cells)
        return _texts(cells) if np.isinf(values).any() else values

    def _cells(self, column: str, required: bool) -> NDArray[Any]:
        if column not in self.cells:
            if required and self.size:
                self.problems.error(self.label, self._absent(column))
            return np.full(self.size, math.nan)
        cells = self.cells[column]
        if required:
            self.needed.add(column)
            self.error(np.flatnonzero(is_empty(cells)), column, lambda _: "a value is needed here. Fill it in.")
        return cells

    def _absent(self, column: str) -> str:
        if not self.from_file:
            return f"{column!r} is missing. Add it to every row."
        found = [self.headers.get(name, name) for name in self.cells]
        header = header_for(column, [header for name, header in self.headers.items() if name == header][:2000])
        return (
            f"there is no column {column!r} among {listed(found, 12)}. "
            f'Add it, or name it with columns = {{ {column} = "{header or "its header"}" }}'
            + (", or set number_rows = true." if column == "id" else ".")
        )

    def _if_missing(self, column: str) -> str:
        if column in self.needed:
            return ""
        remedy = "empty the cell, or list it in the table's `missing`" if self.from_file else "leave it out"
        return f" If it stands for no value, {remedy}."

    def _converted(self, column: str, cells: NDArray[Any], convert: NumberReader | TimeReader) -> Floats:
        values = convert.at_once() if cells.dtype == object else cells.copy()
        if values is not None:
            return values
        values = np.full(self.size, math.nan)
        faults: dict[int, str] = {}
        known: dict[str, float | str] = {"": math.nan}
        for row, cell in enumerate(cells):
            result = known.get(cell) if isinstance(cell, str) else None
            if result is None:
                try:
                    result = convert(cell)
                except CellError as fault:
                    result = str(fault) + (self._if_missing(column) if fault.could_be_missing else "")
                if isinstance(cell, str):
                    known[cell] = result
            if isinstance(result, str):
                faults[row] = result
            else:
                values[row] = result
        self.error(np.fromiter(faults, np.int64), column, lambda row: f"{shown(cells[row])} {faults[row]}")
        return values

    def _within(self, values: Floats, column: str, default: float, least: float | None, most: float | None) -> Floats:
        too_large = f"is beyond the limit of {LARGEST_NUMBER:g}. Use a larger unit."
        if self.times.is_moment:
            too_large += f' If it counts milliseconds since 1970, set units = {{ {column} = "unix_ms" }}.'
        too_large += self._if_missing(column)
        self._reject(values, np.abs(values) > LARGEST_NUMBER, column, too_large)
        if least is not None:
            self._reject(values, values < least, column, f"is too small. It must be at least {least:g}.")
        if most is not None:
            self._reject(values, values > most, column, f"is too large. It must be at most {most:g}.")
        return np.where(np.isnan(values), default, values)

    def _reject(self, values: Floats, wrong: Bools, column: str, fault: str) -> None:
        self._refuse(wrong, column, fault)
        values[wrong] = math.nan

    def _refuse(self, wrong: Bools, column: str, fault: str) -> None:
        self.error(np.flatnonzero(wrong), column, lambda row: f"{shown(self.cells[column][row])} {fault}")


def _and_others(rows: int) -> str:
    return f" The same goes for {rows:,} more {'row' if rows == 1 else 'rows'}." if rows else ""


def as_cell(value: Any) -> Any:
    """A value from a spec or a program, as a column of objects holds it."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, list | tuple):
        return [as_cell(part) for part in value]
    return "" if value is None else value


def _column(values: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiu" and not (np.abs(values) >= 2**53).any():
        return values.astype(np.float64)
    return object_array(["" if cell != cell else cell for cell in map(as_cell, values)])


def _ids(cell: Any) -> list[str]:
    parts = map(as_text, cell) if isinstance(cell, list) else as_text(cell).split("|")
    return list(filter(None, map(str.strip, parts)))


def _texts(cells: NDArray[Any]) -> Texts:
    texts = np.full(len(cells), "", object)
    filled = ~is_empty(cells)
    texts[filled] = object_array([as_text(cell) for cell in cells[filled].tolist()])
    return texts


def _flags(cells: NDArray[Any]) -> Floats:
    """1 for yes, 0 for no, and NaN for anything else."""
    texts = _texts(cells)
    meanings = {text: as_flag(text) for text in set(texts)}
    return np.array([meanings[text] for text in texts], np.float64)

"""A value for each pair of named places, from a square table or a long one."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from crowdspec.base.arrays import Floats, Ints, Texts
from crowdspec.base.errors import InputError, Problems, listed
from crowdspec.base.files import Files
from crowdspec.tables.cells import as_text, fold, object_array
from crowdspec.tables.filters import without_missing
from crowdspec.tables.grid import Grid, find_header
from crowdspec.tables.layout import split_header
from crowdspec.tables.measures import Measure
from crowdspec.tables.reader import notation_of, read_grid, table_of
from crowdspec.tables.spec import TableFile
from crowdspec.tables.table import Table

_ENDS = (("from", "to"), ("origin", "destination"), ("source", "target"))
_END_NAMES = [name for pair in _ENDS for name in pair]


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs of places that have a value."""

    label: str
    names: list[str]
    start: Ints
    end: Ints
    values: Floats

    def among(self, places: Ints) -> Floats:
        """The square array for some of the places, with infinity where there is no value."""
        position = np.full(len(self.names), -1, np.int32)
        position[places] = np.arange(len(places))
        start, end = position[self.start], position[self.end]
        kept = (start >= 0) & (end >= 0)
        square = np.full((len(places), len(places)), np.inf)
        square[start[kept], end[kept]] = self.values[kept]
        return square


def read_pairs(source: str | TableFile, measure: Measure, files: Files, problems: Problems, *, where: str) -> Pairs:
    """The time or distance that a file gives for pairs of places. An empty cell gives none, and nor does `inf`."""
    options = TableFile.of(source)
    fields = [*_END_NAMES, "value", "time", "distance"]
    grid = read_grid(options, files, problems, where=where, fields=fields)
    if options.units or options.merge_rows or options.number_rows or options.sample:
        message = (
            "`units`, `sample`, `merge_rows` and `number_rows` do not apply to a matrix. For units, see time_unit."
        )
        raise InputError.at(where, message)
    if options.columns or _is_long(grid):
        return _long(table_of(grid, options, problems, fields=fields), measure)
    if options.rows or options.defaults or options.where:
        raise InputError.at(where, "`rows`, `defaults` and `where` do not apply to a square table. Remove them.")
    return _square(without_missing(_with_corner(grid), options.missing), options, measure, problems)


def number_ends(table: Table, columns: tuple[str, str]) -> tuple[list[str], Ints, Ints]:
    """The places that two columns name, and the index among them of each row's two."""
    index: dict[str, int] = {}
    start, end = (
        np.array([index.setdefault(name, len(index)) for name in table.text(column, required=True)], np.int64)
        for column in columns
    )
    return list(index), start, end


def _is_long(grid: Grid) -> bool:
    if not grid.cells.size:
        return False
    at, _ = find_header(grid.cells, _END_NAMES)
    header = [cell for cell in grid.cells[at] if cell != ""]
    has_ends = any({fold(as_text(cell)) for cell in header}.issuperset(ends) for ends in _ENDS)
    # Places may themselves be called origin and destination.
    return has_ends and not set(header[1:]) <= set(grid.cells[at + 1 :, 0])


def _long(table: Table, measure: Measure) -> Pairs:
    ends = next((pair for pair in _ENDS if all(map(table.has, pair))), _ENDS[0])
    others = [column for column in table.columns if column not in (*ends, "time", "distance")]
    column = next(
        (name for name in ("value", measure.name) if table.has(name)), others[0] if len(others) == 1 else None
    )
    if column is None:
        message = f'no column is plainly the {measure.name}. Name it with columns = {{ value = "its header" }}.'
        raise InputError.at(table.label, message)
    names, start, end = number_ends(table, ends)
    values = measure.read(table, column)
    _, first, pair = np.unique(start * len(names) + end, return_index=True, return_inverse=True)
    earlier = values[first[pair]]
    table.error(
        np.flatnonzero(earlier != values),
        column,
        lambda row: (
            f"{names[start[row]]!r} to {names[end[row]]!r} has another value at "
            f"{table.where(int(first[pair[row]]))}. Keep one."
        ),
    )
    given = np.isfinite(values)
    return Pairs(table.label, names, start[given], end[given], values[given])


def _with_corner(grid: Grid) -> Grid:
    """R writes a header one cell short, with nothing above the rows' labels."""
    if grid.widths is None or len(grid.widths) < 2 or (grid.widths[1:] != grid.widths[0] + 1).any():
        return grid
    if set(grid.cells[0, :-1]) != set(grid.cells[1:, 0]):
        return grid
    grid.cells[0] = np.roll(grid.cells[0], 1)
    return replace(grid, widths=np.full_like(grid.widths, grid.widths[1]))


@dataclass(eq=False, repr=False, kw_only=True)
class _SquareCells(Table):
    """A square table's cells as one column, row after row, so that they share one notation and one report."""

    starts: list[str]
    ends: list[str]

    def where(self, row: int | None = None, column: str | None = None) -> str:
        if row is None:
            return self.label
        start, end = divmod(row, len(self.ends))
        return f"{super().where(start)}, from {self.starts[start]!r} to {self.ends[end]!r}"


def _square(grid: Grid, options: TableFile, measure: Measure, problems: Problems) -> Pairs:
    header, body = split_header(grid, (), problems)
    used = [at for at, name in enumerate(header) if name or (body.cells[:, at] != "").any()]
    starts, ends = [as_text(cell) for cell in body.cells[:, used[0]]], [header[at] for at in used[1:]]
    spellings = {name.casefold(): name for name in starts}
    if len(spellings) == len(starts):
        ends = [spellings.get(name.casefold(), name) for name in ends]
    _check_labels(grid.label, starts, ends)
    index = {name: at for at, name in enumerate(starts)}
    end_of = np.array([index[name] for name in ends], np.int32)
    cells: Texts = body.cells[:, used[1:]].reshape(-1)
    diagonal = end_of * np.int64(len(ends)) + np.arange(len(ends))
    cells[diagonal] = object_array(["" if cell in ("-", "–", "—", "x", "X") else cell for cell in cells[diagonal]])
    table = _SquareCells(
        *(grid.label, {"value": cells}, len(cells), problems, body.lines, grid.line_word),
        notation=replace(notation_of(body, options), columns=()),
        starts=starts,
        ends=ends,
    )
    values = measure.read(table, "value")
    given = np.isfinite(values)
    start, end = np.repeat(np.arange(len(starts), dtype=np.int32), len(ends)), np.tile(end_of, len(starts))
    return Pairs(grid.label, starts, start[given], end[given], values[given])


def _check_labels(label: str, starts: list[str], ends: list[str]) -> None:
    shape = (
        "A square table names the same places along its top and down its first column; a long one has from,to,value."
    )
    for side, names, others in (("column", ends, starts), ("row", starts, ends)):
        if "" in names or not names:
            raise InputError.at(label, f"a {side} has no name. {shape}")
        if len(set(names)) < len(names):
            twice = next(name for name, count in Counter(names).items() if count > 1)
            raise InputError.at(label, f"two {side}s are named {twice!r}. {shape}")
        if alone := sorted(set(names) - set(others)):
            raise InputError.at(label, f"only a {side} is named {listed(map(repr, alone))}. {shape}")

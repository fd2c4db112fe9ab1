"""Excel workbooks to cells."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np

from crowdspec.base.errors import InputError, Problems, did_you_mean, listed
from crowdspec.base.limits import TABLE_BYTES
from crowdspec.tables.cells import fold, object_array, tidy
from crowdspec.tables.formulas import awaits_calculation, needs_a_look, saved_values, settle
from crowdspec.tables.grid import HEAD_ROWS, Grid, check_size, find_header

_XLSX = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"
_MERGED = re.compile(rb"""mergeCell\s+ref\s*=\s*["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")

Rows = Iterator[list[Any]]
Sheets = dict[str, tuple[bool, Callable[[], Rows]]]
"""For each sheet's name: whether it is visible, and a way to its rows."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((_XLSX, _XLS))


def read_workbook(
    data: bytes, label: str, sheet: str | int | None, wanted: Collection[str], problems: Problems
) -> Grid:
    """The cells of the named sheet, or else of the one whose header has most of the `wanted` names."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it drops
            sheets = _xlsx_sheets(data, label) if data.startswith(_XLSX) else _xls_sheets(data)
            name = _best(sheets, label, wanted, problems) if sheet is None else _named(sheets, label, sheet)
            grid = _grid(f"{label}, sheet {name!r}" if len(sheets) > 1 else label, sheets[name][1]())
            settle(grid, wanted, problems)
            return grid
    except (InputError, MemoryError):
        raise
    except Exception:  # on a damaged file, the two libraries raise errors of every kind
        message = (
            "this is no workbook that can be read: it is damaged, locked or of another kind. Save it as .xlsx or CSV."
        )
        raise InputError.at(label, message) from None


def _named(sheets: Sheets, label: str, sheet: str | int) -> str:
    if str(sheet) in sheets and isinstance(sheet, str):
        return sheet
    for number, name in enumerate(sheets, 1):
        if str(sheet) == str(number) or (isinstance(sheet, str) and fold(sheet) == fold(name)):
            return name
    hint = did_you_mean(sheet, sheets) if isinstance(sheet, str) else f"Sheets count from 1: {listed(sheets, 12)}."
    raise InputError.at(label, f"there is no sheet {sheet!r}. {hint}")


def _best(sheets: Sheets, label: str, wanted: Collection[str], problems: Problems) -> str:
    if len(sheets) == 1:
        return next(iter(sheets))
    heads = {name: _grid(label, islice(rows(), 4 * HEAD_ROWS)) for name, (shown, rows) in sheets.items() if shown}
    fits = {
        name: (find_header(head.cells, wanted)[1], min(head.cells.shape) > 1)
        for name, head in heads.items()
        if head.cells.size
    }
    best = max(fits, key=lambda name: fits[name], default=next(iter(sheets)))
    if rivals := [name for name in fits if name != best and fits[name] == fits[best]]:
        problems.warn(label, f"read sheet {best!r}, and not {listed(map(repr, rivals))}. Set `sheet` to choose.")
    return best


def _grid(label: str, rows: Iterable[list[Any]]) -> Grid:
    flat: list[Any] = []
    widths, lines = [], []
    seen = 0
    for line, row in enumerate(rows, 1):
        check_size(label, seen := seen + len(row) + 1)
        while row and row[-1] in (None, ""):
            row.pop()
        if row:
            flat += ["" if cell is None else tidy(cell) if isinstance(cell, str) else cell for cell in row]
            widths.append(len(row))
            lines.append(line)
    return Grid.of(label, object_array(flat), np.array(widths, np.int64), np.array(lines, np.int64), None)


def _xlsx_sheets(data: bytes, label: str) -> Sheets:
    import openpyxl
    from openpyxl.utils import range_boundaries

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > TABLE_BYTES:
            message = f"unpacked, the workbook is over the limit of {TABLE_BYTES // 2**20} MB. Save the table as CSV."
            raise InputError.at(label, message)
        # openpyxl cannot be asked, since it fills in these settings where a file has none.
        settings = [part for part in archive.namelist() if re.search(r"workbook\d*\.xml$", part)]
        awaited = any(awaits_calculation(archive.read(part)) for part in settings)

    @cache
    def book(saved: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved, keep_links=False)

    def cells(name: str, saved: bool) -> Any:
        sheet = book(saved)[name]
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
        return sheet.iter_rows()

    def rows(name: str) -> Rows:
        # In the mode that streams a sheet, openpyxl tells neither its merged cells nor whether it has formulas.
        with book(True)[name]._get_source() as source:
            xml = source.read()
        ranges = [range_boundaries(match.decode()) for match in _MERGED.findall(xml)]
        merged = [(top - 1, bottom, left - 1) for left, top, _, bottom in ranges]
        if needs_a_look(xml, awaited=awaited):
            return _unmerged(saved_values(cells(name, True), cells(name, False), awaited=awaited), merged)
        return _unmerged(([cell.value for cell in row] for row in cells(name, True)), merged)

    return {
        sheet.title: (sheet.sheet_state == "visible", partial(rows, sheet.title)) for sheet in book(True).worksheets
    }


def _unmerged(rows: Rows, merged: list[tuple[int, int, int]]) -> Rows:
    """Repeat a value down the rows that its cell spans. `merged` holds each one's first row, end row and column."""
    ends: dict[int, list[tuple[int, int]]] = {}
    for first, end, column in merged:
        ends.setdefault(first, []).append((end, column))
    spans: list[tuple[int, int, Any]] = []
    for at, row in enumerate(rows):
        spans = [span for span in spans if at < span[0]]
        # A row with nothing of its own is the lower half of a tall row, not another.
        for _, column, value in spans if any(cell not in (None, "") for cell in row) else ():
            row += [None] * (column + 1 - len(row))
            row[column] = value
        spans += [(end, column, row[column]) for end, column in ends.get(at, ()) if column < len(row)]
        yield row


def _xls_sheets(data: bytes) -> Sheets:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            # Under two days is a time or a duration; anything later is a date.
            span = datetime.timedelta(seconds=round(cell.value * 86400, 3))
            return span if cell.value < 2 else xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Rows:
        merged = [(first, end, column) for first, end, column, _ in sheet.merged_cells]
        return _unmerged(([value(cell) for cell in row] for row in sheet.get_rows()), merged)

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True, formatting_info=True)
    return {sheet.name: (not sheet.visibility, partial(rows, sheet)) for sheet in book.sheets()}

"""Excel workbooks to cells."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from crowdspec.base.errors import InputError, Problems, did_you_mean, listed
from crowdspec.base.limits import TABLE_BYTES
from crowdspec.tables.cells import fold, object_array, tidy
from crowdspec.tables.grid import HEAD_ROWS, Grid, check_size, find_header

_XLSX = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"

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
            return _grid(f"{label}, sheet {name!r}" if len(sheets) > 1 else label, sheets[name][1]())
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
        if sheet == number or (isinstance(sheet, str) and fold(sheet) == fold(name)):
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
        while row and row[-1] is None:
            row.pop()
        if row:
            flat += ["" if cell is None else tidy(cell) if isinstance(cell, str) else cell for cell in row]
            widths.append(len(row))
            lines.append(line)
    return Grid.of(label, object_array(flat), np.array(widths, np.int64), np.array(lines, np.int64), None)


def _xlsx_sheets(data: bytes, label: str) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > TABLE_BYTES:
            message = f"unpacked, the workbook is over the limit of {TABLE_BYTES // 2**20} MB. Save the table as CSV."
            raise InputError.at(label, message)
        has_formulas = any(b"</f>" in archive.read(name) for name in archive.namelist() if name.endswith(".xml"))

    def book(saved_values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved_values, keep_links=False)

    values, formulas = book(True), book(False) if has_formulas else None

    def rows(name: str) -> Rows:
        # Some programs state a wrong size for a sheet, which would cut it short.
        values[name].reset_dimensions()
        if formulas is None:
            return map(list, values[name].iter_rows(values_only=True))
        formulas[name].reset_dimensions()
        return _computed(values[name].iter_rows(), formulas[name].iter_rows(), label)

    return {sheet.title: (sheet.sheet_state == "visible", partial(rows, sheet.title)) for sheet in values.worksheets}


def _computed(values: Iterable[Any], formulas: Iterable[Any], label: str) -> Rows:
    """Rows of saved values. A formula that was never calculated has none, and must not pass for an empty cell."""
    for value_row, formula_row in zip(values, formulas, strict=True):
        for value, formula in zip(value_row, formula_row, strict=True):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                message = "the formula has no saved value. Open the workbook in a spreadsheet program and save it."
                raise InputError.at(f"{label}, cell {formula.coordinate}", message)
        yield [cell.value for cell in value_row]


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
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    return {sheet.name: (not sheet.visibility, partial(rows, sheet)) for sheet in book.sheets()}

"""Formulas in a workbook that no spreadsheet program has calculated."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from crowdspec.base.errors import InputError, Problems
from crowdspec.tables.cells import as_text, fold
from crowdspec.tables.grid import Grid, find_header

_PREFIX = rb"(?:[\w.-]++:)?"
_FORMULA = rb"<(?:/%bf\s*+|%bf(?:\s[^<>]*)?/)>" % (_PREFIX, _PREFIX)
_ANY_FORMULA = re.compile(_FORMULA)
_FORMULA_WITHOUT_VALUE = re.compile(_FORMULA + rb"(?!\s*+<%bv>[^<\s])" % _PREFIX)
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)|calcOnSave\s*=\s*["'](?:0|false)""")
_REMEDY = "Open the workbook in a spreadsheet program, recalculate every formula and save it; or write values."


@dataclass(frozen=True)
class Unsettled:
    """A formula's cell whose saved value cannot be trusted."""

    coordinate: str
    formula: str
    saved: Any
    """None, or the 0 that a program such as XlsxWriter stores for a formula."""
    beside_results: list[str]
    """The formulas of its sheet that do have a result, which shows that its writer supplies some."""


def awaits_calculation(workbook_xml: bytes) -> bool:
    """Whether the workbook says that its formulas were not calculated when it was saved."""
    return _NOT_CALCULATED.search(workbook_xml) is not None


def needs_a_look(sheet_xml: bytes, *, awaited: bool) -> bool:
    """Whether any formula might be unsettled. Finding out means reading the sheet twice."""
    return (_ANY_FORMULA if awaited else _FORMULA_WITHOUT_VALUE).search(sheet_xml) is not None


def saved_values(values: Iterable[Any], formulas: Iterable[Any], *, awaited: bool) -> Iterator[list[Any]]:
    """Rows of saved values, with `Unsettled` for those that must not pass for an empty cell or for 0."""
    results: list[str] = []

    def saved(value: Any, formula: Any) -> Any:
        if formula.data_type != "f":
            return value.value
        # Under a format of dates, 0 is read as midnight or as no time at all.
        is_zero = value.data_type in "nd" and str(value.value) in ("0", "0.0", "00:00:00", "0:00:00")
        if (value.value is None and value.data_type == "n") or (awaited and is_zero):
            text = formula.value if isinstance(formula.value, str) else "=…"
            return Unsettled(formula.coordinate, text, value.value, results)
        results.append(formula.coordinate)
        return value.value

    for value_row, formula_row in zip(values, formulas, strict=True):
        yield [saved(*cell) for cell in zip(value_row, formula_row, strict=True)]


def settle(grid: Grid, wanted: Collection[str], problems: Problems) -> None:
    """Refuse a sheet that has unsettled cells, or replace them with a warning where they may do no harm."""
    places = [divmod(at, grid.cells.shape[1]) for at, cell in enumerate(grid.cells.flat) if isinstance(cell, Unsettled)]
    if not places:
        return
    top, matches = find_header(grid.cells, wanted)
    names = {fold(name) for name in wanted}
    is_read = [not matches or fold(as_text(header)) in names for header in grid.cells[top]]
    first = grid.cells[places[0]]
    for row, column in places:
        cell = grid.cells[row, column]
        if cell.saved is None or (is_read[column] and row >= top and not cell.beside_results):
            fault = "has no saved value" if cell.saved is None else "was never calculated, and 0 is saved in its stead"
            raise InputError.at(f"{grid.label}, cell {cell.coordinate}", f"the formula {fault}. {_REMEDY}")
        # As text, the formula cannot be taken for a number by whatever reads the column after all.
        grid.cells[row, column] = cell.saved if cell.beside_results else cell.formula
    fault = "is read as 0, which may only mean that it was never calculated"
    fault = fault if first.beside_results else "was never calculated, so it is read as text"
    message = f"the formula {fault} (formulas like it: {len(places):,}). {_REMEDY}"
    problems.warn(f"{grid.label}, cell {first.coordinate}", message)

"""Which rows of a file are the table: not its title, its totals or its notes."""

import math
import re
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.errors import InputError, Problem, Problems, listed
from crowdspec.tables.cells import as_text, shown
from crowdspec.tables.grid import Grid, find_header
from crowdspec.tables.numbers import take_apart

_TOTAL = re.compile(
    r"((grand |sub-? ?)?total[se]?|sum(me|ma)?|gesamt(summe)?|totaal|suma|somme|итого|合计|总计|合計):?", re.IGNORECASE
)
_LAST_ROWS = 5


def split_header(grid: Grid, wanted: Collection[str], problems: Problems) -> tuple[list[str], Grid]:
    """The header's cells, and the rows of data below it."""
    if not grid.cells.size:
        raise InputError.at(grid.label, "the file is empty. A table starts with a row of column names.")
    at, _ = find_header(grid.cells, wanted)
    header = grid.cells[at]
    named = np.flatnonzero(header != "")
    for row in range(at):
        if len(named) > 1 and (grid.cells[row, named] != "").all():
            problems.warn(grid.where(row), "skipped, since it is above the header. If it is data, move it below.")
    body = grid.take(slice(at + 1, None))
    body = body.without(_asides(body, header, int(named[0])))
    body = body.without(_totals(body, problems))
    if grid.widths is not None:
        _check_widths(body, int(grid.widths[at]), int(named[-1]) + 1, problems)
    return [as_text(cell) for cell in header], body


def _asides(body: Grid, header: NDArray[Any], first: int) -> list[int]:
    """The rows to skip: comment lines, and repeats of the header where files were joined."""
    if (header != "").sum() < 2:
        return []
    leading = body.cells[:, first]
    rows = [row for row in np.flatnonzero(leading == header[first]).tolist() if (body.cells[row] == header).all()]
    rest_empty = np.flatnonzero(body.cells[:, first + 1] == "").tolist()
    comments = [row for row in rest_empty if as_text(leading[row]).startswith(("# ", "```"))]
    return rows + [row for row in comments if (body.cells[row] != "").sum() == 1]


def _totals(body: Grid, problems: Problems) -> list[int]:
    """Closing rows that are labelled as totals and hold the sum of a column."""
    found: list[int] = []
    for row in range(max(len(body.cells) - _LAST_ROWS, 1), len(body.cells)):
        label = next(cell for cell in body.cells[row] if cell != "")
        if not _TOTAL.fullmatch(as_text(label)):
            continue
        above = body.cells[: found[0] if found else row]
        # "Total" can be a real name, so the label alone is not enough.
        emptier = (body.cells[row] == "").sum() > (above == "").sum(axis=1).max()
        if emptier or _holds_sums(body.cells[row], above):
            problems.warn(body.where(row), f"skipped as a row of totals, since it is labelled {shown(label)}.")
            found.append(row)
        else:
            problems.warn(
                body.where(row), f"read as data, though labelled {shown(label)}. If it is a total, delete it."
            )
    return found


def _holds_sums(row: NDArray[Any], above: NDArray[Any]) -> bool:
    totals = {column: total for column, cell in enumerate(row) if (total := _rough_number(cell))}
    sums = (sum(map(_rough_number, above[:, column])) for column in totals)
    return bool(totals) and all(math.isclose(*pair, rel_tol=1e-3) for pair in zip(totals.values(), sums, strict=True))


def _rough_number(cell: Any) -> float:
    number = take_apart(as_text(cell))
    return (number and number.value(number.decimal or ".")) or 0.0


def _check_widths(body: Grid, width: int, named: int, problems: Problems) -> None:
    """A line with too many or too few cells has probably shifted its values into the wrong columns."""
    assert body.widths is not None
    long = np.flatnonzero((body.cells[:, width:] != "").any(axis=1))
    if len(long):
        remedy = (
            f"Put quotes round any cell that holds {body.delimiter!r}, or set `delimiter` if that is the wrong one."
        )
        faults = [(row, f"{body.widths[row]} cells, but the header has {width}. {remedy}") for row in long[:3]]
        raise InputError(*(Problem(body.where(row), message) for row, message in faults))
    short = np.flatnonzero(body.widths < named)
    if len(short):
        others = f" So do lines {listed(body.lines[short[1:]])}." if len(short) > 1 else ""
        problems.warn(
            body.where(short[0]),
            f"has only {body.widths[short[0]]} of the header's {named} cells.{others} "
            "The last ones are read as empty: check that no cell is missing earlier in the line.",
        )

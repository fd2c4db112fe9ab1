"""`merge_rows`: the lines of one order as one task."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Ints
from crowdspec.tables.cells import as_text, object_array, shown
from crowdspec.tables.table import Table


def merged(table: Table, fields: Collection[str]) -> Table:
    """Loads and fares add up, and other `fields` must agree. Skills and attributes gather their distinct values."""
    first_of: dict[str | int, int] = {}
    first = np.array([first_of.setdefault(name or row, row) for row, name in enumerate(table.text("id"))], np.int64)
    kept, group = np.unique(first, return_inverse=True)
    if len(kept) == len(table):
        return table
    cells: dict[str, NDArray[Any]] = {}
    for name in table.columns:
        if name in ("load", "fare") or name.startswith("load_"):
            values = table.numbers(name, minimum=0)
            is_given = np.bincount(group, ~np.isnan(values)) > 0
            cells[name] = np.where(is_given, np.bincount(group, np.nan_to_num(values, nan=name == "load")), np.nan)
        else:
            cells[name] = _shared(table, name, first, must_agree=name in fields and name != "skills")[kept]
    return replace(table, cells=cells, size=len(kept), lines=None if table.lines is None else table.lines[kept])


def _shared(table: Table, name: str, first: Ints, *, must_agree: bool) -> NDArray[Any]:
    """The column, with each order's first row standing for all its rows. An empty cell agrees with any."""
    cells, faults = object_array(table.cells[name]), []
    for row in np.flatnonzero((cells != cells[first]) & (cells != "")).tolist():
        head = first[row]
        if cells[head] == "":
            cells[head] = cells[row]
        elif must_agree and cells[head] != cells[row]:
            faults.append(row)
        elif not must_agree and as_text(cells[row]) not in as_text(cells[head]).split("|"):
            cells[head] = f"{as_text(cells[head])}|{as_text(cells[row])}"
    table.error(
        np.array(faults, np.int64),
        name,
        lambda row: (
            f"{shown(cells[row])} differs from {shown(cells[first[row]])} at {table.where(int(first[row]))}, which has "
            "the same id. Only loads and fares add up: make them agree, or use number_rows in place of merge_rows."
        ),
    )
    return cells

"""Both coordinates of a place in one cell."""

import re
from typing import Any

import numpy as np

from crowdspec.tables.cells import object_array, shown
from crowdspec.tables.table import Table

_NUMBER = r"([-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?|[-+]?\.\d+)"
_WITH_COMMA = r"([-+]?\d+(?:,\d+)?)"
_POINT = re.compile(rf"(?:srid=\d+;)?point ?\( ?{_NUMBER} +{_NUMBER} ?\)", re.IGNORECASE)
# In the first, a bare comma must follow a decimal point, since 52,5 is one number.
_PAIRS = [
    re.compile(rf"[(\[]? ?{_NUMBER}°?(?: ?[;/|] ?| ?, | +|(?<!,),(?=[-+]?\d*\.)){_NUMBER}°? ?[)\]]?", re.IGNORECASE),
    re.compile(rf"[(\[]{_NUMBER},{_NUMBER}[)\]]"),
    re.compile(rf"[(\[]? ?{_WITH_COMMA}(?: ?[;/|] ?|,? +){_WITH_COMMA} ?[)\]]?"),
]
_SAMPLE = 200


def split_pairs(table: Table, key: str, axes: list[str]) -> None:
    """Make the two columns `axes` from the column `key`, or from one column that both are read from."""
    first, second = axes
    is_shared = first in table.headers and table.headers[first] == table.headers.get(second)
    source = first if is_shared else key if not (table.has(first) or table.has(second)) else None
    if source is None or not table.has(source):
        return
    cells, on_globe = table.cells[source], first.endswith("_lat")
    if not is_shared and not holds_pairs(cells):
        return
    pairs = [_pair(cell, on_globe) if cell != "" else ("", "") for cell in cells]
    example = "52.52, 13.40" if on_globe else "3.5, 8"
    table.error(
        np.flatnonzero([pair is None for pair in pairs]),
        source,
        lambda row: f"{shown(cells[row])} is not a pair of coordinates. Write it like {example}, or use two columns.",
    )
    header = table.headers.pop(source, source)
    del table.cells[source]
    for axis, name in enumerate(axes):
        # A faulty cell has been told of, and must not be told of again as empty.
        table.cells[name] = object_array([pair[axis] if pair else "0" for pair in pairs])
        table.headers[name] = header


def holds_pairs(cells: Any) -> bool:
    sample = [cell for cell in cells[:_SAMPLE] if cell != ""]
    return 2 * sum(_pair(cell, False) is not None for cell in sample) >= max(len(sample), 1)


def _pair(cell: Any, on_globe: bool) -> tuple[str, str] | None:
    if not isinstance(cell, str):
        return None
    if point := _POINT.fullmatch(cell):  # well-known text puts the longitude first
        return (point[2], point[1]) if on_globe else (point[1], point[2])
    match = next(filter(None, (pattern.fullmatch(cell) for pattern in _PAIRS)), None)
    return match and (match[1], match[2])

"""The times and distances of a matrix or network: their units, and the cells that mean unreachable."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.tables.table import Table

_WORDS = [sign + word for sign in ("", "+") for word in ("inf", "infinity", "∞")]
_INFINITY = frozenset([np.inf, *_WORDS, *map(str.title, _WORDS), *map(str.upper, _WORDS)])
_UNITS = {"s": (1, 60), "h": (60, 1), "m": (1, 1000)}
"""What to multiply by and what to divide by. Dividing keeps 600 seconds at exactly 10 minutes."""


@dataclass(frozen=True)
class Measure:
    name: Literal["time", "distance"]
    unit: str | None = None
    """That of the file's numbers, where the spec states one."""

    def read(self, table: Table, column: str, *, required: bool = False) -> Floats:
        """Minutes, or distances in kilometres if they have a unit. Infinity for `inf`, and for an empty cell."""
        cells, infinite = table.cells.get(column), None
        if cells is not None and not _INFINITY.isdisjoint(cells):
            infinite = np.fromiter(map(_INFINITY.__contains__, cells), np.bool_, len(cells))
            # 0 reads alike in every notation, and fills a cell that is required.
            table = replace(table, cells=table.cells | {column: np.where(infinite, "0", cells)})
        # A cell such as 1:30 has its own unit, which another must not scale.
        reader = table.minutes if self.name == "time" and self.unit not in _UNITS else table.numbers
        values = reader(column, default=np.inf, minimum=0, required=required)
        if infinite is not None:
            values[infinite] = np.inf
        if self.unit in _UNITS:
            times, over = _UNITS[self.unit]
            values = values * times / over
        return values

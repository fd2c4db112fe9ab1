"""A file's cells before they have names, and where among them the header is."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Ints
from crowdspec.base.errors import InputError
from crowdspec.tables.cells import fold

HEAD_ROWS = 50
"""The header is looked for among this many rows."""
MOST_CELLS = 110_000_000
"""Room for the largest square matrix."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows of a file that are not empty, padded with empty strings to one width."""

    label: str
    cells: NDArray[np.object_]
    lines: Ints
    widths: Ints | None = None
    """In a text file, the number of cells that each line had."""
    delimiter: str | None = None

    @classmethod
    def of(cls, label: str, flat: NDArray[np.object_], widths: Ints, lines: Ints, delimiter: str | None) -> "Grid":
        """From the cells of all rows, end to end."""
        shape = len(widths), int(widths.max(initial=0))
        check_size(label, shape[0] * shape[1])
        if len(flat) == shape[0] * shape[1]:
            cells = flat.reshape(shape)
        else:
            cells = np.full(shape, "", object)
            cells[np.arange(shape[1]) < widths[:, None]] = flat
        grid = cls(label, cells, lines, widths if delimiter else None, delimiter)
        blank = np.flatnonzero(cells[:, 0] == "") if cells.size else np.arange(len(cells))
        return grid.without(blank[(cells[blank] == "").all(axis=1)])

    @property
    def line_word(self) -> str:
        return "line" if self.delimiter else "row"

    def where(self, row: int) -> str:
        return f"{self.label}, {self.line_word} {self.lines[row]}"

    def take(self, rows: Any) -> "Grid":
        widths = None if self.widths is None else self.widths[rows]
        return Grid(self.label, self.cells[rows], self.lines[rows], widths, self.delimiter)

    def without(self, rows: Sequence[int] | Ints) -> "Grid":
        return self.take(np.delete(np.arange(len(self.cells)), rows)) if len(rows) else self


def check_size(label: str, cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError.at(label, f"the table has over {MOST_CELLS:,} cells. Cut it to the rows and columns needed.")


def find_header(rows: Sequence[Sequence[Any]] | NDArray[np.object_], wanted: Collection[str]) -> tuple[int, int]:
    """The header's position among `rows`, and how many of the `wanted` names it has."""
    names = {fold(name) for name in wanted}
    head = [list(row) for row in rows[:HEAD_ROWS]]
    filled = [sum(cell != "" for cell in row) for row in head]
    matches = [len(names & {fold(cell) for cell in row if isinstance(cell, str)}) if names else 0 for row in head]
    several = sorted(count for count in filled if count > 1)
    usual = several[len(several) // 2] if several else 1
    # A title is narrower than the table. A header may leave its corner empty, above the rows' labels.
    wide = [count + ("" in row[:-1] and count > 1) >= usual for count, row in zip(filled, head, strict=True)]
    best = max(range(len(head)), key=lambda row: (matches[row], wide[row]), default=0)
    return best, matches[best] if head else 0

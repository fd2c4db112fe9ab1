"""A benchmark's points, written as the travel oracle wants places."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Floats, Ints, Texts
from crowdspec.base.errors import InputError
from crowdspec.base.limits import MATRIX_PLACES
from crowdspec.tables.source import NamedColumns

if TYPE_CHECKING:
    from crowdspec.tables.table import Table


@dataclass(frozen=True, eq=False)
class Nodes:
    names: Texts
    points: Floats
    locations: str
    where: str

    def __post_init__(self) -> None:
        if self.locations == "latlon":
            message = "this format has no latitudes and longitudes. Set travel.kind to euclidean, manhattan or matrix."
            raise InputError.at(self.where, message)
        if self.locations == "name" and len(self.names) > MATRIX_PLACES:
            message = (
                f"{len(self.names):,} places are over a matrix's limit of {MATRIX_PLACES:,}. Use euclidean travel."
            )
            raise InputError.at(self.where, message)

    @classmethod
    def of(cls, tables: list[Table], locations: str, where: str) -> Nodes:
        """The rows of tables with the columns `id`, `x` and `y`, end to end."""
        names, points, seen = [], [], set[str]()
        for table in tables:
            names.append(table.text("id", required=True))
            points.append(np.column_stack([table.numbers(axis, required=True) for axis in "xy"]))
            _check_unique(table, names[-1], seen)
        return cls(np.concatenate(names), np.concatenate(points), locations, where)

    def columns(self, field: str, nodes: Ints) -> NamedColumns:
        """The columns of a location field."""
        if self.locations == "name":
            return {field: self.names[nodes]}
        return {f"{field}_x": self.points[nodes, 0], f"{field}_y": self.points[nodes, 1]}

    def depots(self, nodes: Ints) -> NamedColumns:
        return {"id": self.names[nodes]} | self.columns("location", nodes)

    def straight_lines(self) -> tuple[list[str], Floats] | None:
        """Distances, not rounded, where places go by name."""
        if self.locations != "name":
            return None
        x, y = self.points.T
        return self.names.tolist(), np.hypot(x[:, None] - x, y[:, None] - y)


def _check_unique(table: Table, names: Texts, seen: set[str]) -> None:
    repeats = []
    for row, name in enumerate(names):
        if name in seen:
            repeats.append(row)
        seen.add(name)
    table.error(np.array(repeats, int), "id", lambda row: f"{names[row]!r} is used twice. Give each its own id.")

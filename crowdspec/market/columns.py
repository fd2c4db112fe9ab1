"""Tables held as one array a column."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from crowdspec.base.arrays import Bools, Ints, Ragged, Texts, positions_within


@dataclass(frozen=True, eq=False)
class Ids:
    """The ids of a table's rows. Those of a row with `count` are `id#1`, `id#2`, …, spelt only when asked for."""

    written: Texts
    """The id of each row as written."""
    row: Ints
    """The written row that each agent comes from."""
    copy: Ints
    """Each agent's number among the copies of its row, from 1; 0 where the row stands for one agent."""

    @classmethod
    def of(cls, names: Sequence[str] | Texts) -> "Ids":
        return cls(np.array(names, object), np.arange(len(names)), np.zeros(len(names), np.int32))

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, agent: int | np.integer[Any]) -> str:
        name, copy = self.written[self.row[agent]], self.copy[agent]
        return f"{name}#{copy}" if copy else str(name)

    def names(self, agents: Ints | None = None) -> list[str]:
        chosen = self if agents is None else self.take(agents)
        pairs = zip(self.written[chosen.row].tolist(), chosen.copy.tolist(), strict=True)
        return [f"{name}#{copy}" if copy else name for name, copy in pairs]

    def take(self, agents: Ints) -> "Ids":
        return Ids(self.written, self.row[agents], self.copy[agents])

    def repeated(self, counts: Ints) -> "Ids":
        copies = (positions_within(counts) + 1) * np.repeat(counts > 1, counts)
        return Ids(self.written, np.repeat(self.row, counts), copies.astype(np.int32))


@dataclass(frozen=True, eq=False)
class Columns:
    """A table whose fields are arrays, `Ids`, `Ragged` lists or dicts of arrays, all of one length."""

    def __len__(self) -> int:
        return len(getattr(self, dataclasses.fields(self)[0].name))

    def take(self, rows: Ints | Bools) -> Self:
        """The rows with these indices, or under this mask."""
        indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        return type(self)(**{name: _take(column, indices) for name, column in self._columns().items()})

    def replace(self, **columns: Any) -> Self:
        return dataclasses.replace(self, **columns)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Rows end to end, for tables of arrays and `Ragged` lists."""
        joined = {}
        for name, first in parts[0]._columns().items():
            join: Any = Ragged.concatenate if isinstance(first, Ragged) else np.concatenate
            joined[name] = join([getattr(part, name) for part in parts])
        return cls(**joined)

    def _columns(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}


def _take(column: Any, rows: Any) -> Any:
    if isinstance(column, dict):
        return {name: values[rows] for name, values in column.items()}
    return column[rows] if isinstance(column, np.ndarray) else column.take(rows)

"""Tables held as one array a column."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, Self

import numpy as np

from crowdspec.base.arrays import Bools, Ints, Ragged, Texts, positions_within

_COPY_NUMBER = re.compile("[1-9][0-9]{0,8}")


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
        """The ids of rows that each stand for one agent."""
        return cls(np.array(names, object), np.arange(len(names)), np.zeros(len(names), np.int32))

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, agent: int | np.integer[Any]) -> str:
        name, copy = self.written[self.row[agent]], self.copy[agent]
        return f"{name}#{copy}" if copy else str(name)

    def names(self, agents: Ints | None = None) -> list[str]:
        """The ids of these agents, or of all, as results spell them."""
        chosen = self if agents is None else self.take(agents)
        pairs = zip(self.written[chosen.row].tolist(), chosen.copy.tolist(), strict=True)
        return [f"{name}#{copy}" if copy else name for name, copy in pairs]

    def find(self, names: list[str]) -> tuple[Ints, Ints]:
        """For each name, the first agent that it stands for, or -1, and how many: `id` stands for all its copies.

        These must be the ids of a whole table, such as `market.tasks.ids`, and not rows taken from one.
        """
        return Roster(self, np.bincount(self.row, minlength=len(self.written))).find(names)

    def take(self, agents: Ints) -> "Ids":
        """The ids of these agents alone."""
        return Ids(self.written, self.row[agents], self.copy[agents])

    def repeated(self, counts: Ints) -> "Ids":
        """The ids once each row stands for that many agents."""
        copies = (positions_within(counts) + 1) * np.repeat(counts > 1, counts)
        return Ids(self.written, np.repeat(self.row, counts), copies.astype(np.int32))


class Roster:
    """Finds agents by id once `count` is applied, without spelling the id of every copy."""

    def __init__(self, ids: Ids, counts: Ints) -> None:
        self.written = {name: row for row, name in enumerate(ids.written.tolist())}
        # The extra entries are for an id that names no row.
        self._first, self._counts = np.append(np.cumsum(counts) - counts, -1), np.append(counts, 0)

    def find(self, names: list[str]) -> tuple[Ints, Ints]:
        """For each id, the first agent that it stands for, or -1, and how many it stands for."""
        rows = np.fromiter(map(self.written.get, names, repeat(-1)), np.int64, len(names))
        first, copies = self._first[rows], self._counts[rows]
        others = np.flatnonzero(rows < 0)
        first[others] = [self.copy_named(names[at]) for at in others.tolist()]
        copies[others] = first[others] >= 0
        return first, copies

    def copy_named(self, name: str) -> int:
        """The agent `id#number`, or -1."""
        original, _, number = name.rpartition("#")
        row = self.written.get(original, -1)
        count = self._counts[row]
        is_copy = count > 1 and _COPY_NUMBER.fullmatch(number) and int(number) <= count
        return int(self._first[row]) + int(number) - 1 if is_copy else -1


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
        """A copy with these columns in place of its own."""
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

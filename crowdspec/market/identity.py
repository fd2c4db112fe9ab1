"""Ids and counts: which agents a table's rows stand for."""

import re
from itertools import repeat

import numpy as np

from crowdspec.base.arrays import Ints
from crowdspec.base.limits import AGENTS
from crowdspec.market.columns import Ids
from crowdspec.tables.table import Table

_COPY_NUMBER = re.compile("[1-9][0-9]{0,8}")


def read_ids(table: Table) -> Ids:
    names = table.text("id", required=True)
    first: dict[str, int] = {}
    repeats = [row for row, name in enumerate(names.tolist()) if first.setdefault(name, row) != row and name]
    table.error(
        np.array(repeats, np.int64),
        "id",
        lambda row: f"the id {names[row]!r} is already used at {table.where(first[names[row]])}. Give each its own.",
    )
    return Ids.of(names)


def read_counts(table: Table, ids: Ids) -> Ints:
    counts = table.numbers("count", default=1, minimum=0, whole=True).astype(np.int64)
    total = counts.sum(dtype=float)
    if total > AGENTS:
        message = f"makes {total:,.0f} agents, over the limit of {AGENTS:,}. Scale the market down, or split it."
        table.error(np.array([counts.argmax()]), "count" if table.has("count") else "id", lambda _: message)
    elif (counts > 1).any():
        roster = Roster(ids, counts)
        clashes = np.flatnonzero(["#" in name and roster.copy_named(name) >= 0 for name in ids.written.tolist()])
        table.error(clashes, "id", lambda row: f"{ids[row]!r} is also the id of a copy made by count. Rename it.")
    return counts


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

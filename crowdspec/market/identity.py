"""Ids and counts: which agents a table's rows stand for."""

import numpy as np

from crowdspec.base.arrays import Ints
from crowdspec.base.limits import AGENTS
from crowdspec.market.columns import Ids, Roster
from crowdspec.tables.table import Table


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

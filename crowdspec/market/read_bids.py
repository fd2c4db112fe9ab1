"""The table of bids, checked and typed."""

from itertools import chain

import numpy as np

from crowdspec.base.arrays import Ints, Ragged, positions_within
from crowdspec.base.errors import did_you_mean
from crowdspec.base.limits import BID_TASKS, BUNDLES
from crowdspec.market.bundles import Bids, Bundles
from crowdspec.market.columns import Roster
from crowdspec.tables.table import Table

# Rows are split into lists of ids this many at a time, since lists take far more memory than arrays.
_BLOCK = 50_000


def read_bids(table: Table, tasks: Roster, drivers: Roster) -> Bids | None:
    """A bid by a driver with `count` is made by each of its copies. A task with `count` is named by copy."""
    names = table.text("driver", required=True)
    first, copies = drivers.find(names.tolist())
    table.error(
        np.flatnonzero((first < 0) & (names != "")),
        "driver",
        lambda row: f"there is no driver {names[row]!r}. {did_you_mean(names[row], drivers.written)}",
    )
    bundles = _read_bundles(table, tasks)
    amount = table.numbers("amount", minimum=0, required=True)
    sizes = ((copies.sum(), BUNDLES, "bids"), (copies @ bundles.sizes, BID_TASKS, "tasks named in bids"))
    for total, most, what in sizes:
        if total > most:
            cause = " once drivers' `count` is applied" if copies.max() > 1 else ""
            table.problems.error(
                table.label, f"makes {total:,} {what}{cause}, over the limit of {most:,}. Keep each driver's best bids."
            )
            return None
    rows = np.repeat(np.arange(len(table)), copies)
    bidders = (first[rows] + positions_within(copies)).astype(np.int32)
    return Bids(amount[rows], Bundles.unrouted(bidders, bundles.take(rows)))


def _read_bundles(table: Table, tasks: Roster) -> Ragged:
    parts = [Ragged.empty(0)]
    for start in range(0, len(table), _BLOCK):
        written = table.lists("tasks", slice(start, start + _BLOCK))
        sizes = np.fromiter(map(len, written), np.int64, len(written))
        parts.append(Ragged.from_sizes(sizes, _single(tasks, list(chain.from_iterable(written)))))
    bundles = Ragged.concatenate(parts)
    owners = bundles.owners
    values = ((np.sort(owners << 32 | (bundles.values + 1)) & 0xFFFFFFFF) - 1).astype(np.int32)
    faulty = bundles.sizes == 0
    faulty[owners[values < 0]] = True
    faulty[owners[1:][(values[1:] == values[:-1]) & (owners[1:] == owners[:-1])]] = True

    def message(row: int) -> str:
        [names] = table.lists("tasks", slice(row, row + 1))
        if not names:
            return "the bid names no task. Give task ids, joined by | in a file."
        if (bundles[row] >= 0).all():
            return f"the bid names a task twice, in {'|'.join(names)}. Name each once."
        name = names[int(bundles[row].argmin())]
        if (copies := tasks.find([name])[1][0]) > 1:
            return f"task {name!r} has a count of {copies:,}. Name one of its copies, such as '{name}#1'."
        return f"there is no task {name!r}. {did_you_mean(name, tasks.written)} In a file, ids are joined by |."

    table.error(np.flatnonzero(faulty), "tasks", message)
    return Ragged(bundles.starts, values)


def _single(tasks: Roster, names: list[str]) -> Ints:
    first, copies = tasks.find(names)
    return np.where(copies == 1, first, -1).astype(np.int32)

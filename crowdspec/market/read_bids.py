"""The table of bids, checked and typed."""

import numpy as np

from crowdspec.base.arrays import Ragged
from crowdspec.base.errors import did_you_mean
from crowdspec.market.bundles import Bids, Bundles
from crowdspec.market.columns import Ids
from crowdspec.tables.table import Table


def read_bids(table: Table, tasks: Ids, drivers: Ids) -> Bids:
    """A bid by a driver with `count` is made by each of its copies. A task with `count` is named by copy."""
    copies: dict[str, list[int]] = {name: [] for name in drivers.written.tolist()}
    for driver, name in enumerate(drivers.names()):
        copies[drivers.written[drivers.row[driver]]].append(driver)
        if drivers.copy[driver]:
            copies[name] = [driver]
    names = table.text("driver", required=True)
    table.error(
        np.flatnonzero([name != "" and name not in copies for name in names.tolist()]),
        "driver",
        lambda row: f"there is no driver {names[row]!r}. {did_you_mean(names[row], copies)}",
    )
    bundles = _read_bundles(table, tasks)
    amount = table.numbers("amount", minimum=0, required=True)
    bidders = Ragged.of(copies.get(name, []) for name in names.tolist())
    rows = bidders.owners
    return Bids(amount[rows], Bundles.unrouted(bidders.values, bundles.take(rows)))


def _read_bundles(table: Table, tasks: Ids) -> Ragged:
    index = {name: task for task, name in enumerate(tasks.names())}
    written = table.lists("tasks")
    bundles = [sorted({index[name] for name in names if name in index}) for names in written]

    def message(row: int) -> str:
        names = written[row]
        if not names:
            return "the bid names no task. Give task ids, joined by | in a file."
        for name in names:
            if name not in index:
                return f"there is no task {name!r}. {did_you_mean(name, index)} In a file, ids are joined by |."
        return f"the bid names a task twice, in {'|'.join(names)}. Name each once."

    faulty = [not names or len(bundle) != len(names) for names, bundle in zip(written, bundles, strict=True)]
    table.error(np.flatnonzero(faulty), "tasks", message)
    return Ragged.of(bundles)

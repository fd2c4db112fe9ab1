"""The user's own private costs, read from tables of bids. What an agent does not bid on, it does not get."""

from dataclasses import dataclass

import numpy as np

from crowdspec.plugin import Floats, Ids, Ints, Market, Problems, Ragged, Table, TableSource, did_you_mean, listed

from .data import DriverGroups, distinct
from .grouping import Grouping

_MOST_BIDS = 50_000_000
"""After a bid for a row with `count` is repeated for each copy."""


@dataclass(frozen=True, eq=False)
class ListedLegCosts:
    """Drivers' costs, looked up in their bids."""

    drivers: DriverGroups
    keys: Ints
    """`driver * legs + leg` for each bid, sorted, with a sentinel at the end."""
    amounts: Floats

    def __call__(self, drivers: Ints, legs: Ints) -> Floats:
        wanted = drivers[:, None].astype(np.int64) * self.drivers.legs + legs
        found = np.searchsorted(self.keys, wanted)
        return np.where(self.keys[found] == wanted, self.amounts[found], np.inf)


def read_driver_bids(source: TableSource, grouping: Grouping, problems: Problems) -> ListedLegCosts:
    """Rows of `driver`, `from`, `to` and `amount`. An empty `from` is the origin, and an empty `to` the destination."""
    market, drivers = grouping.market, grouping.two_sided.drivers
    table = _read(source, market, "driver_bids", ("driver", "from", "to", "amount"), problems)
    start, end = (_types_named(table, column, grouping) for column in ("from", "to"))
    neither = (table.text("from") == "") & (table.text("to") == "")
    table.error(np.flatnonzero(neither), "to", lambda _: "the leg has no task. Opting out costs 0: remove this row.")
    legs = np.where(start < 0, end, np.where(end < 0, drivers.types + start, (2 + start) * drivers.types + end))
    amounts = table.numbers("amount", required=True)
    rows, bidders = _bidders(table, "driver", market.drivers.ids, legs, "leg")
    usable = legs[rows] < drivers.legs
    if not usable.all():
        problems.warn(table.label, "bids on legs between two tasks are not used, since max_tasks is 1.")
    rows, bidders = rows[usable], bidders[usable]
    closed = np.isinf(drivers.leg_costs(drivers.group[bidders], legs[rows, None])[:, 0])
    if closed.any():
        message = "this leg is unreachable or beyond the driver's max_tasks, so this bid and any like it are not used."
        problems.warn(table.where(int(rows[closed][0])), message)
    rows, bidders = rows[~closed], bidders[~closed]
    complete = np.intersect1d(bidders[start[rows] < 0], bidders[end[rows] < 0])
    lack = "no bid on a leg from the origin (empty `from`), or none on a leg to the destination (empty `to`)"
    _warn_of_absent(table, market.drivers.ids, complete, lack)
    keys = bidders * drivers.legs + legs[rows]
    order = np.argsort(keys)
    return ListedLegCosts(drivers, np.append(keys[order], np.iinfo(np.int64).max), np.append(amounts[rows[order]], 0))


def read_shipper_bids(source: TableSource, grouping: Grouping, problems: Problems) -> Floats:
    """Rows of `task`, `window` and `amount`, the most that the shipper would pay."""
    ids, names = grouping.market.tasks.ids, Ids.of(grouping.windows)
    table = _read(source, grouping.market, "shipper_bids", ("task", "window", "amount"), problems)
    table.text("window", required=len(names) > 1)
    windows = np.maximum(_find(table, "window", names, "window")[0], 0)
    amounts = table.numbers("amount", required=True)
    rows, bidders = _bidders(table, "task", ids, windows, "window")
    _warn_of_absent(table, ids, bidders, "no bid")
    values = np.full((len(ids), len(names)), -np.inf)
    values[bidders, windows[rows]] = amounts[rows]
    return values


def _read(source: TableSource, market: Market, option: str, fields: tuple[str, ...], problems: Problems) -> Table:
    table = market.read_table(source, f"mechanism.{option}", fields, problems)
    # A file's absent `from` or `to` would be read as empty cells, which have a meaning.
    for column in [column for column in ("from", "to") if column in fields and not table.has(column)]:
        table.text(column, required=table.from_file)
    problems.raise_if_any()
    return table


def _find(table: Table, column: str, ids: Ids, what: str) -> tuple[Ints, Ints]:
    """`ids.find` on a column, with an error for each unknown name."""
    names, known = table.text(column), ids.written
    first, count = ids.find(names.tolist())
    unknown = np.flatnonzero((first < 0) & (names != ""))
    table.error(unknown, column, lambda row: f"there is no {what} {names[row]!r}. {did_you_mean(names[row], known)}")
    return first, count


def _types_named(table: Table, column: str, grouping: Grouping) -> Ints:
    first, count = _find(table, column, grouping.market.tasks.ids, "task")
    gone = np.flatnonzero((first >= 0) & (count == 0))
    table.error(gone, column, lambda _: "this task has a count of 0, so it has no type. Remove the bid.")
    return np.append(grouping.task_type, -1)[np.where(count > 0, first, -1)]


def _bidders(table: Table, column: str, ids: Ids, options: Ints, what: str) -> tuple[Ints, Ints]:
    """The row and the agent of every bid. Raises for all that is wrong with the table."""
    table.text(column, required=True)
    first, count = _find(table, column, ids, column)
    if count.sum() > _MOST_BIDS:
        message = (
            f"with `count` these are {count.sum():,} bids, over the limit of {_MOST_BIDS:,}. Use a smaller market."
        )
        table.problems.error(table.label, message)
    table.problems.raise_if_any()
    copies = Ragged.from_sizes(count, np.repeat(first, count))
    rows, agents = copies.owners, copies.values + copies.positions
    heads, bid = distinct(agents * (options.max(initial=0) + 1) + options[rows])
    earlier = rows[heads[bid]]
    twice = dict(zip(rows[earlier != rows].tolist(), earlier[earlier != rows].tolist(), strict=True))
    table.error(
        np.array(list(twice), np.int64),
        column,
        lambda row: f"this {column} already bids on the same {what} at {table.where(twice[row])}. Keep one of them.",
    )
    table.problems.raise_if_any()
    return rows, agents


def _warn_of_absent(table: Table, ids: Ids, present: Ints, lack: str) -> None:
    if len(absent := np.setdiff1d(np.arange(len(ids)), present)):
        names = listed(ids.names(absent[:5])) + (f" and {len(absent) - 5:,} more" if len(absent) > 5 else "")
        table.problems.warn(table.label, f"there is {lack} for {names}, who will opt out.")

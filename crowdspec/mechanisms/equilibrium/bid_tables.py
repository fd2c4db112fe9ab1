"""The user's own private costs, read from tables of bids. What an agent does not bid on, it does not get."""

from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats, Ints, positions_within
from crowdspec.base.errors import Problems, did_you_mean, listed
from crowdspec.market.columns import Ids
from crowdspec.market.market import Market
from crowdspec.market.sources import rows_named
from crowdspec.mechanisms.equilibrium.grouping import Grouping
from crowdspec.mechanisms.equilibrium.model import Drivers, distinct
from crowdspec.spec.sections import TableSource
from crowdspec.tables.reader import read_table
from crowdspec.tables.table import Table

_MOST_BIDS = 50_000_000
"""After a bid for a row with `count` is repeated for each copy."""


@dataclass(frozen=True, eq=False)
class ListedLegCosts:
    """Drivers' costs, looked up in their bids."""

    drivers: Drivers
    keys: Ints
    """The driver times the number of legs, plus the leg: sorted, and closed by one that is above them all."""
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
    ids, names = grouping.market.tasks.ids, np.array(grouping.windows, object)
    table = _read(source, grouping.market, "shipper_bids", ("task", "window", "amount"), problems)
    table.text("window", required=len(names) > 1)
    windows = np.maximum(rows_named(table, "window", names, "window"), 0)
    amounts = table.numbers("amount", required=True)
    rows, bidders = _bidders(table, "task", ids, windows, "window")
    _warn_of_absent(table, ids, bidders, "no bid")
    values = np.full((len(ids), len(names)), -np.inf)
    values[bidders, windows[rows]] = amounts[rows]
    return values


def _read(source: TableSource, market: Market, option: str, fields: tuple[str, ...], problems: Problems) -> Table:
    where = market.where(f"mechanism.{option}")
    if isinstance(source, list):
        table = Table.from_records(source, label=where, problems=problems)
        for column in [column for column in table.columns if column not in fields]:
            problems.error(where, f"{column!r} is not a field of {option}. {did_you_mean(column, fields)}")
    else:
        table = read_table(source, market.files, problems, where=where, fields=fields)
        # An absent `from` or `to` would be read as empty cells, which have a meaning.
        for column in [column for column in ("from", "to") if column in fields and not table.has(column)]:
            table.text(column, required=True)
    problems.raise_if_any()
    return table


def _spans(table: Table, column: str, ids: Ids) -> tuple[Ints, Ints]:
    """The first agent that each cell names, and how many: a row with `count` stands for all of its copies."""
    counts = np.bincount(ids.row, minlength=len(ids.written))
    rows = dict(
        zip(ids.written.tolist(), zip((np.cumsum(counts) - counts).tolist(), counts.tolist(), strict=True), strict=True)
    )

    def span(name: str) -> tuple[int, int]:
        original, _, number = name.rpartition("#")
        first, count = rows.get(original, (0, 0))
        is_copy = count > 1 and number.isdecimal() and len(number) < 10 and 1 <= int(number) <= count
        return rows.get(name, (first + int(number) - 1, 1) if is_copy else (-1, 0))

    names = table.text(column).tolist()
    spans = {name: span(name) for name in set(names)}
    first, count = np.array([spans[name] for name in names], np.int64).reshape(-1, 2).T
    unknown = np.flatnonzero((first < 0) & (table.text(column) != ""))
    what = "driver" if column == "driver" else "task"
    table.error(unknown, column, lambda row: f"there is no {what} {names[row]!r}. {did_you_mean(names[row], rows)}")
    return first, count


def _types_named(table: Table, column: str, grouping: Grouping) -> Ints:
    first, count = _spans(table, column, grouping.market.tasks.ids)
    gone = np.flatnonzero((first >= 0) & (count == 0))
    table.error(gone, column, lambda _: "this task has a count of 0, so it has no type. Remove the bid.")
    return np.append(grouping.task_type, -1)[np.where(count > 0, first, -1)]


def _bidders(table: Table, column: str, ids: Ids, options: Ints, what: str) -> tuple[Ints, Ints]:
    """The row and the agent of every bid. Raises for all that is wrong with the table."""
    table.text(column, required=True)
    first, count = _spans(table, column, ids)
    if count.sum() > _MOST_BIDS:
        message = (
            f"with `count` these are {count.sum():,} bids, over the limit of {_MOST_BIDS:,}. Use a smaller market."
        )
        table.problems.error(table.label, message)
    table.problems.raise_if_any()
    rows, agents = np.repeat(np.arange(len(table)), count), np.repeat(first, count) + positions_within(count)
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

"""From a spec's `[[constraints]]` to the rows of its side model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Ints
from crowdspec.base.errors import Problems, did_you_mean, listed
from crowdspec.base.limits import CONSTRAINT_PAIRS
from crowdspec.market.labels import Labels, as_text, columns_of, matching
from crowdspec.market.side_model import ANY, Measure, SideModel, SideRows, Terms
from crowdspec.spec.constraints import Constraint, Percentage
from crowdspec.spec.messages import shown

if TYPE_CHECKING:
    from crowdspec.market.market import Market

_TABLES = ("tasks", "drivers")
_MEASURES = {"drivers": Measure.WORKS} | {measure.name.lower(): measure for measure in Measure}


def side_model_of(market: Market) -> SideModel:
    parts = [_rows(market, rule, f"constraints[{number}]") for number, rule in enumerate(market.constraints, 1)]
    model = market.extension or SideModel.plain()
    return model.with_rows(parts) if parts else model


def _rows(market: Market, rule: Constraint, name: str) -> tuple[Terms, SideRows]:
    """A row for each group. A table that the constraint neither filters, groups nor reads stands as `ANY`."""
    table, _, column = rule.measure.partition(".")
    columns = {each: columns_of(market, each) for each in _TABLES}
    members = {each: np.flatnonzero(matching(columns[each], getattr(rule, each))) for each in _TABLES}
    group, groups = {each: np.zeros(len(members[each]), np.int64) for each in _TABLES}, [""]
    if rule.per:
        owner, _, by = rule.per.partition(".")
        members[owner], group[owner], groups = _grouped(market, columns[owner], owner, by, members[owner])
    counted = "tasks" if table == "tasks" else "drivers"
    amount = columns[counted][column][members[counted]] if column else np.ones(len(members[counted]))
    whole = np.bincount(group[counted], amount, len(groups)) if (rule.per or "").startswith(counted) else amount.sum()
    lower, upper = (
        endless if limit is None else limit * whole / 100 if isinstance(limit, Percentage) else limit
        for limit, endless in ((rule.at_least, -np.inf), (rule.at_most, np.inf))
    )
    for each in _TABLES:
        if not any(read.startswith(each) for read in rule.columns):
            members[each], group[each] = np.full(1, ANY), np.zeros(1, np.int64)
            amount = np.ones(1) if each == counted else amount
    terms = Terms.of(
        amount if counted == "tasks" else amount[:, None],
        _MEASURES[table],
        group["drivers"][:, None] + group["tasks"],
        members["drivers"][:, None],
        members["tasks"],
    )
    return terms, SideRows.of(lower, upper, name, groups, str(rule), np.inf if rule.penalty is None else rule.penalty)


def _grouped(market: Market, columns: Labels, table: str, by: str, members: Ints) -> tuple[Ints, Ints, list[str]]:
    """The members that have a value in the column, the group of each, and the groups' names."""
    if by == "id":
        names = getattr(market, table).ids.names(members)
        return members, np.arange(len(members)), [f"{table[:-1]} {name}" for name in names]
    values = columns[by][members]
    has_value = values != "" if values.dtype == object else ~np.isnan(values)
    distinct, group = np.unique(values[has_value], return_inverse=True)
    return members[has_value], group, [f"{by} = {as_text(value)}" for value in distinct.tolist()]


def check_constraints(market: Market, problems: Problems) -> None:
    for where, rule in market.placed_constraints():
        columns, faults = {table: columns_of(market, table) for table in _TABLES}, len(problems.errors)
        if rule.measure.startswith("detour") and market.bids is not None:
            problems.error(
                where, f"a table of bids has no routes, so {rule.measure} is unknown. Remove the constraint."
            )
        for read in sorted(rule.columns):
            table, _, column = read.partition(".")
            if column not in columns[table]:
                key = "measure" if read == rule.measure else "per" if read == rule.per else table
                hint = did_you_mean(column, columns[table])
                problems.error(f"{where}.{key}", f"the {table} have no column {column!r}. {hint}")
        if len(problems.errors) == faults:
            _check_values(market, rule, where, columns, problems)


def _check_values(market: Market, rule: Constraint, where: str, columns: dict[str, Labels], problems: Problems) -> None:
    members = {table: np.flatnonzero(matching(columns[table], getattr(rule, table))) for table in _TABLES}
    for table in _TABLES:
        if (wanted := getattr(rule, table)) and not len(members[table]):
            column, value = next(iter(wanted.items()))
            hint = did_you_mean(str(value), dict.fromkeys(map(str, columns[table][column][:2000].tolist())))
            problems.warn(f"{where}.{table}", f"no {table[:-1]} matches {shown(wanted)}, so the sum is 0. {hint}")
    if rule.per:
        table, _, by = rule.per.partition(".")
        grouped = _grouped(market, columns[table], table, by, members[table])[0]
        if len(left := np.setdiff1d(members[table], grouped)):
            names = listed(getattr(market, table).ids.names(left))
            problems.warn(f"{where}.per", f"{table[:-1]} {names} has no {by}, and so is in no group. Fill the cell in.")
        members[table] = grouped
    table, _, column = rule.measure.partition(".")
    if column:
        values, ids = columns[table][column][members[table]], getattr(market, table).ids
        bad = np.flatnonzero(
            [not _is_number(value) for value in values.tolist()] if values.dtype == object else ~np.isfinite(values)
        )
        if len(bad) or values.dtype == object:
            row = bad[0] if len(bad) else None
            found = (
                "holds text" if row is None else f"of {table[:-1]} {ids[members[table][row]]} is {_cell(values[row])}"
            )
            problems.error(f"{where}.measure", f"the {column} {found}. Give a number in every row that is counted.")
    reads_both = all(any(read.startswith(table) for read in rule.columns) for table in _TABLES)
    if reads_both and (pairs := len(members["tasks"]) * len(members["drivers"])) > CONSTRAINT_PAIRS:
        problems.error(
            where, f"counts {pairs:,} pairs of a driver and a task, over the limit of {CONSTRAINT_PAIRS:,}. Narrow it."
        )


def _is_number(text: str) -> bool:
    return text.lstrip("+-").replace(".", "", 1).isdigit()


def _cell(value: object) -> str:
    return "empty" if value == "" or value != value else shown(as_text(value))

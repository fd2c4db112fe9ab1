"""Smaller and plainer versions of a spec whose tables are inline."""

import functools
from collections.abc import Callable, Collection, Iterator
from typing import Any

from crowdspec.spec.overrides import with_settings

Data = dict[str, Any]

_REFERENCES = {"drivers": ("driver",), "tasks": ("task", "tasks", "from", "to")}
_OPTIONAL = ("constraints", "bundles", "acceptance", "routing", "agents.depots", "agents.source", "travel", "seed")
_ESSENTIAL = ("id", "driver", "task", "tasks", "from", "to", "amount", "outsource_cost")


def tables_of(data: Data) -> dict[str, list[Data]]:
    """Every inline table by its dotted key, agents first. A mechanism's options may hold reports."""
    return {
        f"{section}.{name}": rows
        for section in ("agents", "mechanism")
        for name, rows in data[section].items()
        if isinstance(rows, list) and all(isinstance(row, dict) for row in rows)
    }


def without_rows(data: Data, key: str, rows: Collection[int]) -> Data:
    """Remove these rows, and every row of another table that names one of their agents."""
    tables = tables_of(data)
    gone = {tables[key][row].get("id") for row in rows}
    changes = {key: [row for at, row in enumerate(tables[key]) if at not in rows]}
    if columns := _REFERENCES.get(key.removeprefix("agents.")):
        for other, table in tables.items():
            if other not in ("agents.drivers", "agents.tasks"):
                changes[other] = [row for row in table if gone.isdisjoint(_named(row, columns))]
    return with_settings(data, changes)


def _without_task_in_bids(data: Data, task: str) -> Data:
    """Remove a task, and keep each bid that named it as a bid for the rest of its tasks."""
    tables = tables_of(data)
    changes = {"agents.tasks": [row for row in tables["agents.tasks"] if row["id"] != task]}
    bids = [bid | {"tasks": [name for name in bid["tasks"] if name != task]} for bid in tables["agents.bids"]]
    return with_settings(data, changes | {"agents.bids": [bid for bid in bids if bid["tasks"]]})


def simplifications(data: Data) -> Iterator[Callable[[Data], Data]]:
    """Changes worth trying: a task taken out of the bids, a column or a section left out, or a column rounded."""
    for task in data["agents"]["tasks"] if "bids" in data["agents"] else ():
        yield functools.partial(_without_task_in_bids, task=task["id"])
    columns = [(key, name) for key, rows in tables_of(data).items() for name in {n: 0 for row in rows for n in row}]
    for key, name in columns:
        if name not in _ESSENTIAL:
            yield _column_changed(key, name, lambda _: None)
    for key in _OPTIONAL:
        yield functools.partial(with_settings, settings={key: None})
    for key, name in columns:
        for digits in (0, 1, 2):
            yield _column_changed(key, name, functools.partial(_rounded, digits=digits))


def _column_changed(key: str, name: str, change: Callable[[Any], Any]) -> Callable[[Data], Data]:
    def changed(row: Data) -> Data:
        cells = {column: change(value) if column == name else value for column, value in row.items()}
        return {column: value for column, value in cells.items() if value is not None}

    def apply(data: Data) -> Data:
        table = tables_of(data).get(key)
        return data if table is None else with_settings(data, {key: [changed(row) for row in table]})

    return apply


def _rounded(value: Any, digits: int) -> Any:
    return round(value, digits) if isinstance(value, float) else value


def _named(row: Data, columns: tuple[str, ...]) -> list[str]:
    cells = [row[column] for column in columns if column in row]
    return [name for cell in cells for name in (cell if isinstance(cell, list) else [cell])]

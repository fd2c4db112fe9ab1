"""Warnings of columns that look as if they count, and do not."""

from collections.abc import Iterator
from typing import Any

from crowdspec.market.sources import DEADLINES, DURATIONS, MOMENTS, RULES, AgentTables
from crowdspec.tables.cells import fold, is_empty
from crowdspec.tables.headers import guess_column
from crowdspec.tables.table import Table

_RULES = {
    "tasks": {"load", "skills", *MOMENTS["tasks"], *DURATIONS["tasks"]},
    "drivers": {"skills", *MOMENTS["drivers"], *RULES},
    "trips": {*MOMENTS["trips"], *RULES},
}


def warn_of_unread_rules(tables: AgentTables) -> None:
    spec, tasks = tables.spec, tables.get("tasks")
    if spec.document.agents.bids is not None:
        return
    carriers = [table for kind, table in tables.each() if kind in ("drivers", "trips")]
    limited = spec.document.bundles.capacity
    capacities = {
        column: table.where(None, column)
        for table in carriers
        for column in table.columns
        if column.partition("_")[0] == "capacity"
    }
    in_spec = (
        [f"capacity_{name}" for name in limited] if isinstance(limited, dict) else ["capacity"] * (limited is not None)
    )
    capacities |= dict.fromkeys(in_spec, spec.where("bundles.capacity"))
    # A column that the spec speaks of, as in a filter, is known to be what it is.
    spoken = {fold(word.rpartition(".")[2]) for word in _words(spec.data)}
    matters = {"placed": "day" in spec.data or "service" in spec.data, "load": bool(capacities)}
    idle = {field for field, does in matters.items() if not does}
    told = set()
    for kind, table in tables.each():
        for column in table.columns if kind in _RULES else ():
            if (
                column in _RULES[kind]
                or column in capacities
                or fold(column) in spoken
                or column in tables.known_columns(kind)
            ):
                continue
            field = _looks_like(column, kind)
            is_open = field in _RULES[kind] - idle and not table.has(str(field)) and (kind, field) not in told
            if is_open and not (field == "load" and tables.measures()) and not is_empty(table.cells[column]).all():
                told.add((kind, field))
                _warn_of_unread(table, column, str(field))
    for capacity, where in capacities.items():
        load = capacity.replace("capacity", "load", 1)
        if len(tasks) and not tasks.has(load) and ("tasks", "load") not in told:
            effect = "each counts as 1" if load == "load" else "it limits nothing"
            remedy = f"Give them one, or use max_tasks in place of {capacity}." if load == "load" else "Give them one."
            tables.problems.warn(where, f"limits the load, but the tasks have no {load}, so {effect}. {remedy}")
    held = {word for words in tables.get("drivers").lists("skills") for word in words} if tables.skills() else set()
    for skill in [skill for skill in tables.skills() if skill not in held and len(tables.get("drivers"))][:3]:
        message = f"no driver has the skill {skill!r}, so its tasks go to the courier. Check the drivers' skills."
        tables.problems.warn(tasks.where(None, "skills"), message)


def _looks_like(column: str, kind: str) -> str | None:
    # On a driver, a task's name for a deadline means the end of the route.
    return "end" if kind != "tasks" and column in DEADLINES else guess_column(column, kind)


def _warn_of_unread(table: Table, column: str, field: str) -> None:
    if any(warning.where == table.where(None, column) for warning in table.problems.warnings):
        return  # as a near miss
    remedy = f'add columns = {{ {field} = "{column}" }}' if table.from_file else f"rename it {field}"
    table.problems.warn(
        table.where(None, column), f"is only an attribute, and limits no route. If it is the {field} field, {remedy}."
    )


def _words(value: Any) -> Iterator[str]:
    """The keys and texts of a spec, but for its inline tables."""
    if isinstance(value, dict):
        for key, part in value.items():
            yield key
            if not (key in ("tasks", "drivers", "trips") and isinstance(part, list)):
                yield from _words(part)
    elif isinstance(value, list):
        for part in value:
            yield from _words(part)
    elif isinstance(value, str):
        yield value

"""A result document as CSV, pandas and xarray."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

from crowdspec.base.writing import csv_text
from crowdspec.outcome.rows import Row

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_LEAST_COLUMNS = {
    "assignments": ["driver", "tasks", "pay", "accept_probability", "cost", "detour_time", "detour_distance", "depot"],
    "unassigned": ["task", "reason"],
    "stops": ["assignment", "driver", "stop", "id", "time"],
}
CSV_FILES = ("summary.csv", *(f"{name}.csv" for name in _LEAST_COLUMNS))


class Echo:
    """Sets the user's own columns beside a row of the result."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._attributes: dict[str, dict[str, Row]] = document.get("attributes", {})

    def beside(self, row: Row, table: str, name: str | None) -> Row:
        """A column whose name the result uses itself gets a prefix, as in `task_reason`."""
        if table not in self._attributes or name is None:
            return row
        rows = self._attributes[table]
        own = rows.get(name) or rows.get(name.rpartition("#")[0], {})
        return row | {f"{table[:-1]}_{key}" if key in row else key: value for key, value in own.items()}

    def beside_stop(self, stop: Row) -> Row:
        return self.beside(stop, "tasks", stop["id"] if stop["stop"] in ("pickup", "dropoff") else None)


def frames(document: dict[str, Any]) -> dict[str, pd.DataFrame]:
    import pandas as pd

    return {name: pd.DataFrame(rows, columns=_columns(name, rows)) for name, rows in _tables(document).items()}


def csv_tables(document: dict[str, Any]) -> dict[str, str]:
    """The text of each file, by name. A list of rows in `details`, such as `prices`, gets a file too."""
    objective = document["objective"]
    figures = [(key, document[key]) for key in ("mechanism", "status")]
    figures += [(objective["name"], objective["value"]), ("bound", objective["bound"]), ("gap", objective["gap"])]
    texts = {"summary.csv": csv_text(["figure", "value"], (dict(figures) | document["summary"]).items())}
    extra = {name: rows for name, rows in document["details"].items() if name.isidentifier() and _is_table(rows)}
    if isinstance(prices := document["details"].get("shadow_prices"), dict):
        extra["shadow_prices"] = [
            {"of": kind[:-1], "id": name, "price": price}
            for kind in ("constraints", "tasks", "drivers")
            for name, price in prices.get(kind, {}).items()
        ]
    for name, rows in (extra | _tables(document)).items():
        columns = _columns(name, rows)
        texts[f"{name}.csv"] = csv_text(columns, ([_cell(row.get(column)) for column in columns] for row in rows))
    return texts


def dataset(document: dict[str, Any]) -> xr.Dataset:
    import numpy as np
    import xarray as xr

    assignments, unassigned = document["assignments"], document["unassigned"]
    variables: dict[str, Any] = {
        name: np.nan if value is None else value for name, value in document["summary"].items()
    }
    for column in _columns("assignments", assignments):
        values = [row.get(column) for row in assignments]
        if column in ("driver", "depot"):
            variables[column] = ("assignment", np.array([value or "" for value in values], str))
        elif column not in ("tasks", "route") and all(
            value is None or isinstance(value, int | float) for value in values
        ):
            variables[column] = ("assignment", np.array(values, float))
    carried = [(task, number, "") for number, row in enumerate(assignments) for task in row["tasks"]]
    tasks = carried + [(row["task"], -1, row["reason"]) for row in unassigned]
    variables["assigned_to"] = ("task", np.array([number for _, number, _ in tasks], int))
    variables["reason"] = ("task", np.array([reason for _, _, reason in tasks], str))
    objective = {f"objective_{key}": value for key, value in document["objective"].items() if value is not None}
    return xr.Dataset(
        variables,
        coords={"assignment": np.arange(len(assignments)), "task": np.array([task for task, _, _ in tasks], str)},
        attrs={"mechanism": document["mechanism"], "status": document["status"], **objective},
    )


def _tables(document: dict[str, Any]) -> dict[str, list[Row]]:
    assignments, echo = document["assignments"], Echo(document)
    stops = [
        echo.beside_stop({"assignment": number, "driver": row["driver"], **_flat_stop(stop)})
        for number, row in enumerate(assignments)
        for stop in row.get("route") or []
    ]
    without_routes = [{key: value for key, value in row.items() if key != "route"} for row in assignments]
    return {
        "assignments": [echo.beside(row, "drivers", row["driver"]) for row in without_routes],
        "unassigned": [echo.beside(row, "tasks", row["task"]) for row in document["unassigned"]],
        "stops": stops,
    }


def _flat_stop(stop: Row) -> Row:
    place = stop["place"]
    if isinstance(place, str):
        return stop
    rest = {key: value for key, value in stop.items() if key != "place"}
    return rest | (place if isinstance(place, dict) else {"x": place[0], "y": place[1]})


def _columns(name: str, rows: list[Row]) -> list[str]:
    return list(dict.fromkeys([*_LEAST_COLUMNS.get(name, []), *(column for row in rows for column in row)]))


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, dict) for row in value)


def _cell(value: Any) -> Any:
    if not isinstance(value, (list, dict)):
        return value
    if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
        return "|".join("" if item is None else str(item) for item in value)
    return json.dumps(value, ensure_ascii=False)

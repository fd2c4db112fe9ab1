"""The columns of tasks and drivers under the user's own names, for filters, groups and the labelled model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools
from crowdspec.spec.messages import shown
from crowdspec.spec.sections import BundleRules

if TYPE_CHECKING:
    from crowdspec.market.market import Market

Labels = dict[str, NDArray[Any]]
_TASK_FIELDS = ("load", "outsource_cost", "fare", "ready", "earliest", "latest", "service_time", "direct_distance")


def columns_of(market: Market, table: str) -> Labels:
    """Of `tasks` or `drivers`, as floats or text. The `id` is as written, and so the same for all copies of a row."""
    if table == "tasks":
        tasks = market.tasks
        named = np.append(market.places.values, "").astype(object) if market.places.style == "name" else None
        return {
            "id": tasks.ids.written[tasks.ids.row],
            **{name: getattr(tasks, name) for name in _TASK_FIELDS},
            **({} if named is None else {"pickup": named[tasks.pickup], "dropoff": named[tasks.dropoff]}),
            **tasks.attributes,
        }
    drivers = market.drivers
    order = np.argsort(market.trips.driver, kind="stable")  # a day's accounts add trips at the end
    first_trip = order[np.searchsorted(market.trips.driver[order], np.arange(len(drivers)))]
    return {
        "id": drivers.ids.written[drivers.ids.row],
        "class": drivers.class_name,
        "value_of_time": drivers.value_of_time,
        "cost_per_distance": drivers.cost_per_distance,
        **{name: getattr(market.trips, name)[first_trip] for name in ("start", *BundleRules.model_fields)},
        **drivers.attributes,
    }


def matching(columns: Labels, wanted: Mapping[str, str | bool | float]) -> Bools:
    """The rows whose columns have all of these values."""
    matches = np.ones(len(columns["id"]), bool)
    for name, value in wanted.items():
        matches &= columns[name] == (as_text(value) if columns[name].dtype == object else _as_number(value))
    return matches


def as_text(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else shown(value) if isinstance(value, bool) else str(value)


def _as_number(value: str | float) -> float:
    """Numeric columns hold yes and no as 1 and 0."""
    try:
        return float({"yes": 1, "true": 1, "no": 0, "false": 0}.get(str(value).casefold(), value))
    except ValueError:
        return np.nan

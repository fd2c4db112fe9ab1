"""What a report shows of a result: its first rows, and what only the market knows."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Allocation
from crowdspec.outcome.rows import Row, assignment_rows, unassigned_rows, unassigned_tasks
from crowdspec.report.page import MOST_ROWS

_MOST_MADE_ON_DEMAND = 50_000


@dataclass(frozen=True)
class Scene:
    assignments: list[Row]
    assigned: int
    """How many assignments there are in all."""
    unassigned: list[Row]
    left: int
    """How many tasks are left to the courier in all."""
    tasks: int
    dropoffs: dict[str, Any] = field(default_factory=dict)
    """The places of the tasks above, by id."""
    placed: dict[str, float] = field(default_factory=dict)
    depots: dict[str, Any] = field(default_factory=dict)
    has_clock: bool = False
    """Whether minutes count from a midnight."""


def scene_of(market: Market, allocation: Allocation) -> Scene:
    first, tasks = _first(allocation), market.tasks
    left = unassigned_tasks(market, allocation)
    shown = np.concatenate([first.bundles.tasks.values, left[:MOST_ROWS]])
    names = tasks.ids.names(shown)
    return Scene(
        assignment_rows(market, first),
        len(allocation.pay),
        unassigned_rows(market, allocation, MOST_ROWS),
        len(left),
        len(tasks),
        {
            name: market.places.written(place)
            for name, place in zip(names, tasks.dropoff[shown], strict=True)
            if place >= 0
        },
        dict(zip(names, tasks.known_since[shown].tolist(), strict=True)),
        dict(zip(market.depots.ids.names(), map(market.places.written, market.depots.place[:MOST_ROWS]), strict=False)),
        market.calendar is not None,
    )


def saved_scene(document: dict[str, Any]) -> Scene:
    """Of a result whose market is gone."""
    rows, left = document["assignments"], document["unassigned"]
    tasks = len(left) + sum(len(row["tasks"]) for row in rows)
    has_clock = any("clock" in stop for row in rows[:1] for stop in row.get("route") or [])
    return Scene(rows[:MOST_ROWS], len(rows), left[:MOST_ROWS], len(left), tasks, has_clock=has_clock)


def _first(allocation: Allocation) -> Allocation:
    """The allocation cut to its first bundles, since making rows for a million of them is slow."""
    cut: dict[str, Any] = {
        name: values[:MOST_ROWS]
        for name in ("pay", "accept_probability", "cost")
        if (values := getattr(allocation, name)) is not None
    }
    # A column that is made on demand is made whole, which only a modest result can afford.
    columns: dict[str, Any] = {
        name: (values() if callable(values) else values)[:MOST_ROWS]
        for name, values in allocation.columns.items()
        if not callable(values) or len(allocation.pay) <= _MOST_MADE_ON_DEMAND
    }
    return dataclasses.replace(
        allocation, bundles=allocation.bundles.take(np.arange(len(cut["pay"]))), columns=columns, **cut
    )

"""The headline figures of an allocation."""

import math

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market


def summarise(
    market: Market,
    bundles: Bundles,
    pay: Floats,
    accepted: Floats,
    outsource_cost: Floats | None = None,
    known: dict[str, float] | None = None,
) -> dict[str, float]:
    """Expected values, where each bundle is carried with probability `accepted`. Figures in `known` are kept."""
    known = known or {}
    fees = market.tasks.outsource_cost if outsource_cost is None else outsource_cost
    carried = np.zeros(len(market.tasks))
    carried[bundles.tasks.values] = accepted[bundles.tasks.owners]
    left = carried < 1
    figures: dict[str, float] = {}

    def record(name: str, value: float) -> float:
        figures[name] = float(known.get(name, value))
        return figures[name]

    crowd_pay = record("crowd_pay", math.fsum(pay * accepted))
    outsourcing_cost = record("outsourcing_cost", math.fsum(fees[left] * (1 - carried[left])))
    platform_cost = record("platform_cost", crowd_pay + outsourcing_cost)
    revenue = record("revenue", math.fsum(np.where(np.isnan(market.tasks.fare), fees, market.tasks.fare)))
    record("profit", revenue - platform_cost)
    record("savings", math.fsum(fees) - platform_cost)
    record("tasks_by_crowd", carried.sum())
    record("drivers_used", accepted.sum())
    return figures | {name: float(value) for name, value in known.items()}

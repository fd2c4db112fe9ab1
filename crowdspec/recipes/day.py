"""A day of meal orders. It follows no paper."""

from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from crowdspec.recipes.base import Draws, NamedColumns, Recipe, Size, ids, place

_SHIFTS = np.array([[11, 15], [17, 22], [11.5, 14], [18, 21.5], [13, 19]]) * 60


class DayRecipe(Recipe):
    """Meals from a town's restaurants, with a peak at lunch and one at dinner, and riders on shifts."""

    style: Literal["day"] = "day"
    title: ClassVar[str] = "A day of meal orders"

    tasks: Size = 120
    """How many orders."""
    drivers: Size = 20
    """How many riders."""
    restaurants: Size = 12
    """How many places the orders come from."""

    def tables(self, draws: Draws) -> dict[str, NamedColumns]:
        count = self.tasks
        shops = draws.uniform("restaurants", 2, 6, self.restaurants, 2)[draws.index("shop", self.restaurants, count)]
        peak = np.array([12.5, 19, 19, 16])[draws.index("peak", 4, count)]
        spread = np.where(peak == 16, 4.5, 1.5) * draws.uniform("hour", -0.5, 0.5, count, 2).sum(axis=1)
        placed = (60 * (peak + spread)).astype(int)
        tasks = (
            ids("o", count)
            | place("pickup", shops)
            | place("dropoff", shops + draws.uniform("homes", -2.5, 2.5, count, 2))
        )
        times = {"placed": placed, "ready": placed + 8 + draws.index("cooking", 13, count), "latest": placed + 70}
        tasks |= {name: _clock(minutes) for name, minutes in times.items()}
        tasks |= dict.fromkeys(["pickup_service_time", "service_time"], np.full(count, 2))
        start, until = _SHIFTS[np.arange(self.drivers) % len(_SHIFTS)].astype(int).T
        drivers = ids("r", self.drivers) | place("origin", draws.uniform("riders", 1, 7, self.drivers, 2))
        drivers |= {"start": _clock(start), "until": _clock(until)}
        return {"tasks": tasks, "drivers": drivers | {"value_of_time": 10 + draws.index("wage", 7, self.drivers)}}

    def sections(self) -> dict[str, Any]:
        mechanisms: dict[str, dict[str, Any]] = {
            "assign": {"pay_per_task": 5, "pay_per_distance": 0.8},
            "offers": {},
            "first_price": {},
            "posted_price": {"rounds": 4, "increase": 0.2, "max_pay_factor": 5},
        }
        return {
            "travel": {"speed": 18, "circuity": 1.25},
            "outsourcing": {"base": 9, "per_distance": 1},
            "bundles": {"max_tasks": 2, "max_pickup_visits": 1},
            "acceptance": {"kind": "normal", "value_of_time": 13, "mean": 1.1, "sd": 0.2},
            "service": {"target": 40, "delay_cost": 6},
            "day": {"every": 5},
            "mechanism": {"kind": "assign"} | mechanisms["assign"],
            "scenarios": {kind: {"mechanism": {"kind": kind} | options} for kind, options in mechanisms.items()},
        }


def _clock(minutes: NDArray[Any]) -> NDArray[Any]:
    return np.array([f"{each // 60:02}:{each % 60:02}" for each in minutes.tolist()])

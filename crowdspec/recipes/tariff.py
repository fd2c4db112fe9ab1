"""After Zhen et al."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from crowdspec.base.options import NonNegative, Positive
from crowdspec.recipes.base import Draws, NamedColumns, Recipe, Size, ids, place

_RATE, _DEGREES = 0.22, ("lat", "lon")
_CORNERS = (30 + 23 / 60, 120 + 52 / 60), (31 + 27 / 60, 121 + 45 / 60)
_KM_A_DEGREE = 111.2


class TariffRecipe(Recipe):
    """Tasks and drivers leave 13 stores for anywhere in Shanghai, and a quarter of each fare is the platform's.

    The stores' places and the spread of the value of time are ours.
    """

    style: Literal["tariff"] = "tariff"
    title: ClassVar[str] = "A market in the style of Zhen et al."

    tasks: Size = 100
    """How many parcels."""
    drivers: Size = 100
    """How many shoppers."""
    deadline: NonNegative = 20.0
    """Minutes within which a task must be reached, or else may be cancelled."""
    cancel_probability: float = Field(1.0, ge=0, le=1)
    """The chance of that."""
    radius: Positive | None = None
    """Kilometres from its store within which a task is delivered. Absent: anywhere in the city."""
    value_of_time: list[NonNegative] = Field([5.0, 15.0], min_length=2, max_length=2)
    """The range of drivers' values of time."""

    def tables(self, draws: Draws) -> dict[str, NamedColumns]:
        stores = draws.uniform("stores", (31.05, 121.3), (31.35, 121.65), 13, 2)

        def trips(purpose: str, count: int, first: str, second: str, radius: float | None = None) -> NamedColumns:
            starts = stores[draws.index(f"{purpose} from", 13, count)]
            ends = draws.uniform(f"{purpose} to", *_CORNERS, count, 2)
            if radius is not None:
                share, angle = draws.uniform(f"{purpose} near", 0, (1, 2 * np.pi), count, 2).T
                steps = np.column_stack([np.sin(angle), np.cos(angle) / np.cos(np.radians(starts[:, 0]))])
                ends = starts + steps * (radius * np.sqrt(share) / _KM_A_DEGREE)[:, None]
            return place(first, starts, _DEGREES, 4) | place(second, ends, _DEGREES, 4)

        drivers = ids("d", self.drivers) | trips("drivers", self.drivers, "origin", "destination")
        low, high = sorted(self.value_of_time)
        drivers["value_of_time"] = draws.uniform("value of time", low, high, self.drivers).round(2)
        tasks = ids("t", self.tasks) | trips("tasks", self.tasks, "pickup", "dropoff", self.radius)
        late = {"pickup_deadline": self.deadline, "cancel_probability": self.cancel_probability}
        return {"tasks": tasks | {name: np.full(self.tasks, value) for name, value in late.items()}, "drivers": drivers}

    def sections(self) -> dict[str, Any]:
        assign, two = {"kind": "assign", "pay_per_distance": _RATE}, {"bundles": {"max_tasks": 2}}
        return {
            "travel": {"kind": "haversine", "speed": 60},
            "outsourcing": {"per_distance": round(_RATE / 0.75, 4)},
            "bundles": {"max_tasks": 1},
            "mechanism": assign,
            "scenarios": {
                "grab": {"mechanism": assign | {"kind": "grab"}},
                "assign": {"mechanism": assign},
                "two_tasks": two,
                "bonus": {"mechanism": {"bonus": True}},
                "two_tasks_bonus": two | {"mechanism": {"bonus": True}},
                "cancellation": {"mechanism": {"cancellation": True}},
                "cancellation_bonus": {"mechanism": {"cancellation": True, "bonus": True}},
                "fewest_drivers": two | {"mechanism": {"objective": "drivers", "bonus": True}},
            },
        }

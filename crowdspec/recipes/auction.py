"""After Li and Zhang."""

from typing import Any, ClassVar, Literal

import numpy as np

from crowdspec.recipes.base import Draws, NamedColumns, Recipe, Size, ids, place


class AuctionRecipe(Recipe):
    """Commuters bid for bundles of up to five orders, within a tolerance for detours. The city is ours."""

    style: Literal["auction"] = "auction"
    title: ClassVar[str] = "A market in the style of Li and Zhang"

    tasks: Size = 100
    """How many orders."""
    drivers: Size = 100
    """How many commuters."""

    def tables(self, draws: Draws) -> dict[str, NamedColumns]:
        def trips(purpose: str, count: int, first: str, second: str) -> NamedColumns:
            starts, ends = (draws.uniform(f"{purpose} {end}", 0, 20, count, 2) for end in ("from", "to"))
            return place(first, starts) | place(second, ends)

        drivers = ids("d", self.drivers) | trips("drivers", self.drivers, "origin", "destination")
        drivers["value_of_time"] = draws.uniform("value of time", 15, 35, self.drivers).round(2)
        drivers["max_detour_time"] = 10 + draws.index("tolerance", 11, self.drivers)
        tasks = ids("t", self.tasks) | trips("tasks", self.tasks, "pickup", "dropoff")
        return {"tasks": tasks | {"load": np.ones(self.tasks, int)}, "drivers": drivers}

    def sections(self) -> dict[str, Any]:
        return {
            "travel": {"speed": 30},
            "outsourcing": {"base": 6, "per_distance": 0.8},
            "bundles": {"max_tasks": 5, "capacity": 3},
            "mechanism": {"kind": "vcg"},
            "scenarios": {kind: {"mechanism": {"kind": kind}} for kind in ("vcg", "greedy")},
        }

"""After Macrina, Archetti and Guerriero."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from crowdspec.base.limits import AGENTS
from crowdspec.recipes.base import Draws, NamedColumns, Recipe, Size, ids, place

_SHIFT, _DEPOT = 230, np.array([[35.0, 35.0]])


class PostedPriceRecipe(Recipe):
    """Customers scattered round a depot, each with one of four slots in a shift, and drivers free for half of it."""

    style: Literal["posted_price"] = "posted_price"
    title: ClassVar[str] = "A market in the style of Macrina et al."

    tasks: Size = 100
    """How many customers."""
    drivers: int = Field(0, ge=0, le=AGENTS)
    """How many drivers wait at the depot. With 0, the crowd is anonymous."""

    def tables(self, draws: Draws) -> dict[str, NamedColumns]:
        slot = draws.index("slot", 4, self.tasks)
        tasks = ids("t", self.tasks) | place("dropoff", draws.uniform("tasks", 0, 70, self.tasks, 2))
        tables = {"tasks": tasks | {"earliest": slot * _SHIFT / 4, "latest": (slot + 1) * _SHIFT / 4}}
        if self.drivers:
            tables["drivers"] = ids("d", self.drivers) | place("origin", np.tile(_DEPOT, (self.drivers, 1)))
        return tables | {"depots": {"id": np.array(["depot"])} | place("location", _DEPOT)}

    def sections(self) -> dict[str, Any]:
        # The paper's OptPriceDyn opens at the best price for one round, and not at the best for all eight.
        openings = {"base": "base", "optimal": "one_round"}
        return {
            "bundles": {"max_drive_time": _SHIFT / 2},
            # The least and the most pay are accepted with chances of 15% and 85%.
            "acceptance": {"kind": "normal", "cost_per_distance": 1, "mean": 2.0, "sd": 0.9648},
            "mechanism": {"kind": "posted_price", "min_pay_factor": 1, "max_pay_factor": 3, "fallback_factor": 6},
            "scenarios": {
                f"{price}_{name}": {"mechanism": {"opening": opening, "rounds": rounds}}
                for name, rounds in (("static", 1), ("dynamic", 8))
                for price, opening in openings.items()
            },
        }

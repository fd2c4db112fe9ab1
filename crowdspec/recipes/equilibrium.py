"""After Oyama and Akamatsu."""

from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from crowdspec.recipes.base import Draws, NamedColumns, Recipe, Size, ids, place


class EquilibriumRecipe(Recipe):
    """A few kinds of task and a few commutes, each shared by many agents, in several windows. The city is ours."""

    style: Literal["equilibrium"] = "equilibrium"
    title: ClassVar[str] = "A market in the style of Oyama and Akamatsu"

    tasks: Size = 5000
    """How many shippers."""
    drivers: Size = 5000
    """How many drivers."""
    types: int = Field(10, ge=1, le=1000)
    """How many pairs of a pickup and a drop-off."""
    trips: int = Field(10, ge=1, le=1000)
    """How many pairs of an origin and a destination."""
    windows: int = Field(4, ge=1, le=1000)
    """How many delivery windows."""
    costs: Literal["authors", "ours"] = "authors"
    """A driver costs 4 times its minutes, the courier the direct trip's cost, and a window nothing. Or a driver costs
    its minutes, the courier 5 more, and a window up to 3."""

    def window_names(self) -> list[str]:
        return [f"w{number}" for number in range(1, self.windows + 1)]

    def tables(self, draws: Draws) -> dict[str, NamedColumns]:
        def groups(purpose: str, agents: int, most: int) -> tuple[int, NDArray[np.int64]]:
            count = min(most, agents)
            return count, 1 + draws.stream(purpose).multinomial(agents - count, np.full(count, 1 / count))

        windows, (kinds, shippers) = self.window_names(), groups("shippers", self.tasks, self.types)
        pickups, dropoffs = (draws.uniform(end, 0, 20, kinds, 2) for end in ("pickups", "dropoffs"))
        direct = np.hypot(*(pickups - dropoffs).T)
        tasks = ids("t", kinds) | place("pickup", pickups) | place("dropoff", dropoffs) | {"count": shippers}
        tasks["outsource_cost"] = (4 * direct if self.costs == "authors" else 5 + direct).round(2)
        for name in windows if self.costs == "ours" else ():
            tasks[f"window_cost_{name}"] = draws.uniform(name, 0, 3, kinds).round(2)
        rows, counts = groups("drivers", self.drivers, self.trips * len(windows))
        commute, window = np.divmod(np.arange(rows), len(windows))
        drivers = ids("d", rows)
        for end in ("origin", "destination"):
            drivers |= place(end, draws.uniform(end, 0, 20, self.trips, 2)[commute])
        drivers["value_of_time"] = np.full(rows, 240 if self.costs == "authors" else 60)
        return {"tasks": tasks, "drivers": drivers | {"window": np.array(windows)[window], "count": counts}}

    def sections(self) -> dict[str, Any]:
        methods = ("decomposition", "exact", "no_private_info")
        return {
            "bundles": {"max_tasks": 2},
            "acceptance": {"kind": "choice", "shipper_sensitivity": 1, "driver_sensitivity": 1},
            "mechanism": {"kind": "equilibrium"},
            "scenarios": {name: {"mechanism": {"method": name}} for name in methods},
        }

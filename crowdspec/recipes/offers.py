"""After Çınar et al."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from crowdspec.recipes.base import Draws, NamedColumns, Recipe, Size, ids, place

_TERMS = ("intercept", "detour_distance", "tasks", "pay")
_CLASSES = {"one": (-5.0, -3.0, -4.0, 2.5), "two": (-4.5, -2.5, -3.5, 2.0), "three": (-4.0, -2.0, -3.0, 1.5)}


class OffersRecipe(Recipe):
    """A store's customers, of three behavioural classes, take parcels on their way home."""

    style: Literal["offers"] = "offers"
    title: ClassVar[str] = "A market in the style of Çınar et al."

    tasks: Size = 30
    """How many parcels."""
    drivers: Size | None = None
    """How many customers. Absent: `ratio` times the tasks."""
    ratio: float = Field(0.5, gt=0, le=1)
    """Drivers for each task."""
    classes: Literal["in_turn", "mixed", "one", "two", "three"] = "in_turn"
    """The drivers' classes: dealt in turn, shuffled within each three drivers, or all the same."""

    def tables(self, draws: Draws) -> dict[str, NamedColumns]:
        count = self.drivers or max(1, round(self.ratio * self.tasks))
        tasks = ids("t", self.tasks) | place("dropoff", draws.uniform("tasks", -5, 5, self.tasks, 2))
        tasks["load"] = 10 + draws.index("load", 21, self.tasks)
        drivers = ids("d", count) | place("origin", np.zeros((count, 2)))
        drivers |= place("destination", draws.uniform("drivers", -5, 5, count, 2))
        shuffled = draws.uniform("classes", 0, 1, -(-count // 3), 3).argsort(axis=1).ravel()[:count]
        dealt = np.array(list(_CLASSES))[shuffled if self.classes == "mixed" else np.arange(count) % 3]
        drivers["class"] = np.full(count, self.classes) if self.classes in _CLASSES else dealt
        return {
            "tasks": tasks,
            "drivers": drivers,
            "depots": {"id": np.array(["store"])} | place("location", np.zeros((1, 2))),
        }

    def sections(self) -> dict[str, Any]:
        methods = ("exact", "heuristic", "corridor", "sequential")
        classes = {name: dict(zip(_TERMS, row, strict=True)) for name, row in _CLASSES.items()}
        return {
            "outsourcing": {"base": 4.95},
            "bundles": {"capacity": 100},
            "acceptance": {"kind": "logit", "classes": classes},
            "mechanism": {"kind": "offers"},
            "scenarios": {name: {"mechanism": {"method": name}} for name in methods},
        }

"""Hypothesis strategies for small markets, as the `agents` and `bundles` of a spec. Small whole numbers make ties."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from hypothesis import strategies as st

Data = dict[str, Any]


@dataclass(frozen=True)
class Chooser:
    """Draws the parts of one market. The first of any choices is the simplest, which Hypothesis shrinks towards."""

    draw: st.DrawFn
    most_drivers: int
    most_tasks: int

    def pick(self, choices: Sequence[Any]) -> Any:
        return self.draw(st.sampled_from(choices))

    def maybe(self, **fields: Sequence[Any]) -> Data:
        """Each field, one time in three."""
        return {name: self.pick(choices) for name, choices in fields.items() if self.pick([False, False, True])}

    def point(self) -> list[int]:
        return [self.pick(range(6)), self.pick(range(6))]

    def ids(self, most: int) -> list[str]:
        """Larger markets are drawn more often, since most faults need rivals."""
        count = self.pick([size for size in range(1, most + 1) for _ in range(size**2)])
        return [str(number) for number in range(1, count + 1)]

    def tasks(self, *places: str) -> list[Data]:
        return [
            {"id": name, **{key: self.point() for key in places}, "outsource_cost": self.pick([*range(6, 21), 0, 2.5])}
            for name in self.ids(self.most_tasks)
        ]

    def drivers(self) -> list[Data]:
        return [
            {"id": name, "origin": self.point(), "destination": self.point()}
            | {"value_of_time": self.pick([60, 30, 15, 45, 90])}
            | self.maybe(cost_per_distance=[0.5, 0.25])
            for name in self.ids(self.most_drivers)
        ]


def bids(choose: Chooser) -> Data:
    tasks, drivers = choose.tasks(), choose.ids(choose.most_drivers)
    names = [task["id"] for task in tasks]
    bundles = [list(bundle) for size in (1, 2, 3) for bundle in itertools.combinations(names, size)]
    table = [
        {"driver": driver, "tasks": bundle, "amount": choose.pick(range(10 * len(bundle) + 1))}
        for driver in drivers
        for bundle in bundles
        if choose.pick([False, True])
    ]
    return {"agents": {"tasks": tasks, "drivers": [{"id": name} for name in drivers], "bids": table}}


def pickups(choose: Chooser) -> Data:
    agents = {"tasks": choose.tasks("pickup", "dropoff"), "drivers": choose.drivers()}
    return {"agents": agents, "bundles": {"max_tasks": choose.pick([1, 2, 3])}}


def timed_pickups(choose: Chooser) -> Data:
    return _with_rules(choose, pickups(choose))


def depot(choose: Chooser) -> Data:
    depots = [{"id": "A", "location": choose.point()}]
    agents = {"tasks": choose.tasks("dropoff"), "drivers": choose.drivers(), "depots": depots}
    return {"agents": agents, "bundles": {"max_tasks": choose.pick([1, 2, 3])}}


def timed_depots(choose: Chooser) -> Data:
    market = depot(choose)
    if choose.pick([False, True]):
        market["agents"]["depots"].append({"id": "B", "location": choose.point()})
        for task in market["agents"]["tasks"]:
            task |= choose.maybe(depots=[["A"], ["B"]])
    return _with_rules(choose, market)


def anonymous_crowd(choose: Chooser) -> Data:
    market = _with_rules(choose, depot(choose))
    del market["agents"]["drivers"]
    return market


def windows(choose: Chooser) -> Data:
    """A two-sided market. Its rows have a `count`, so that each group has agents who compete."""
    market, names = pickups(choose), ["early", "late"][: choose.pick([1, 2])]
    for task in market["agents"]["tasks"]:
        task |= {"window_cost": {name: choose.pick(range(4)) for name in names}, "count": choose.pick([1, 2, 3])}
    for driver in market["agents"]["drivers"]:
        driver |= {"window": choose.pick(names), "count": choose.pick([1, 2, 3])}
    market["agents"]["windows"] = names
    return market


def _with_rules(choose: Chooser, market: Data) -> Data:
    for task in market["agents"]["tasks"]:
        task |= choose.maybe(load=[2, 0.5], ready=[3, 6], earliest=[5, 8], latest=[8, 12, 16], service_time=[1, 3])
    for driver in market["agents"]["drivers"]:
        driver |= choose.maybe(start=[2, 5], capacity=[1, 2], max_tasks=[1, 2])
        if choose.pick([False, False, False, True]):
            del driver["destination"]
        elif choose.pick([False, False, False, True]):
            driver["trips"] = [{"start": 0}, {"origin": choose.point()} | choose.maybe(duration=[4, 12])]
    limits = [6, 10, 15]
    market["bundles"] |= choose.maybe(
        capacity=[2, 3], max_detour_time=limits, max_detour_distance=limits, max_drive_time=limits
    )
    return market


Shape = Callable[[Chooser], Data]
ROUTED: tuple[Shape, ...] = (pickups, depot, timed_pickups, timed_depots)

"""The anonymous driver, for whom bundles are built and priced."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats
from crowdspec.market.agents import Drivers, Trips
from crowdspec.market.columns import Ids
from crowdspec.market.market import Market
from crowdspec.mechanisms.posted_price.routes import Routes
from crowdspec.mechanisms.posted_price.takers import has_taker
from crowdspec.routing.evaluator import Timetable, drive
from crowdspec.spec.sections import BundleRules


@dataclass(frozen=True, eq=False)
class Crowd:
    market: Market
    anonymous: Market
    """The market with one driver, whose one trip holds the rules and the earliest start, and has no origin yet."""

    @classmethod
    def of(cls, market: Market) -> "Crowd":
        return cls(market, market.replace(drivers=_typical_driver(market), trips=_typical_trip(market)))

    @property
    def has_drivers(self) -> bool:
        return len(self.market.drivers) > 0

    def drive(self, routes: Routes) -> tuple[Market, Timetable]:
        """The anonymous market with a trip for each route, which starts at its pickup point when all of it is ready."""
        trips = self.anonymous.trips.take(np.zeros(len(routes), np.int64))
        np.maximum.at(trips.start, routes.tasks.owners, self.market.tasks.ready[routes.tasks.values])
        market = self.anonymous.replace(trips=trips.replace(origin=routes.origins(self.market)))
        return market, drive(market, np.arange(len(routes)), routes.stops(), routes.depot)

    def can_drive(self, routes: Routes) -> Bools:
        """Whether each route may be posted. Where the spec has drivers, it is their limits that count."""
        return has_taker(self.market, routes) if self.has_drivers else self.drive(routes)[1].feasible

    def cost_of(self, minutes: Floats, distance: Floats) -> Floats:
        driver = self.anonymous.drivers
        with np.errstate(invalid="ignore"):  # a rate of 0 on a leg that cannot be driven
            return driver.value_of_time * minutes / 60 + driver.cost_per_distance * distance


@dataclass(frozen=True, eq=False)
class Alone:
    """Each task in a bundle by itself."""

    ways: Routes
    """From every point where it can be collected."""
    feasible: Bools
    """For each of `ways`."""
    home: Routes
    """For each task, from the nearest point that can serve it; failing that, from the nearest."""
    fits: Bools
    """For each task, whether `home` can be driven."""
    cost: Floats
    """For each task, what `home` costs the anonymous driver."""

    @classmethod
    def of(cls, crowd: Crowd) -> "Alone":
        own = np.flatnonzero(crowd.market.tasks.pickup >= 0)
        held, depot = np.nonzero(crowd.market.tasks.held_at)
        ways = Routes.singles(np.concatenate([np.full(len(own), -1), depot]), np.concatenate([own, held]))
        feasible = crowd.can_drive(ways)
        order = np.lexsort([ranked(ways.lengths(crowd.market)[1]), ~feasible, ways.first])
        home = order[np.diff(ways.first[order], prepend=-1) != 0]
        bundles = crowd.drive(ways.take(home))[1].bundles
        cost = crowd.cost_of(bundles.detour_time, bundles.detour_distance)
        return cls(ways, feasible, ways.take(home), feasible[home], cost)


def ranked(distance: Floats) -> Floats:
    """Distances that differ by rounding alone are ties, which go to the earlier row."""
    return np.round(distance, 9)


def _typical_driver(market: Market) -> Drivers:
    """With a table of drivers: one of the largest class, with that class's middle value in every column."""
    drivers, ids, no_window = market.drivers, Ids.of(["anonymous"]), np.full(1, -1, np.int32)
    if not len(drivers):
        per_hour, per_distance = market.acceptance.value_of_time, market.acceptance.cost_per_distance
        return Drivers(ids, np.full(1, per_hour), np.full(1, per_distance), np.array([""], object), no_window, {})
    name = _typical(drivers.class_name)
    peers = drivers.take(drivers.class_name == name[0])
    attributes = {column: _typical(values) for column, values in peers.attributes.items()}
    return Drivers(ids, _typical(peers.value_of_time), _typical(peers.cost_per_distance), name, no_window, attributes)


def _typical_trip(market: Market) -> Trips:
    trips, nowhere = market.trips, np.full(1, -1, np.int32)
    rules = {
        rule: _typical(getattr(trips, rule)) if len(trips) else np.full(1, np.inf if limit is None else limit, float)
        for rule in BundleRules.model_fields
        for limit in [getattr(market.rules, rule)]
    }
    start = np.full(1, trips.start.min() if len(trips) else 0.0)
    return Trips(np.zeros(1, np.int32), nowhere, nowhere, start, np.zeros(1), np.zeros(1), **rules)


def _typical(values: NDArray[Any]) -> NDArray[Any]:
    """The commonest text, or the upper median of the numbers given, as a column of one row."""
    if values.dtype == object:
        texts, counts = np.unique(values, return_counts=True)
        return texts[[counts.argmax()]]
    return np.sort(values)[[np.count_nonzero(~np.isnan(values)) // 2]]

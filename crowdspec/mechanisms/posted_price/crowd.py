"""The anonymous driver, for whom bundles are built and priced."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.mechanisms.posted_price.routes import PostedRoutes
from crowdspec.mechanisms.posted_price.takers import has_taker
from crowdspec.plugin import Bools, Columns, Floats, Ids, Market, Timetable, drive


@dataclass(frozen=True, eq=False)
class Crowd:
    market: Market
    anonymous: Market
    """The market with one driver, whose one trip holds the rules and the earliest start, and has no origin yet."""

    @classmethod
    def of(cls, market: Market) -> "Crowd":
        return cls(market, _anonymous(market))

    @property
    def has_drivers(self) -> bool:
        return len(self.market.drivers) > 0

    def drive(self, routes: PostedRoutes) -> tuple[Market, Timetable]:
        """The anonymous market with a trip for each route, which starts at its pickup point when all of it is ready."""
        trips = self.anonymous.trips.take(np.zeros(len(routes), np.int64))
        np.maximum.at(trips.start, routes.tasks.owners, self.market.tasks.ready[routes.tasks.values])
        market = self.anonymous.replace(trips=trips.replace(origin=routes.origins(self.market)))
        return market, drive(market, np.arange(len(routes)), routes.stops(), routes.depot)

    def can_drive(self, routes: PostedRoutes) -> Bools:
        """Whether each route may be posted. Where the spec has drivers, it is their limits that count."""
        return has_taker(self.market, routes) if self.has_drivers else self.drive(routes)[1].feasible

    def cost_of(self, minutes: Floats, distance: Floats) -> Floats:
        driver = self.anonymous.drivers
        with np.errstate(invalid="ignore"):  # a rate of 0 on a leg that cannot be driven
            return driver.value_of_time * minutes / 60 + driver.cost_per_distance * distance


@dataclass(frozen=True, eq=False)
class Alone:
    """Each task in a bundle by itself."""

    ways: PostedRoutes
    """From every point where it can be collected."""
    feasible: Bools
    """For each of `ways`."""
    home: PostedRoutes
    """For each task, from the nearest point that can serve it; failing that, from the nearest."""
    fits: Bools
    """For each task, whether `home` can be driven."""
    cost: Floats
    """For each task, what `home` costs the anonymous driver."""

    @classmethod
    def of(cls, crowd: Crowd) -> "Alone":
        own = np.flatnonzero(crowd.market.tasks.pickup >= 0)
        held, depot = np.nonzero(crowd.market.tasks.held_at)
        ways = PostedRoutes.singles(np.concatenate([np.full(len(own), -1), depot]), np.concatenate([own, held]))
        feasible = crowd.can_drive(ways)
        order = np.lexsort([ranked(ways.lengths(crowd.market)[1]), ~feasible, ways.first])
        home = order[np.diff(ways.first[order], prepend=-1) != 0]
        bundles = crowd.drive(ways.take(home))[1].bundles
        cost = crowd.cost_of(bundles.detour_time, bundles.detour_distance)
        return cls(ways, feasible, ways.take(home), feasible[home], cost)


def ranked(distance: Floats) -> Floats:
    """Distances that differ by rounding alone are ties, which go to the earlier row."""
    return np.round(distance, 9)


def _anonymous(market: Market) -> Market:
    """With a table of drivers: one of the largest class, with that class's median rates, and the median limits.

    It has every skill and no shift, since each real driver is held to its own.
    """
    drivers, trips, nowhere = market.drivers, market.trips, np.full(1, -1, np.int32)
    name = _typical(drivers.class_name) if len(drivers) else np.array([""], object)
    peers = drivers.take(drivers.class_name == name[0])

    def typical(table: Columns, column: str, default: float) -> Floats:
        return _typical(getattr(table, column)) if len(table) else np.full(1, default, float)

    driver = drivers.replace(
        ids=Ids.of(["anonymous"]),
        class_name=name,
        window=nowhere,
        skills=np.ones((1, len(market.skills)), bool),
        attributes={column: _typical(values) for column, values in peers.attributes.items() if len(peers)},
        **{
            rate: typical(peers, rate, getattr(market.acceptance, rate))
            for rate in ("value_of_time", "cost_per_distance")
        },
    )
    shared = [market.rules.limit(f"capacity_{measure}") for measure in market.measures]
    trip = trips.replace(
        driver=np.zeros(1, np.int32),
        origin=nowhere,
        destination=nowhere,
        start=np.full(1, trips.start.min() if len(trips) else 0.0),
        baseline_time=np.zeros(1),
        baseline_distance=np.zeros(1),
        until=np.full(1, np.inf),
        end=np.full(1, np.inf),
        speed_factor=np.ones(1),
        capacities=np.sort(trips.capacities, axis=0)[[len(trips) // 2]] if len(trips) else np.array([shared], float),
        **{rule: typical(trips, rule, market.rules.limit(rule)) for rule in type(market.rules).model_fields},
    )
    # The platform prices for the crowd as its model describes it, whatever single drivers do.
    return market.replace(drivers=driver, trips=trip, beliefs=None, shading=None)


def _typical(values: NDArray[Any]) -> NDArray[Any]:
    """The commonest text, or the upper median of the numbers given, as a column of one row."""
    if values.dtype == object:
        texts, counts = np.unique(values, return_counts=True)
        return texts[[counts.argmax()]]
    return np.sort(values)[[np.count_nonzero(~np.isnan(values)) // 2]]

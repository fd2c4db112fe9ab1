"""One driver and a few tasks, as a market of their own."""

import numpy as np

from crowdspec.base.arrays import Ints, Ragged
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.travel.base import Places, TabulatedTravel


class Corner:
    def __init__(self, market: Market, driver: int, tasks: Ints) -> None:
        """`tasks` must be rising."""
        self._driver, self.tasks = driver, tasks.astype(np.int32)
        self._trips = trips_of(market, driver).astype(np.int32)
        self.market = market.replace(
            tasks=market.tasks.take(tasks),
            drivers=market.drivers.take(np.array([driver])),
            trips=market.trips.take(self._trips).replace(driver=np.zeros(len(self._trips), np.int32)),
        )

    def with_own_places(self) -> Market:
        """Its market without the places that it does not use, so that shortest paths cost next to nothing."""
        market = self.market
        tasks, trips, depots = market.tasks, market.trips, market.depots
        used = np.unique(np.concatenate([tasks.pickup, tasks.dropoff, trips.origin, trips.destination, depots.place]))
        used = used[used >= 0]

        def renumbered(places: Ints) -> Ints:
            return np.where(places < 0, -1, np.searchsorted(used, places))

        return market.replace(
            places=Places(market.places.style, market.places.values[used]),
            travel=TabulatedTravel(*market.travel.table(used, used)),
            tasks=tasks.replace(pickup=renumbered(tasks.pickup), dropoff=renumbered(tasks.dropoff)),
            trips=trips.replace(origin=renumbered(trips.origin), destination=renumbered(trips.destination)),
            depots=depots.replace(place=renumbered(depots.place)),
        )

    def widened(self, bundles: Bundles) -> Bundles:
        """Its bundles in the numbering of the whole market."""
        stops = bundles.stops.values
        return bundles.replace(
            driver=np.full(len(bundles), self._driver, np.int32),
            trip=self._trips[bundles.trip],
            tasks=Ragged(bundles.tasks.starts, self.tasks[bundles.tasks.values]),
            stops=Ragged(
                bundles.stops.starts, np.where(stops == DEPOT_STOP, stops, 2 * self.tasks[stops // 2] + stops % 2)
            ),
        )


def trips_of(market: Market, driver: int) -> Ints:
    owners = market.trips.driver
    return np.arange(*owners.searchsorted(np.array([driver, driver + 1], owners.dtype)))

"""All the offers that could be made, as column generation sees them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats, positions_within
from crowdspec.mechanisms.offers.pool import Pool
from crowdspec.run import Run


@dataclass(frozen=True, eq=False)
class Catalogue(ABC):
    """Duals have an entry for each task, then for each driver. An offer's reduced cost is its value less its rows'."""

    fees: Floats
    """For each task. No offer is worth more than its tasks' fees."""
    drivers: int

    @property
    def tasks(self) -> int:
        return len(self.fees)

    @property
    def rows(self) -> int:
        return self.tasks + self.drivers

    def opening(self, run: Run) -> Pool:
        """A packing to start from, found quickly."""
        return Pool.empty()

    @abstractmethod
    def best(self, duals: Floats, keep: int, steps: int, run: Run) -> tuple[Pool, Floats, bool]:
        """For each driver, about `keep` offers of the greatest positive reduced cost that `steps` of search find.

        Also returns the duals with each driver's raised until no offer has a positive reduced cost, even where the
        search was cut short; and whether every search ran to its end.
        """

    @abstractmethod
    def within(self, duals: Floats, gap: float, most: int, run: Run) -> Pool | None:
        """Every offer with a reduced cost above -`gap`; or None if time runs out or there are more than `most`."""


@dataclass(frozen=True, eq=False)
class Shelf(Catalogue):
    """Offers that are already listed."""

    offers: Pool

    def best(self, duals: Floats, keep: int, steps: int, run: Run) -> tuple[Pool, Floats, bool]:
        reduced, driver = self.offers.reduced(duals), self.offers.members[:, 0]
        gaining = np.flatnonzero(reduced > 0)
        gaining = gaining[np.lexsort((-reduced[gaining], driver[gaining]))]
        excess = np.zeros(self.rows)
        np.maximum.at(excess, driver[gaining], reduced[gaining])
        return self.offers.take(gaining[positions_within(np.bincount(driver[gaining])) < keep]), duals + excess, True

    def within(self, duals: Floats, gap: float, most: int, run: Run) -> Pool | None:
        near = self.offers.take(self.offers.reduced(duals) > -gap)
        return near if len(near) <= most else None

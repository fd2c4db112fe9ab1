"""What agents know and the platform does not: drivers' costs of legs, and shippers' values of windows."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from crowdspec.plugin import Floats, Ints

from .data import NONE, TwoSided, legs_of


class LegCosts(Protocol):
    def __call__(self, drivers: Ints, legs: Ints) -> Floats:
        """A row for each driver, infinite where it will not drive. `legs` is one row for all, or a row for each."""


@dataclass(frozen=True, eq=False)
class BidProfile:
    """Every agent's bids, measured from opting out, which has a utility of 0."""

    leg_costs: LegCosts
    values: Floats
    """The most that each shipper would pay for each window."""

    @classmethod
    def published(cls, market: TwoSided) -> "BidProfile":
        """The costs that the spec states, with no private part."""
        group = market.drivers.group
        return cls(
            lambda drivers, legs: market.drivers.leg_costs(group[drivers], legs),
            market.shippers.value[market.shippers.group],
        )

    def path_costs(self, paths: Ints, types: int) -> Floats:
        """Every driver's cost of its path."""
        working = np.flatnonzero(paths[:, 0] != NONE)
        legs, costs = legs_of(paths[working], types), np.zeros(len(paths))
        costs[working] = np.where(legs != NONE, self.leg_costs(working, np.maximum(legs, 0)), 0).sum(axis=1)
        return costs

    def window_values(self, windows: Ints) -> Floats:
        """Every shipper's value of its window."""
        return np.where(windows != NONE, self.values[np.arange(len(windows)), windows], 0)

    def surplus(self, paths: Ints, windows: Ints, types: int) -> float:
        """The cost if everyone opts out, less the cost realised."""
        return float(self.window_values(windows).sum() - self.path_costs(paths, types).sum())

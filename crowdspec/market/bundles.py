"""Bundles of tasks with a driver and a route: the candidates of a mechanism, and its choice."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from crowdspec.base.arrays import Floats, Ints, Ragged
from crowdspec.base.docs import documented
from crowdspec.market.columns import Columns

DEPOT_STOP = -1
"""In `Bundles.stops`, the visit to the depot. Task j is picked up at stop 2j and dropped off at 2j + 1."""


@dataclass(frozen=True, eq=False)
class Bundles(Columns):
    """One row a driver and a set of tasks."""

    DEPOT_STOP: ClassVar[int] = DEPOT_STOP
    """In `stops`, the visit to the depot. Task j is picked up at stop 2j and dropped off at 2j + 1."""

    driver: Ints
    """A row of `market.drivers`, or -1 where the driver is anonymous."""
    tasks: Ragged
    """Each bundle's rows of `market.tasks`."""
    trip: Ints
    """The baseline trip that serves the bundle; -1 where there is no route, as with a table of bids."""
    depot: Ints
    """The depot visited, or -1."""
    stops: Ragged
    """The stops between origin and destination; see `DEPOT_STOP`."""
    detour_time: Floats
    """Minutes of driving, waiting and service beyond the baseline trip's; NaN without a route."""
    detour_distance: Floats
    """Distance beyond the baseline trip's; NaN without a route."""

    @classmethod
    def unrouted(cls, driver: Ints, tasks: Ragged) -> "Bundles":
        """Bundles that have no route, as in a table of bids."""
        none, unknown = np.full(len(driver), -1, np.int32), np.full(len(driver), np.nan)
        return cls(driver, tasks, none, none, Ragged.empty(len(driver)), unknown, unknown)

    @classmethod
    def empty(cls) -> "Bundles":
        """A table with no rows."""
        return cls.unrouted(np.empty(0, np.int32), Ragged.empty(0))


@documented
@dataclass(frozen=True, eq=False)
class Bids(Columns):
    """What drivers ask for bundles. A driver wins at most one of its bids."""

    amount: Floats
    """The pay that each bid asks for."""
    bundles: Bundles
    """The driver and the tasks of each bid."""

"""Why tasks were left to the courier."""

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Texts
from crowdspec.bundles.subsets import added_value
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market

UNREACHABLE = "no driver can reach it"
NO_BID = "no driver bid for it"
TOO_DEAR = "it costs more than the courier"
LOST = "it lost to a better use of the driver"
CONSTRAINED = "it lost to a better use of the driver, or to the constraints"
OUT_OF_TIME = "the time limit came before a driver was found for it"

_BATCH = 200_000


def reasons_for(market: Market, reachable: Bools, worthwhile: Bools, *, complete: bool = True) -> Texts:
    """For each task, the reason to give should it be unassigned."""
    reasons = np.full(len(market.tasks), UNREACHABLE if market.bids is None else NO_BID, object)
    reasons[reachable] = TOO_DEAR
    reasons[worthwhile] = CONSTRAINED if market.constraints else LOST
    if not complete:
        reasons[~worthwhile] = OUT_OF_TIME
    return reasons


def worthwhile_tasks(market: Market, candidates: Bundles, value: Floats) -> Bools:
    """For each task, whether some candidate that beats the courier is the better for carrying it."""
    worthwhile = np.zeros(len(market.tasks), bool)
    gaining = np.flatnonzero(value > 0)
    gaining = gaining[np.argsort(candidates.driver[gaining], kind="stable")]
    drivers = candidates.driver[gaining]
    # Whole drivers at a time, so that the lookups stay in the cache.
    for rows in np.split(gaining, np.unique(np.searchsorted(drivers, drivers[_BATCH::_BATCH]))):
        batch = candidates.take(rows)
        if not worthwhile[batch.tasks.values].all():
            worthwhile[batch.tasks.values[added_value(batch, value[rows]) > 0]] = True
    return worthwhile

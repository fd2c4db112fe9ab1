"""Why tasks were left to the courier."""

from enum import StrEnum

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Texts
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.routing.subsets import added_value

_BATCH = 200_000


class Reason(StrEnum):
    """Why a task is left to the courier, in the words of the result. A mechanism may put its own in their place."""

    UNREACHABLE = "no driver can reach it"
    NO_BID = "no driver bid for it"
    EXCLUDED = "no bundle with it may be offered"
    TOO_DEAR = "it costs more than the courier"
    LOST = "it lost to a better use of the driver"
    CONSTRAINED = "it lost to a better use of the driver, or to the constraints"
    OUT_OF_TIME = "the time limit came before a driver was found for it"
    NOT_ALONE = "it is not worth carrying alone, and no chosen bundle has it"
    OUT_OF_REACH_ALONE = "no driver can reach it alone, and no chosen bundle has it"


def reasons_for(market: Market, reachable: Bools, worthwhile: Bools, *, complete: bool = True) -> Texts:
    """For each task, the reason to give should it be unassigned."""
    reasons = np.full(len(market.tasks), (Reason.UNREACHABLE if market.bids is None else Reason.NO_BID).value, object)
    reasons[reachable] = Reason.TOO_DEAR.value
    reasons[worthwhile] = (Reason.CONSTRAINED if market.constraints else Reason.LOST).value
    if not complete:
        reasons[~worthwhile] = Reason.OUT_OF_TIME.value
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

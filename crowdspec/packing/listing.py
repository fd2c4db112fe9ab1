"""Listing as a source of columns: when it is the better one, and the candidates that it gives."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Texts
from crowdspec.base.limits import BUNDLES, PAIRS_WITHIN_REACH
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.market.side_model import Measure
from crowdspec.packing.problem import Packing
from crowdspec.packing.reasons import Reason, reasons_for, worthwhile_tasks
from crowdspec.packing.valuation import Valuation
from crowdspec.routing.listing import list_bundles
from crowdspec.routing.problem import TooManyBundlesError
from crowdspec.routing.short import short_bundles
from crowdspec.routing.singles import Singles
from crowdspec.run import Run

Result = TypeVar("Result")
FEW_BUNDLES = 20_000
FEW_A_TRIP = 300
"""Up to either, listing is quicker than pricing. Both count every set of tasks in a trip's reach, feasible or not."""
SAMPLED_TRIPS = 32
HOPELESS = 1e4
"""Listing is not even tried on this many times the limit of such sets."""


@dataclass(frozen=True, eq=False)
class Listed:
    packing: Packing
    reasons: Texts
    count: int | None
    """How many bundles the market has, if time allowed them all to be listed."""


def listed_if_better(valuation: Valuation, run: Run, list_them: Callable[[], Result]) -> Result | None:
    """None where the bundles are to be priced."""
    market = valuation.market
    if (
        run.registry.model_extenders
        or not market.routing.is_built_in_search
        or not (len(market.tasks) and len(market.trips))
        or short_bundles(market, run) is not None
    ):
        return list_them()
    if not _is_few(market):
        if (envelope := valuation.envelope(0.0)) is None:
            return list_them()
        # Pricing has no bound where the rows reward what the envelope cannot.
        rewards_pay = market.sides.rewards(Measure.PAY) and not valuation.least_pay_price
        is_wanted = (
            envelope.loose
            or market.has_route_charges
            or rewards_pay
            or market.sides.penalises(Measure.SAVING)
            or run.solver.name != "highs"
        )
        if not is_wanted or _estimate(market)[1] > HOPELESS * BUNDLES:
            return None
    try:
        return list_them()
    except TooManyBundlesError:
        if valuation.envelope(0.0) is None or _estimate(market)[0] > PAIRS_WITHIN_REACH:
            raise
        return None


def listed(valuation: Valuation, run: Run, serve_all: bool = False) -> Listed:
    market = valuation.market
    is_restricted = any(valuation.allowed(trip) is not None for trip in range(len(market.trips)))
    listing = list_bundles(market, run, allowed=valuation.allowed if is_restricted else None)
    bundles, worth, pay = listed_columns(valuation, listing.bundles, run)
    reasons = reasons_for(
        market, listing.reachable, worthwhile_tasks(market, bundles, worth), complete=listing.complete
    )
    if listing.complete:
        reasons[listing.reachable & ~_in_any(market, bundles)] = Reason.EXCLUDED.value
    packing = Packing(market, bundles, worth, pay, serve_all, listing.complete)
    return Listed(packing, reasons, len(listing.bundles) if listing.complete else None)


def listed_columns(valuation: Valuation, bundles: Bundles, run: Run) -> tuple[Bundles, Floats, Floats | None]:
    """Those that may be chosen, with their worth, and their pay if a constraint or a plugin may need it."""
    bundles, worth, pay = valuation.columns(bundles)
    if run.registry.model_extenders and pay is None:
        pay = valuation.pay(bundles)
    if (kept := worth > -np.inf).all():
        return bundles, worth, pay
    return bundles.take(kept), worth[kept], None if pay is None else pay[kept]


def with_more(packing: Packing, more: tuple[Bundles, Floats, Floats | None]) -> Packing:
    pay = None if packing.pay is None or more[2] is None else np.append(packing.pay, more[2])
    candidates = Bundles.concatenate([packing.candidates, more[0]])
    return dataclasses.replace(packing, candidates=candidates, value=np.append(packing.value, more[1]), pay=pay)


def _in_any(market: Market, bundles: Bundles) -> Bools:
    return np.bincount(bundles.tasks.values, minlength=len(market.tasks)) > 0


def _is_few(market: Market) -> bool:
    trips = market.trips
    few = max(FEW_BUNDLES, FEW_A_TRIP * len(trips)) if (trips.max_tasks > 1).any() or not FEW_BUNDLES else math.inf
    if len(trips) * _subsets(len(market.tasks), trips.max_tasks.max(initial=0)) <= few:
        return True
    pairs, sets = _estimate(market)
    return sets <= few or pairs > PAIRS_WITHIN_REACH


def _estimate(market: Market) -> tuple[float, float]:
    """From a sample of trips: the pairs of a trip and a task in its reach, and the sets of such tasks."""
    trips, singles = market.trips, Singles(market)
    sample = range(0, len(trips), max(1, len(trips) // SAMPLED_TRIPS))
    reach = [np.unique(singles.on(trip).tasks.values) for trip in sample]
    sets = []
    for trip, tasks in zip(sample, reach, strict=True):
        stored = np.sort(market.tasks.load[tasks[market.tasks.pickup[tasks] < 0]])
        fitting = len(tasks) - np.count_nonzero(np.cumsum(stored) > trips.capacity[trip] + market.TOLERANCE)
        sets.append(_subsets(len(tasks), float(min(trips.max_tasks[trip], fitting))))
    return len(trips) * float(np.mean([len(tasks) for tasks in reach])), len(trips) * float(np.mean(sets))


def _subsets(count: int, largest: float) -> float:
    """Past 40 tasks a bundle, the number is beyond every limit already."""
    return float(sum(math.comb(count, size) for size in range(1, int(min(largest, count, 40)) + 1)))

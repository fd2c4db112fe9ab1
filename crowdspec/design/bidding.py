"""The bids of an auction: the spec's own, or each driver's reservation pay for every feasible bundle."""

from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Bools, Floats, positions_within
from crowdspec.market.bundles import Bids, Bundles
from crowdspec.market.market import Market
from crowdspec.routing.listing import list_bundles
from crowdspec.run import Run

# Savings that differ by rounding alone are ties, which go to the earlier row.
_TIE_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Bidding:
    bids: Bids
    saving: Floats
    """For each bid, its tasks' courier fees less its amount."""
    reachable: Bools
    """For each task, whether anyone could bid for it, before `max_bids` is applied."""
    complete: bool
    """False if time ran out before every bundle was found."""


def collect_bids(market: Market, run: Run, max_bids: int | None = None) -> Bidding:
    """Bids within `max_tasks`, of which each driver keeps the `max_bids` with the greatest saving."""
    if market.bids is None:
        return _truthful_bids(market, run, max_bids)
    largest = np.zeros(len(market.drivers))
    np.maximum.at(largest, market.trips.driver, market.trips.max_tasks)
    allowed = market.bids.bundles.tasks.sizes <= largest[market.bids.bundles.driver]
    if not allowed.all():
        run.warn(
            market.where("agents.bids"), f"bids for more than max_tasks are left out: {(~allowed).sum():,} of them."
        )
    bids = market.bids.take(allowed)
    reachable = np.bincount(bids.bundles.tasks.values, minlength=len(market.tasks)) > 0
    if max_bids is not None:
        bids = bids.take(_among_best(bids.bundles, market.fees(bids.bundles) - bids.amount, max_bids))
    return Bidding(bids, market.fees(bids.bundles) - bids.amount, reachable, complete=True)


def ranked(saving: Floats) -> Floats:
    """A key that sorts the greatest saving first."""
    return -np.round(saving, _TIE_DECIMALS)


def _truthful_bids(market: Market, run: Run, max_bids: int | None) -> Bidding:
    quantiles = market.quantiles()

    def keep(bundles: Bundles) -> Bools:
        assert max_bids is not None
        amount = market.reservation_pay(bundles).quantile(quantiles[bundles.driver])
        return _among_best(bundles, market.fees(bundles) - amount, max_bids)

    listing = list_bundles(market, run, keep=None if max_bids is None else keep)
    amount = market.drawn_reservation_pay(listing.bundles)
    saving = market.fees(listing.bundles) - amount
    return Bidding(Bids(amount, listing.bundles), saving, listing.reachable, listing.complete)


def _among_best(bundles: Bundles, saving: Floats, max_bids: int) -> Bools:
    order = np.lexsort([ranked(saving), bundles.driver])
    kept = np.zeros(len(bundles), bool)
    kept[order] = positions_within(np.unique(bundles.driver, return_counts=True)[1]) < max_bids
    return kept

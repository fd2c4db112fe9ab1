"""The bids of an auction: the spec's own, or each driver's reservation pay for every feasible bundle."""

from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Texts, positions_within
from crowdspec.market.bundles import Bids, Bundles
from crowdspec.market.linear import Envelope, Linear, Rate
from crowdspec.market.market import Market
from crowdspec.packing.reasons import Reason
from crowdspec.packing.scan import ranked
from crowdspec.packing.valuation import Valuation
from crowdspec.routing.listing import list_bundles
from crowdspec.run import Run


@dataclass(frozen=True, eq=False)
class Bidding:
    """The bids of an auction, or of its winners alone where they are too many to list."""

    bids: Bids
    """One row a bid."""
    saving: Floats
    """For each bid, its tasks' courier fees less its amount."""
    reachable: Bools
    """For each task, whether anyone could bid for it, before `max_bids` is applied."""
    complete: bool
    """False if time ran out before every bundle was found."""
    reasons: Texts | None = None
    """Where these are only the winning bids: why each task is unassigned, should it be."""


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


class Savings(Valuation):
    """What each bundle saves against the courier when its driver bids its reservation pay of the day."""

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self._quantiles = market.quantiles()

    def bid(self, bundles: Bundles) -> Floats:
        return self.market.reservation_pay(bundles).quantile(self._quantiles[bundles.driver])

    def pay(self, bundles: Bundles) -> Floats:
        return self.bid(bundles)

    def worth(self, bundles: Bundles) -> Floats:
        return self.market.fees(bundles) - self.bid(bundles)

    def envelope(self, pay_price: Rate) -> Envelope:
        fees = Linear.total(self.market.tasks.outsource_cost)
        return self.market.acceptance.pay_bound(self.market).saving(fees, self._quantiles, pay_price)

    def bidding(self, bundles: Bundles, reasons: Texts) -> Bidding:
        """Of these bundles alone."""
        reachable = reasons != Reason.UNREACHABLE.value
        return Bidding(Bids(self.bid(bundles), bundles), self.worth(bundles), reachable, True, reasons)


def _truthful_bids(market: Market, run: Run, max_bids: int | None) -> Bidding:
    savings = Savings(market)
    keep = None if max_bids is None else lambda bundles: _among_best(bundles, savings.worth(bundles), max_bids)
    listing = list_bundles(market, run, keep=keep)
    amount = savings.bid(listing.bundles)
    saving = market.fees(listing.bundles) - amount
    return Bidding(Bids(amount, listing.bundles), saving, listing.reachable, listing.complete)


def _among_best(bundles: Bundles, saving: Floats, max_bids: int) -> Bools:
    order = np.lexsort([ranked(saving), bundles.driver])
    kept = np.zeros(len(bundles), bool)
    kept[order] = positions_within(np.unique(bundles.driver, return_counts=True)[1]) < max_bids
    return kept

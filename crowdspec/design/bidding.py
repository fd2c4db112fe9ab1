"""The bids of an auction: the spec's own, or each driver's reservation pay for every feasible bundle."""

from dataclasses import dataclass, replace

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Texts, positions_within
from crowdspec.market.bundles import Bids, Bundles
from crowdspec.market.linear import Envelope, Linear, Rate
from crowdspec.market.market import Market
from crowdspec.packing.reasons import Reason
from crowdspec.packing.scan import ranked
from crowdspec.packing.valuation import Valuation
from crowdspec.routing.delay import delay_cost
from crowdspec.routing.listing import list_bundles
from crowdspec.run import Run


@dataclass(frozen=True, eq=False)
class Bidding:
    """The bids of an auction, or of its winners alone where they are too many to list."""

    bids: Bids
    """One row a bid, raised to any minimum pay."""
    saving: Floats
    """For each bid, its tasks' courier fees less its amount, and less the cost of its delay."""
    reachable: Bools
    """For each task, whether anyone could bid for it, before `max_bids` is applied."""
    complete: bool
    """False if time ran out before every bundle was found."""
    reasons: Texts | None = None
    """Where these are only the winning bids: why each task is unassigned, should it be."""
    asked: Floats | None = None
    """Under a minimum pay: each bid's amount before it was raised."""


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
        bids = bids.take(_among_best(bids.bundles, _raised(market, bids, reachable, True).saving, max_bids))
    return _raised(market, bids, reachable, True)


def _raised(market: Market, bids: Bids, reachable: Bools, complete: bool, reasons: Texts | None = None) -> Bidding:
    """Paying the minimum only after the winners are chosen would reward underbidding."""
    asked, bundles = None, bids.bundles
    if market.pay.minimum:
        asked, bids = bids.amount, replace(bids, amount=np.maximum(bids.amount, market.minimum_pay(bundles)))
    saving = market.fees(bundles) - bids.amount - delay_cost(market, bundles)
    return Bidding(bids, saving, reachable, complete, reasons, asked)


class Savings(Valuation):
    """What each bundle saves against the courier when its driver bids its reservation pay of the day."""

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self._quantiles = market.quantiles()

    def bid(self, bundles: Bundles) -> Floats:
        market = self.market
        return market.asked(bundles, market.reservation_pay(bundles).quantile(self._quantiles[bundles.driver]))

    def pay(self, bundles: Bundles) -> Floats:
        bid = self.bid(bundles)
        return np.maximum(bid, self.market.minimum_pay(bundles)) if self.market.pay.minimum else bid

    def worth(self, bundles: Bundles) -> Floats:
        return self.market.fees(bundles) - self.pay(bundles) - delay_cost(self.market, bundles)

    def envelope(self, pay_price: Rate) -> Envelope:
        fees = Linear.total(self.market.tasks.outsource_cost)
        envelope = self.market.acceptance.pay_bound(self.market).saving(fees, self._quantiles, pay_price)
        return replace(envelope, cap=fees - self.market.linear_minimum()) if self.market.pay.minimum else envelope

    def bidding(self, bundles: Bundles, reasons: Texts) -> Bidding:
        """Of these bundles alone."""
        reachable = reasons != Reason.UNREACHABLE.value
        return _raised(self.market, Bids(self.bid(bundles), bundles), reachable, True, reasons)


def _truthful_bids(market: Market, run: Run, max_bids: int | None) -> Bidding:
    savings = Savings(market)
    keep = None if max_bids is None else lambda bundles: _among_best(bundles, savings.worth(bundles), max_bids)
    listing = list_bundles(market, run, keep=keep)
    return _raised(market, Bids(savings.bid(listing.bundles), listing.bundles), listing.reachable, listing.complete)


def _among_best(bundles: Bundles, saving: Floats, max_bids: int) -> Bools:
    order = np.lexsort([ranked(saving), bundles.driver])
    kept = np.zeros(len(bundles), bool)
    kept[order] = positions_within(np.unique(bundles.driver, return_counts=True)[1]) < max_bids
    return kept

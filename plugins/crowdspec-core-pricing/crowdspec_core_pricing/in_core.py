"""The audit's test of the claim `in_core`."""

import math
from typing import Literal

import numpy as np

from crowdspec.plugin import (
    Allocation,
    Auction,
    Breach,
    Market,
    Mechanism,
    Packing,
    Property,
    Run,
    delay_cost,
    listed,
    pack,
)

_ROUNDING = 1e-5


class InCore(Property):
    """No coalition of drivers could offer the platform a better deal, and leave each of its members as well off."""

    kind: Literal["in_core"] = "in_core"

    def check(self, mechanism: Mechanism, market: Market, allocation: Allocation, run: Run) -> Breach | None:
        assert isinstance(mechanism, Auction)
        bidding, won = mechanism.bidding(market, run), allocation.bundles
        margin = np.bincount(won.driver, allocation.pay - np.asarray(allocation.columns["bid"]), len(market.drivers))
        kept = math.fsum(market.fees(won) - allocation.pay - delay_cost(market, won)) - market.penalty(
            won, allocation.pay
        )
        bundles = bidding.bids.bundles
        rival = pack(Packing(market, bundles, bidding.saving - margin[bundles.driver]), run)
        if (better := rival.value - kept) <= _ROUNDING * (1 + abs(kept)):
            return None
        who = listed(market.drivers.ids.names(bundles.driver[rival.chosen]))
        return Breach(f"Driver {who} could save the platform {better:.6g} more, and be no worse off.", better)

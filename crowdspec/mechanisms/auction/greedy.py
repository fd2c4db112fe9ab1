"""The greedy auction."""

from typing import Literal

import numpy as np

from crowdspec.base.errors import Problems, listed
from crowdspec.base.limits import TOLERANCE
from crowdspec.bundles.bidding import ranked
from crowdspec.market.market import Market
from crowdspec.mechanisms.sealed_bids import Auction, budget_claim
from crowdspec.outcome.allocation import Allocation, Claim
from crowdspec.packing.constraints import constraint_name
from crowdspec.packing.problem import ceiling
from crowdspec.packing.scan import Scan
from crowdspec.run import Run


class Greedy(Auction):
    """The bid with the greatest saving wins, again and again. Its pay leaves the platform the runner-up's saving."""

    kind: Literal["greedy"] = "greedy"

    def check(self, market: Market, problems: Problems) -> None:
        super().check(market, problems)
        for index, rule in enumerate(market.constraints):
            if rule.measure != "pay" and (rule.at_least is not None or (rule.at_most or 0) < 0):
                problems.error(
                    market.where(constraint_name(index)),
                    f"greedy can stop at a limit, but cannot work towards one ({rule}). Use vcg.",
                )

    def solve(self, market: Market, run: Run) -> Allocation:
        if plugins := run.registry.model_extenders:
            run.warn(f"plugin {listed(plugins)}", "adds to a model, and greedy solves none, so it has no effect here.")
        bidding = self.bidding(market, run)
        bundles, saving = bidding.bids.bundles, bidding.saving
        order = np.flatnonzero(saving > TOLERANCE)
        scan = Scan(market, bundles, order[np.argsort(ranked(saving[order]), kind="stable")])
        margins = {}
        for winner in scan:
            runner_up = scan.first(other_than=bundles.driver[winner])
            margins[winner] = max(0.0, saving[winner] - (0.0 if runner_up is None else saving[runner_up]))
        winners = np.array(sorted(margins), np.int64)
        pay = bidding.bids.amount[winners] + [margins[winner] for winner in winners]
        return self.award(market, bidding, winners, pay, most_saving=ceiling(bundles, saving))

    def claims(self, market: Market, run: Run) -> list[Claim]:
        return [
            Claim("truthful", False, "a driver may gain by overbidding on one bundle to win another later"),
            Claim("individually_rational", True, "no winner is paid less than its bid"),
            budget_claim(market, "no winner is paid more than the courier would charge"),
            Claim("nonnegative_pay", True, "no winner is paid less than its bid"),
        ]

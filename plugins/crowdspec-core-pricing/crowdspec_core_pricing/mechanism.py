"""The mechanism, and what it promises."""

import dataclasses
import math
from typing import Literal

from crowdspec.plugin import Allocation, Auction, Claim, Market, Run, budget_claim, clarke_pivots, is_unconstrained


class Core(Auction):
    """VCG's winners, paid as much as leaves no coalition of drivers able to offer the platform a better deal."""

    kind: Literal["core"] = "core"

    def solve(self, market: Market, run: Run) -> Allocation:
        from crowdspec_core_pricing.generation import core_pay

        bidding = self.bidding(market, run)
        vcg = clarke_pivots(market, bidding, run)
        priced = core_pay(market, bidding, vcg, run)
        allocation = self.award(
            market,
            bidding,
            vcg.best.chosen,
            priced.pay,
            most_saving=vcg.best.bound,
            proved=vcg.best.proved,
            stopped_early=not priced.exact,
        )
        details = {"vcg_pay": math.fsum(vcg.pay), "blocking_coalitions": priced.coalitions}
        return dataclasses.replace(
            allocation, columns={**allocation.columns, "vcg_pay": vcg.pay}, details=allocation.details | details
        )

    def claims(self, market: Market, run: Run) -> list[Claim]:
        budget = budget_claim(market, "the winners together are paid no more than the courier would charge")
        in_core = Claim("in_core", True, "no coalition could offer the platform a better deal with the bids it made")
        if not is_unconstrained(market.replace(constraints=()), run):
            reason = "a plugin changes the model, perhaps in a way that depends on the bids"
            budget, in_core = Claim("budget_balanced", False, reason), Claim("in_core", False, reason)
        elif any((rule.at_least or 0) > 0 or (rule.at_most or 0) < 0 for rule in market.constraints):
            budget = Claim("budget_balanced", False, "a constraint rules out leaving every task to the courier")
        return [
            Claim("truthful", False, "where VCG's pay is outside the core, a winner may gain by overbidding"),
            Claim("individually_rational", True, "no winner is paid less than its bid"),
            budget,
            Claim("nonnegative_pay", True, "no winner is paid less than its bid"),
            in_core,
        ]

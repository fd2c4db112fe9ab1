"""The Vickrey-Clarke-Groves auction."""

from typing import Literal

from crowdspec.base.errors import listed
from crowdspec.design.auction import Auction, budget_claim
from crowdspec.design.clarke import clarke_pivots
from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Allocation, Claim
from crowdspec.run import Run


class Vcg(Auction):
    """The allocation of least total cost. Each winner is paid its bid plus what its presence saves."""

    kind: Literal["vcg"] = "vcg"

    def solve(self, market: Market, run: Run) -> Allocation:
        bidding = self.bidding(market, run)
        pivots = clarke_pivots(market, bidding, run)
        best = pivots.best
        return self.award(
            market,
            bidding,
            best.chosen,
            pivots.pay,
            # A plugin may add terms of its own, and the bound then includes them.
            most_saving=None if run.registry.model_extenders else best.bound,
            proved=best.proved,
            stopped_early=not pivots.exact,
        )

    def claims(self, market: Market, run: Run) -> list[Claim]:
        budget = budget_claim(market, "no winner is paid more than the courier would charge")
        if plugins := run.registry.model_extenders:
            budget = Claim("budget_balanced", False, f"plugin {listed(plugins)} changes the model")
        elif any(rule.at_least is not None or rule.measure.startswith("detour") for rule in market.constraints):
            budget = Claim("budget_balanced", False, "a constraint may make a winner worth more than the courier's fee")
        doubt = self._doubt_of_truthfulness(market, run)
        return [
            Claim("truthful", not doubt, doubt or "a winner's pay does not depend on its own bids, given its bundle"),
            Claim("individually_rational", True, "no winner is paid less than its bid"),
            budget,
            Claim("nonnegative_pay", True, "no winner is paid less than its bid"),
        ]

    def _doubt_of_truthfulness(self, market: Market, run: Run) -> str | None:
        if self.max_bids is not None:
            return "under max_bids a driver may gain by changing which of its bids are kept"
        if plugins := run.registry.model_extenders:
            return f"plugin {listed(plugins)} changes the model, perhaps in a way that depends on the bids"
        if any(rule.measure.startswith("detour") for rule in market.constraints):
            return "a driver's stated costs choose its route, and so what it adds to a constraint on detours"
        return None

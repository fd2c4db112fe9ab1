"""The first-price auction."""

from typing import ClassVar, Literal

from crowdspec.plugin import Allocation, Auction, Claim, Market, Run, budget_claim, is_unconstrained


class FirstPrice(Auction):
    """The allocation of least total cost. Each winner is paid its bid."""

    kind: Literal["first_price"] = "first_price"
    yields_name: ClassVar[bool] = True

    def solve(self, market: Market, run: Run) -> Allocation:
        bidding, best = self.cheapest(market, run)
        # A plugin may add terms of its own, and the bound then includes them.
        most_saving = None if run.registry.model_extenders else best.bound
        pay = bidding.bids.amount[best.chosen]
        return self.award(market, bidding, best.chosen, pay, most_saving=most_saving, proved=best.proved)

    def claims(self, market: Market, run: Run) -> list[Claim]:
        budget = budget_claim(market, "no winning bid is above what the courier would charge")
        forced = any(rule.at_least is not None or rule.measure.startswith("detour") for rule in market.constraints)
        if forced or not is_unconstrained(market.replace(constraints=()), run):
            budget = Claim("budget_balanced", False, "a constraint may call for a bid above the courier's fee")
        return [
            Claim("truthful", False, "a winner is paid its bid, and so gains by asking for more than its cost"),
            Claim("individually_rational", True, "a winner is paid its bid"),
            budget,
            Claim("nonnegative_pay", True, "no bid is below 0"),
        ]

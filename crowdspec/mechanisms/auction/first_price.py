"""The first-price auction."""

from typing import ClassVar, Literal

from crowdspec.plugin import Allocation, Auction, Claim, Market, Run, budget_claim


class FirstPrice(Auction):
    """The allocation of least total cost. Each winner is paid its bid."""

    kind: Literal["first_price"] = "first_price"
    yields_name: ClassVar[bool] = True
    pays_bids: ClassVar[bool] = True

    def solve(self, market: Market, run: Run) -> Allocation:
        bidding, best = self.cheapest(market, run)
        pay = bidding.bids.amount[best.chosen]
        return self.award(market, bidding, best.chosen, pay, most_saving=best.bound, proved=best.proved)

    def claims(self, market: Market, run: Run) -> list[Claim]:
        return [
            Claim("truthful", False, "a winner is paid its bid, and so gains by asking for more than its cost"),
            Claim("individually_rational", True, "a winner is paid its bid"),
            budget_claim(market, "no winning bid is above what the courier would charge", run),
            Claim("nonnegative_pay", True, "no bid is below 0"),
        ]

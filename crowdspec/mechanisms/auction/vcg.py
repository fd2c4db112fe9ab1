"""The Vickrey-Clarke-Groves auction."""

import dataclasses
from typing import Literal

import numpy as np

from crowdspec.plugin import (
    Allocation,
    Auction,
    Claim,
    Game,
    Market,
    NonNegative,
    Run,
    added_rules,
    budget_claim,
    listed,
)

_STATED = {"drivers.value_of_time", "drivers.cost_per_distance"}


class Vcg(Auction):
    """The allocation of least total cost. Each winner is paid its bid plus what its presence saves."""

    kind: Literal["vcg"] = "vcg"

    tolerance: NonNegative = 0.0
    """Money. The allocation and each payment are proved only to within this, and no lie gains more than twice it."""

    def solve(self, market: Market, run: Run) -> Allocation:
        bidding, pivots = self.pivots(market, run, self.tolerance)
        best = pivots.best
        allocation = self.award(
            market,
            bidding,
            best.chosen,
            pivots.pay,
            most_saving=best.bound,
            proved=best.proved,
            stopped_early=not pivots.exact,
        )
        if pivots.pay_range is None:
            return allocation
        low, high = ([pay if np.isfinite(pay) else None for pay in end.tolist()] for end in pivots.pay_range)
        return dataclasses.replace(allocation, columns={**allocation.columns, "vcg_pay_low": low, "vcg_pay_high": high})

    def gain_bound(self, market: Market, game: Game, agent: int, truthful: Allocation, lying: Allocation) -> float:
        """A driver's utility is the total saving less a term that it can move by at most the tolerance, and the truth
        is within the tolerance of the greatest total."""
        return 2 * self.tolerance

    def claims(self, market: Market, run: Run) -> list[Claim]:
        budget = budget_claim(market, "no winner is paid more than the courier would charge", run)
        doubt = self._doubt_of_truthfulness(market, run)
        honesty = [
            Claim("truthful", not doubt, doubt or "a winner's pay does not depend on its own bids, given its bundle")
        ]
        if self.tolerance:
            honesty = [
                Claim(
                    "truthful",
                    False,
                    doubt or "under a tolerance, a lie may steer the search to a different allocation",
                ),
                Claim(
                    "bounded_gain",
                    not doubt,
                    doubt or f"no lie gains more than twice the tolerance, {2 * self.tolerance:g}",
                ),
            ]
        return [
            *honesty,
            Claim("individually_rational", True, "no winner is paid less than its bid"),
            budget,
            Claim("nonnegative_pay", True, "no winner is paid less than its bid"),
        ]

    def _doubt_of_truthfulness(self, market: Market, run: Run) -> str | None:
        if self.max_bids is not None:
            return "under max_bids a driver may gain by changing which of its bids are kept"
        if added := added_rules(market, run):
            return f"{listed(added)} changes the model, perhaps in a way that depends on the bids"
        if market.bids is None and any(rule.columns & _STATED for rule in market.constraints):
            return "a constraint reads a rate that drivers state, so one may lie to be counted differently"
        if any(rule.measure.startswith("detour") for rule in market.constraints):
            return "a driver's stated costs choose its route, and so what it adds to a constraint on detours"
        return None

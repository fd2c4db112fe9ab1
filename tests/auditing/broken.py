"""Mechanisms that claim everything and are wrong on purpose, written as a plugin would write them."""

import dataclasses
import itertools
from typing import Literal

import numpy as np

from crowdspec.mechanisms.auction.greedy import Greedy
from crowdspec.plugin import (
    Allocation,
    Auction,
    Claim,
    Mechanism,
    Needs,
    Objective,
    Realised,
    budget_claim,
    hookimpl,
    list_bundles,
)


def choices(bidding, without=None):
    """Every set of bids that can win together, with its saving."""
    bundles = bidding.bids.bundles
    useful = [row for row in np.flatnonzero(bidding.saving > 0) if bundles.driver[row] != without]
    by_driver = [[None, *rows] for _, rows in itertools.groupby(useful, lambda row: bundles.driver[row])]
    for choice in itertools.product(*by_driver):
        rows = np.array([row for row in choice if row is not None], np.int64)
        tasks = [task for row in rows for task in bundles.tasks[row]]
        if len(tasks) == len(set(tasks)):
            yield rows, bidding.saving[rows].sum()


class PlainVcg(Auction):
    """Correct, by enumeration. Each subclass spoils one step."""

    kind: Literal["plain_vcg"] = "plain_vcg"

    def choose(self, bidding, without=None):
        return max(choices(bidding, without), key=lambda choice: choice[1])

    def pay(self, market, bids, added):
        return bids.amount + added

    def solve(self, market, run):
        bidding = self.bidding(market, run)
        winners, saving = self.choose(bidding)
        won = bidding.bids.take(winners)
        added = np.array([max(0, saving - self.choose(bidding, driver)[1]) for driver in won.bundles.driver], float)
        return self.award(market, bidding, winners, self.pay(market, won, added))

    def check(self, market, problems):
        if market.constraints:
            problems.error(market.where("constraints"), "are not supported.")

    def claims(self, market, run):
        names = ("truthful", "individually_rational", "nonnegative_pay")
        return [*(Claim(name, True) for name in names), budget_claim(market, "")]


class PayAsBid(PlainVcg):
    kind: Literal["pay_as_bid"] = "pay_as_bid"

    def pay(self, market, bids, added):
        return bids.amount


class VcgPayOnGreedy(PlainVcg):
    kind: Literal["vcg_pay_on_greedy"] = "vcg_pay_on_greedy"

    def choose(self, bidding, without=None):
        return max(choices(bidding, without), key=lambda choice: sorted(bidding.saving[choice[0]], reverse=True))


class LooseGap(PlainVcg):
    """Stops at the first choice within a fifth of the best."""

    kind: Literal["loose_gap"] = "loose_gap"

    def choose(self, bidding, without=None):
        best = super().choose(bidding, without)[1]
        return next(choice for choice in choices(bidding, without) if choice[1] >= 0.8 * best)


class BelowTheBid(PlainVcg):
    kind: Literal["below_the_bid"] = "below_the_bid"

    def pay(self, market, bids, added):
        return 0.9 * bids.amount


class AboveTheFares(PlainVcg):
    kind: Literal["above_the_fares"] = "above_the_fares"

    def pay(self, market, bids, added):
        return bids.bundles.tasks.total(market.tasks.fare) + 1


class EntryFee(PlainVcg):
    kind: Literal["entry_fee"] = "entry_fee"

    def pay(self, market, bids, added):
        return bids.amount + added - 9


class NoGuarantee(PayAsBid):
    kind: Literal["no_guarantee"] = "no_guarantee"

    def solve(self, market, run):
        return dataclasses.replace(super().solve(market, run), no_guarantee="it stopped early")


class Crashes(PlainVcg):
    kind: Literal["crashes"] = "crashes"

    def pay(self, market, bids, added):
        if len(bids) > 1:
            raise KeyError("two winners")
        return bids.amount + added


class ClaimsNoGain(Greedy):
    kind: Literal["claims_no_gain"] = "claims_no_gain"

    def gain_bound(self, *_):
        return 1.0


class ClaimsPapersShare(Greedy):
    """Proposition 9's one in M + 1, whatever `max_bids` is."""

    kind: Literal["claims_papers_share"] = "claims_papers_share"

    def saving_share(self, market, game):
        return 1 / (market.bids.bundles.tasks.sizes.max() + 1)


class ClaimsLosersGainNothing(Greedy):
    """Proposition 5's third case, whatever `max_bids` is."""

    kind: Literal["claims_losers_gain_nothing"] = "claims_losers_gain_nothing"

    def gain_bound(self, market, game, agent, truthful, lying):
        return super().gain_bound(market, game, agent, truthful, lying) * (agent in truthful.bundles.driver)


class CostPlus(Mechanism):
    """Not an auction: the bundle that saves most is paid a multiple of its stated cost."""

    kind: Literal["cost_plus"] = "cost_plus"
    factor: float = 1.1

    def listed(self, market, run):
        return list_bundles(market, run).bundles

    def solve(self, market, run):
        bundles = self.listed(market, run)
        best = bundles.take(np.argsort(market.cost(bundles) - market.fees(bundles), kind="stable")[:1])
        return Allocation(best, self.factor * market.cost(best), Objective("total_cost", 0.0))

    def claims(self, market, run):
        return [Claim("truthful", True), Claim("individually_rational", True), Claim("envy_free", True)]


class IgnoresDeadlines(CostPlus):
    kind: Literal["ignores_deadlines"] = "ignores_deadlines"
    without_reports = "it asks nothing"

    def listed(self, market, run):
        tasks = market.tasks.replace(latest=np.full(len(market.tasks), np.inf))
        return list_bundles(market.replace(tasks=tasks), run).bundles

    def claims(self, market, run):
        return []


class PressGang(CostPlus):
    """Its offers are uncertain, and on the day everyone accepts them."""

    kind: Literal["press_gang"] = "press_gang"

    def play(self, market, allocation, run):
        return Realised(allocation.bundles, allocation.pay, np.zeros(len(allocation.pay)))


class LowestBid(Mechanism):
    """Not an auction, and reads `market.bids` itself."""

    kind: Literal["lowest_bid"] = "lowest_bid"

    def needs(self):
        return Needs(reads=frozenset({"agents.bids"}))

    def check(self, market, problems):
        if market.bids is None:
            problems.error(market.where("agents.bids"), "is missing.")

    def solve(self, market, run):
        won = market.bids.take(np.argsort(market.bids.amount, kind="stable")[:1])
        return Allocation(won.bundles, won.amount, Objective("total_cost", 0.0))

    def claims(self, market, run):
        return [Claim("truthful", True)]


class Fussy(CostPlus):
    kind: Literal["fussy"] = "fussy"

    def check(self, market, problems):
        if len(market.tasks) < 50:
            problems.error(market.where("agents.tasks"), "has too few tasks.")


class Plugin:
    @hookimpl
    def crowdspec_mechanisms(self):
        classes = [value for value in globals().values() if isinstance(value, type) and value.__module__ == __name__]
        return [value for value in classes if issubclass(value, Mechanism)]


PLUGINS = [Plugin()]

TOY = {
    "agents": {
        "tasks": [{"id": "1", "outsource_cost": 9}, {"id": "2", "outsource_cost": 8}],
        "bids": [
            {"driver": "1", "tasks": ["1"], "amount": 3},
            {"driver": "1", "tasks": ["2"], "amount": 4},
            {"driver": "2", "tasks": ["1"], "amount": 4},
        ],
    }
}
"""Li and Zhang's toy market."""

IDLE = {
    "agents": {"tasks": [{"id": "1", "outsource_cost": 1}], "bids": [{"driver": "1", "tasks": ["1"], "amount": 900}]}
}
"""Nobody wins here, so only a generated market can show a fault."""

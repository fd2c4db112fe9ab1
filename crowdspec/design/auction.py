"""What every sealed-bid auction shares, a plugin's included."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.errors import Problems
from crowdspec.base.options import Count
from crowdspec.design.bidding import Bidding, collect_bids
from crowdspec.design.mechanism import Mechanism
from crowdspec.market.market import Market, Needs
from crowdspec.market.sources import RULES
from crowdspec.outcome.allocation import Allocation, Claim, Objective, Realised
from crowdspec.packing.constraints import constraint_name
from crowdspec.packing.export import packing_model
from crowdspec.packing.problem import Packing
from crowdspec.packing.reasons import reasons_for, worthwhile_tasks
from crowdspec.routing.problem import TooManyBundlesError
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy

    from crowdspec.design.games import Game

STOPPED_EARLY = "the run stopped at its time limit, so its payments carry no guarantee"
_UNUSED_WITH_BIDS = (
    *(f"{table}.{rule}" for table in ("bundles", "drivers") for rule in RULES if rule != "max_tasks"),
    *(f"tasks.{name}" for name in ("load", "ready", "earliest", "latest", "service_time")),
    *(f"drivers.{name}" for name in ("origin", "destination", "start", "value_of_time", "cost_per_distance")),
    *("acceptance", "routing", "agents.trips"),
)


class Auction(Mechanism):
    """Drivers bid for bundles: from `agents.bids`, or else their reservation pay on every feasible one."""

    sees_draws: ClassVar[bool] = True

    max_bids: Count | None = None
    """How many bids a driver may make. It keeps those with the greatest saving."""

    def needs(self) -> Needs:
        return Needs(reads=frozenset({"agents.bids"}), constraints=True, costs=False)

    def check(self, market: Market, problems: Problems) -> None:
        for index, constraint in enumerate(market.constraints):
            if constraint.measure == "pay":
                problems.error(
                    market.where(constraint_name(index)),
                    f"{self.kind} sets pay after it has chosen the winners, and holding it to a limit ({constraint}) "
                    "would void its guarantees. Limit tasks or drivers instead, or use a mechanism that posts its pay.",
                )
        if market.bids is not None:
            for name in [name for name in _UNUSED_WITH_BIDS if name in market.given]:
                problems.warn(
                    market.where(name), "is ignored, since the table of bids says who can carry what, and for how much."
                )

    def bidding(self, market: Market, run: Run) -> Bidding:
        return collect_bids(market, run, self.max_bids)

    def model(self, market: Market, run: Run) -> linopy.Model:
        bidding = self.bidding(market, run)
        return packing_model(Packing(market, bidding.bids.bundles, bidding.saving, complete=bidding.complete), run)

    def play(self, market: Market, allocation: Allocation, run: Run) -> Realised:
        """A winner carries its bundle, and its bid was its reservation pay."""
        return Realised(allocation.bundles, allocation.pay, np.asarray(allocation.columns["bid"], float))

    def games(self, market: Market, run: Run) -> list[Game]:
        """Where bids follow from routes, a driver may misstate any one of them, as well as its cost rates."""
        from crowdspec.design.driver_games import BidGame

        games = super().games(market, run)
        if market.bids is not None:
            return games
        try:
            bidding = collect_bids(market, run)
        except TooManyBundlesError:  # only max_bids kept the market within the limit
            return games
        return [BidGame(market, self.solve, bidding.bids), *games] if bidding.complete else games

    def award(
        self,
        market: Market,
        bidding: Bidding,
        winners: Ints,
        pay: Floats,
        *,
        most_saving: float | None = None,
        proved: bool = False,
        stopped_early: bool = False,
    ) -> Allocation:
        """The result for the winning rows of `bidding.bids`. `most_saving` bounds the total saving of any winners."""
        won = bidding.bids.take(winners)
        outsourced = np.ones(len(market.tasks), bool)
        outsourced[won.bundles.tasks.values] = False
        total_cost = math.fsum([*won.amount, *market.tasks.outsource_cost[outsourced]])
        stopped_early = stopped_early or not bidding.complete
        if not bidding.complete:
            most_saving = _most_that_could_be_saved(market)
        bound = None
        if proved and bidding.complete:
            bound = total_cost
        elif most_saving is not None and math.isfinite(most_saving):
            bound = min(total_cost, max(0.0, math.fsum(market.tasks.outsource_cost) - most_saving))
            if bound == 0 and not stopped_early:  # true of every market, so it says nothing
                bound = None
        worthwhile = worthwhile_tasks(market, bidding.bids.bundles, bidding.saving)
        reasons = reasons_for(market, bidding.reachable, worthwhile, complete=bidding.complete)
        if self.max_bids is not None and bidding.complete:
            reasons[bidding.reachable & ~worthwhile] = "no bid within max_bids makes it cheaper than the courier"
        return Allocation(
            bundles=won.bundles,
            pay=pay,
            objective=Objective("total_cost", total_cost, bound),
            status="optimal" if proved and not stopped_early else "feasible",
            cost=None if market.bids is None else won.amount,
            columns={"bid": won.amount},
            reasons=reasons,
            details={"bids": len(bidding.bids)},
            no_guarantee=STOPPED_EARLY if stopped_early else None,
        )


def budget_claim(market: Market, reason: str) -> Claim:
    """Budget balance, for a mechanism that pays no driver more than the courier would charge for the same tasks."""
    short = np.flatnonzero(market.tasks.fare < market.tasks.outsource_cost)
    if len(short):
        return Claim(
            "budget_balanced", False, f"the fare of task {market.tasks.ids[short[0]]} is below its outsource_cost"
        )
    return Claim("budget_balanced", True, reason)


def _most_that_could_be_saved(market: Market) -> float:
    """With bundles unlisted, only the number of tasks that the drivers can hold limits the saving."""
    room = min(float(market.trips.max_tasks.sum()), len(market.tasks))
    return float(np.sort(market.tasks.outsource_cost)[::-1][: int(room)].sum())

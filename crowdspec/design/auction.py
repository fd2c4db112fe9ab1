"""What every sealed-bid auction shares, a plugin's included."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.errors import Problems, listed
from crowdspec.base.options import Count
from crowdspec.design.bidding import Bidding, Savings, collect_bids
from crowdspec.design.clarke import ALLOCATION_SHARE, Pivots, check_unit, clarke_pivots, priced_winners, without_gap
from crowdspec.design.mechanism import Mechanism
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market, Needs
from crowdspec.market.side_model import Measure
from crowdspec.market.sources import RULES
from crowdspec.outcome.allocation import Allocation, Claim, Objective, Realised
from crowdspec.packing.budget import Budget, warn_if_given_up
from crowdspec.packing.engine import pack
from crowdspec.packing.export import packing_model
from crowdspec.packing.listing import listed_if_better
from crowdspec.packing.problem import Packed, Packing, added_rules
from crowdspec.packing.reasons import reasons_for, worthwhile_tasks
from crowdspec.packing.record import Record, note
from crowdspec.packing.scan import Turns, listed_turns
from crowdspec.packing.sides import total_value
from crowdspec.routing.delay import delay_cost
from crowdspec.routing.problem import TooManyBundlesError
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy

    from crowdspec.design.games import Game
    from crowdspec.packing.pricer import Pricer
    from crowdspec.packing.solver import Solver

STOPPED_EARLY = (
    "the run stopped at its time limit, or with none set after the default amount of work, so its payments carry no "
    "guarantee. A longer solver.time_limit lets it go on"
)
_UNUSED_WITH_BIDS = (
    *(f"{table}.{rule}" for table in ("bundles", "drivers") for rule in RULES if rule != "max_tasks"),
    *(f"tasks.{name}" for name in ("load", "ready", "earliest", "latest", "service_time")),
    *(f"drivers.{name}" for name in ("origin", "destination", "start", "value_of_time", "cost_per_distance")),
    *(f"tasks.{name}" for name in ("pickup_latest", "pickup_service_time", "skills", "loads")),
    *(f"drivers.{name}" for name in ("until", "end", "speed_factor", "skills", "capacities")),
    *("acceptance", "routing", "agents.trips"),
)


class Auction(Mechanism):
    """Drivers bid for bundles: from `agents.bids`, or else their reservation pay on every feasible one."""

    sees_draws: ClassVar[bool] = True

    pays_bids: ClassVar[bool] = False
    """Whether a winner's pay is its bid, so that it can be limited."""

    max_bids: Count | None = None
    """How many bids a driver may make. It keeps those with the greatest saving."""

    def needs(self) -> Needs:
        return Needs(reads=frozenset({"agents.bids"}), constraints=True, costs=False, minimum_pay=True, delay=True)

    def check(self, market: Market, problems: Problems) -> None:
        limits = [(where, str(rule)) for where, rule in market.placed_constraints() if rule.measure == "pay"]
        if market.extension and market.extension.uses(Measure.PAY):
            limits.append((market.where("rules"), listed(market.extension.sources)))
        for where, limit in [] if self.pays_bids else limits:
            problems.error(
                where,
                f"{self.kind} sets pay after it has chosen the winners, and holding it to a limit ({limit}) "
                "would void its guarantees. Limit tasks or drivers instead, or use a mechanism that posts its pay.",
            )
        if market.bids is not None:
            for name in [name for name in _UNUSED_WITH_BIDS if name in market.given]:
                problems.warn(
                    market.where(name), "is ignored, since the table of bids says who can carry what, and for how much."
                )

    def bidding(self, market: Market, run: Run) -> Bidding:
        """Every bid. Where bids come from routes this lists every bundle, and refuses a market with too many."""
        return collect_bids(market, run, self.max_bids)

    def cheapest(self, market: Market, run: Run) -> tuple[Bidding, Packed]:
        """Bids, and the rows of those that together cost least. In a large market only the winning bids are made."""
        bidding, pricer = self._source(market, run)
        if pricer is None:
            best = pack(self._packing(market, bidding), run)
        else:
            bidding, best, _ = _priced_winners(pricer, Budget(run), 0.0)
        if not best.proved:
            warn_if_given_up(market, run, best.value, best.bound, 0.0)
        return bidding, best

    def pivots(self, market: Market, run: Run, tolerance: float = 0.0) -> tuple[Bidding, Pivots]:
        """As `cheapest`, with VCG's pay. Each optimum is proved to within `tolerance`."""
        bidding, pricer = self._source(market, run)
        if pricer is None:
            return bidding, clarke_pivots(market, bidding, run, tolerance)
        check_unit(market, run)
        run = without_gap(market, run)
        bidding, best, solver = _priced_winners(pricer, Budget(run).portion(ALLOCATION_SHARE), tolerance)
        return bidding, priced_winners(market, bidding, best, solver, run)

    def in_turn(self, market: Market, run: Run) -> tuple[Bidding, Turns]:
        """Bids, and the rows that win if the greatest saving among those that still fit wins again and again."""
        bidding, pricer = self._source(market, run)
        if pricer is None:
            return bidding, listed_turns(market, bidding.bids.bundles, bidding.saving)
        from crowdspec.packing.greedy import priced_turns
        from crowdspec.packing.priced import unlisted_reasons

        won, turns = priced_turns(pricer, Budget(run))
        return Savings(market).bidding(won, unlisted_reasons(pricer.valuation, won, run)), turns

    def _source(self, market: Market, run: Run) -> tuple[Bidding, Pricer | None]:
        """Every bid; or none yet, and the pricer that finds them."""
        if market.bids is not None or self.max_bids is not None or type(self).bidding is not Auction.bidding:
            return self.bidding(market, run), None
        savings = Savings(market)
        if bidding := listed_if_better(savings, run, lambda: self.bidding(market, run)):
            return bidding, None
        from crowdspec.packing.priced import pricer_for

        if pricer := pricer_for(savings, run):
            return savings.bidding(Bundles.empty(), np.empty(0, object)), pricer
        return self.bidding(market, run.portion(0.5)), None

    def model(self, market: Market, run: Run) -> linopy.Model:
        return packing_model(self._packing(market, self.bidding(market, run)), run)

    def _packing(self, market: Market, bidding: Bidding) -> Packing:
        pay = bidding.bids.amount if self.pays_bids else None
        return Packing(market, bidding.bids.bundles, bidding.saving, pay, complete=bidding.complete)

    def play(self, market: Market, allocation: Allocation, run: Run) -> Realised:
        """A winner carries its bundle, and its bid was its reservation pay."""
        asked = allocation.columns.get("asked", allocation.columns["bid"])
        return Realised(allocation.bundles, allocation.pay, np.asarray(asked, float))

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
        bids = bidding.bids if bidding.asked is None else bidding.bids.replace(amount=bidding.asked)
        return [BidGame(market, self.solve, bids), *games] if bidding.complete else games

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
        penalty = market.penalty(won.bundles, pay)
        total_cost = math.fsum(
            [*won.amount, *market.tasks.outsource_cost[outsourced], penalty, *delay_cost(market, won.bundles)]
        )
        asked = {} if bidding.asked is None else {"asked": bidding.asked[winners]}
        stopped_early = stopped_early or not bidding.complete
        if not bidding.complete:
            most_saving = _most_that_could_be_saved(market)
        bound = None
        if proved and bidding.complete:
            bound = total_cost
        elif most_saving is not None and math.isfinite(most_saving):
            bound = min(total_cost, max(0.0, math.fsum(market.tasks.outsource_cost) - most_saving))
            if bound == 0 and not (stopped_early or market.sides.objective):  # true of every market, so it says nothing
                bound = None
        if (reasons := bidding.reasons) is None:
            worthwhile = worthwhile_tasks(market, bidding.bids.bundles, bidding.saving)
            reasons = reasons_for(market, bidding.reachable, worthwhile, complete=bidding.complete)
            if self.max_bids is not None and bidding.complete:
                reasons[bidding.reachable & ~worthwhile] = "no bid within max_bids makes it cheaper than the courier"
        return Allocation(
            bundles=won.bundles,
            pay=pay,
            objective=Objective("total_cost", total_cost, bound),
            status="optimal" if proved and not stopped_early else "feasible",
            cost=None if market.bids is None else asked.get("asked", won.amount),
            columns={"bid": won.amount, **asked},
            reasons=reasons,
            details={"bids": len(bidding.bids) if bidding.reasons is None else None},
            no_guarantee=STOPPED_EARLY if stopped_early else None,
        )


def _priced_winners(pricer: Pricer, budget: Budget, tolerance: float) -> tuple[Bidding, Packed, Solver]:
    from crowdspec.packing.priced import PricedSearch, unlisted_reasons

    market, search = pricer.valuation.market, PricedSearch(pricer, budget, tolerance, None, serve_all=False)
    most = _most_that_could_be_saved(market) if market.sides.keeps_objective else math.inf
    (won, saving, pay), solver = search.solve(bound=most), search.solver
    value = value if math.isfinite(value := total_value(market, won, saving, pay)) else solver.best.value
    best = Packed(np.arange(len(won)), value, value if solver.is_proved else max(value, solver.bound), solver.is_proved)
    note(budget.run, Record(won, saving, pay, value, best.bound, solver.shadow_prices))
    return Savings(market).bidding(won, unlisted_reasons(pricer.valuation, won, budget.run)), best, solver


def budget_claim(market: Market, reason: str, run: Run | None = None) -> Claim:
    """Budget balance, for a mechanism that pays no driver more than the courier would charge for the same tasks.

    With `run`, that is so only while nothing can call for a bundle that makes a loss.
    """
    if run and (added := added_rules(market, run)):
        return Claim("budget_balanced", False, f"{listed(added)} may call for a bundle that makes a loss")
    sides = market.sides
    if run and (
        sides.rewards(Measure.WORKS, Measure.TASKS, Measure.PAY)
        or sides.uses(Measure.DETOUR_TIME, Measure.DETOUR_DISTANCE)
    ):
        return Claim("budget_balanced", False, "a constraint may call for a bundle that makes a loss")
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

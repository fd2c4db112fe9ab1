"""One day's market: its prices, set before anyone bids, and its settlement by each method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from crowdspec.plugin import Floats, Ints, Market, Objective, Run

from .bid_tables import read_driver_bids, read_shipper_bids
from .bids import BidProfile
from .data import NONE
from .decomposition import Lot, hold_auctions, lots, sell_slots
from .draws import DrawnLegCosts, draw_values
from .grouping import Grouping
from .master import Clearing, clear
from .quotas import bundle_quotas
from .settlement import Settlement, settlement

if TYPE_CHECKING:
    from .exact import Optimum
    from .mechanism import Equilibrium

_AGENTS_FOR_THREADS = 20_000  # below this, starting threads takes longer than the auctions


@dataclass(frozen=True, eq=False)
class Exchange:
    """A market with its clearing prices, ready to settle any bids."""

    options: Equilibrium
    grouping: Grouping
    clearing: Clearing
    bids: BidProfile
    """The true private costs: the user's tables, or else the day's draws."""

    @classmethod
    def open(cls, options: Equilibrium, market: Market, run: Run) -> Exchange:
        run.progress("Finding the clearing prices")
        # BLAS rounds differently on more threads, and a last digit can tip a quota.
        with threadpool_limits(1, "blas"):
            grouping = Grouping.of(market)
            clearing = clear(grouping.two_sided, options.price_search, lambda: run.expired)
        if not clearing.converged:
            remedy = "Raise solver.time_limit" if run.expired else "Lower the sensitivities, or use Newton's method"
            run.warn(
                market.where("mechanism"),
                f"the search for prices stopped after {clearing.iterations:,} steps with a cell out of balance by "
                f"{clearing.fluid.imbalance:.3g} parcels, so the prices do not clear the market. {remedy}.",
            )
        return cls(options, grouping, clearing, _private_costs(options, grouping, run))

    def settle_as_shaded(self, run: Run) -> Settlement:
        """Drivers bid leg by leg, so they shade each leg's cost towards the fee of the task that it carries."""
        market, types = self.grouping.market, self.grouping.two_sided.shape[1]
        if (shading := market.shading) is None:
            return self.settle(self.bids, run)
        fees = market.tasks.outsource_cost[self.grouping.type_heads]

        def stated(drivers: Ints, legs: Ints) -> Floats:
            costs, carries = self.bids.leg_costs(drivers, legs), legs // types != 1
            return costs + shading[drivers, None] * carries * np.maximum(fees[legs % types] - costs, 0.0)

        settled = self.settle(replace(self.bids, leg_costs=stated), run)
        return replace(settled, cost=self.bids.path_costs(settled.trade.paths, types)[settled.trade.working])

    def settle(self, bids: BidProfile, run: Run) -> Settlement:
        """Who trades for how much, when `bids` are what the agents state."""
        market, method = self.grouping.two_sided, self.options.method
        if method == "decomposition":
            run.progress("Holding the auctions")
            trade = hold_auctions(market, self._lots, bids, run.map if market.agents >= _AGENTS_FOR_THREADS else map)
            return settlement(self.grouping, self.clearing, bids, trade, {"method": method})
        if method == "no_private_info":
            optimum = self._without_private_info(bids, run)
            figures = {"method": method, "planned_surplus": optimum.surplus}
            return settlement(self.grouping, self.clearing, bids, optimum.trade, figures, optimum.prices)
        optimum = self.optimum(bids, run)
        figures = {"method": method, "lp_bound": optimum.lp_bound}
        settled = settlement(self.grouping, self.clearing, bids, optimum.trade, figures, optimum.prices)
        objective = Objective("surplus", optimum.surplus, optimum.surplus if optimum.proved else optimum.bound)
        return replace(settled, objective=objective, status="optimal" if optimum.proved else "feasible")

    def optimum(self, bids: BidProfile | None, run: Run) -> Optimum:
        """The best allocation for these bids, or with None for the published costs."""
        from .bidders import Bidders
        from .exact import optimise

        market = self.grouping.two_sided
        bidders = Bidders.groups(market) if bids is None else Bidders.individuals(market, bids)
        with threadpool_limits(1, "blas"):
            optimum = optimise(bidders, bids or self.published, self.clearing.fluid, run)
        if not optimum.finished:
            cause = "Raise solver.time_limit" if run.expired else "HiGHS gave up: check for costs of very unlike sizes"
            message = f"the whole market's LP was not finished, so the allocation may be far from the best. {cause}."
            run.warn(self.grouping.market.where("mechanism.method"), message)
        return optimum

    @cached_property
    def published(self) -> BidProfile:
        return BidProfile.published(self.grouping.two_sided)

    @cached_property
    def _lots(self) -> list[Lot]:
        fluid = self.clearing.fluid
        return list(lots(fluid.market, bundle_quotas(fluid), fluid.prices + self.options.reserve_margin))

    def _without_private_info(self, bids: BidProfile, run: Run) -> Optimum:
        """The optimum for the published costs, less the agents who are given something that they did not bid on."""
        from .exact import at_prices

        market, optimum = self.grouping.two_sided, self.optimum(None, run)
        trade = optimum.trade
        refusing = np.isinf(bids.path_costs(trade.paths, market.shape[1]))
        if not refusing.any() and np.isfinite(bids.window_values(trade.windows)).all():
            return optimum
        paths = np.where(refusing[:, None], NONE, trade.paths)
        windows, _ = sell_slots(market, paths, np.where(np.isfinite(bids.values), self.published.values, -np.inf))
        return replace(optimum, trade=at_prices(market, self.published, paths, windows, optimum.prices))


def _private_costs(options: Equilibrium, grouping: Grouping, run: Run) -> BidProfile:
    market, sides = grouping.market, grouping.two_sided
    return BidProfile(
        DrawnLegCosts.draw(sides.drivers, market.random("drivers' tastes"))
        if options.driver_bids is None
        else read_driver_bids(options.driver_bids, grouping, run.problems),
        draw_values(sides.shippers, market.random("shippers' tastes"))
        if options.shipper_bids is None
        else read_shipper_bids(options.shipper_bids, grouping, run.problems),
    )

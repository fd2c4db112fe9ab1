"""The options of `equilibrium`, and what it promises."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Literal

from crowdspec.plugin import (
    Allocation,
    Claim,
    Game,
    InputError,
    Market,
    Mechanism,
    Needs,
    Number,
    Problems,
    Realised,
    Run,
    TableSource,
)

if TYPE_CHECKING:
    import linopy


class Equilibrium(Mechanism):
    """A two-sided market: prices that clear each task type in each window, quotas, and VCG auctions on both sides."""

    kind: Literal["equilibrium"] = "equilibrium"
    sees_draws: ClassVar[bool] = True
    market_options: ClassVar[frozenset[str]] = frozenset({"driver_bids", "shipper_bids"})

    method: Literal["decomposition", "exact", "no_private_info"] = "decomposition"
    """Quotas and auctions; the best allocation with all private costs known (N1); or the best with none known (N0)."""
    reserve_margin: Number = 0.0
    """Added to a slot's price to give the most that a driver is paid for it. More fills more quotas, at more pay."""
    price_search: Literal["newton", "accelerated_gradient"] = "newton"
    """How the clearing prices are found. Both give the same prices; the second is the paper's."""
    driver_bids: TableSource | None = None
    """Drivers' private costs of legs, as rows of `driver`, `from`, `to` and `amount`. Absent: drawn from the seed."""
    shipper_bids: TableSource | None = None
    """The most that shippers would pay, as rows of `task`, `window` and `amount`. Absent: drawn from the seed."""

    def needs(self) -> Needs:
        ignored = {"tasks.load", "routing", "solver.name"}
        ignored.add("solver.gap" if self.method == "decomposition" else "mechanism.reserve_margin")
        nests = {f"acceptance.{side}_nest_sensitivity" for side in ("shipper", "driver")}
        return Needs(frozenset({"agents.windows", "drivers.window", "tasks.window_cost", *nests}), frozenset(ignored))

    def check(self, market: Market, problems: Problems) -> None:
        from .checks import check

        check(self, market, problems)

    def solve(self, market: Market, run: Run) -> Allocation:
        from .checks import is_two_sided
        from .exchange import Exchange
        from .settlement import no_trade

        if not is_two_sided(market):
            return no_trade(market, self.method)
        return Exchange.open(self, market, run).settle_as_shaded(run)

    def rates(self, market: Market) -> dict[str, tuple[float, float] | list[Any]]:
        noise = 1 / getattr(market.acceptance, "driver_sensitivity", 1.0)
        return {"reserve_margin": (-2 * noise, 2 * noise)} if self.method == "decomposition" else {}

    def claims(self, market: Market, run: Run) -> list[Claim]:
        auctions, blind = self.method == "decomposition", self.method == "no_private_info"
        truthful = {
            "decomposition": "each side has VCG auctions, within limits that the bidder's own bids do not move",
            "exact": "a bid can move the price at which its agent trades",
            "no_private_info": "no cost is read, but an agent may gain by withholding a bid",
        }
        rational = "private costs are not known" if blind else "nobody does worse than by opting out"
        charged = "a driver whose taste makes its cost negative may be charged" if auctions else "no price is below 0"
        return [
            Claim("truthful", auctions, truthful[self.method]),
            Claim("individually_rational", not blind, rational),
            Claim("budget_balanced", False, "shippers' charges may fall short of drivers' pay"),
            Claim("nonnegative_pay", not auctions, charged),
        ]

    def model(self, market: Market, run: Run) -> linopy.Model:
        from .checks import check_exportable, is_two_sided
        from .compact import compact_model
        from .exchange import Exchange

        if self.method == "decomposition":
            raise InputError.at(
                market.where("mechanism.method"),
                'the decomposition is many small auctions, not one linear model. Set mechanism.method = "exact".',
            )
        if not is_two_sided(market):
            raise InputError.at(market.where("agents"), "a model needs both tasks and drivers. Give one of each.")
        exchange = Exchange.open(self, market, run)
        two_sided = exchange.grouping.two_sided
        check_exportable(market, two_sided)
        return compact_model(two_sided, exchange.bids if self.method == "exact" else exchange.published, whole=True)

    def play(self, market: Market, allocation: Allocation, run: Run) -> Realised:
        """Agents bid their drawn costs, so nobody refuses afterwards: the allocation is what is carried."""
        assert allocation.cost is not None
        return Realised(allocation.bundles, allocation.pay, allocation.cost, allocation.summary)

    def games(self, market: Market, run: Run) -> list[Game]:
        from .checks import is_two_sided
        from .exchange import Exchange
        from .game import TwoSidedGame

        if not is_two_sided(market):
            return super().games(market, run)
        return [TwoSidedGame(Exchange.open(self, market, run))]

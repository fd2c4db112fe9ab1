"""The platform decides who carries what."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from crowdspec.mechanisms.tariff.rates import Tariff
from crowdspec.mechanisms.tariff.settlement import allocation_of, with_cancellations
from crowdspec.mechanisms.tariff.valuation import Headcount, Profit
from crowdspec.plugin import (
    Allocation,
    Claim,
    Market,
    Needs,
    Problems,
    Realised,
    Run,
    budget_claim,
    packing_model,
)

if TYPE_CHECKING:
    import linopy

_CANCELLATION_INPUTS = frozenset({"tasks.pickup_deadline", "tasks.cancel_probability"})


class Assign(Tariff):
    """The platform pays a fixed tariff, and gives each driver the bundle that suits the platform best."""

    kind: Literal["assign"] = "assign"

    bonus: bool = False
    """Whether to top up the base pay: to the driver's cost, or under uncertainty for the best expected profit."""
    cancellation: bool = False
    """Whether a task that is reached after its `pickup_deadline` is cancelled with its `cancel_probability`."""
    objective: Literal["profit", "drivers"] = "profit"
    """The greatest profit, or the fewest drivers that serve every task."""

    def needs(self) -> Needs:
        reads = _CANCELLATION_INPUTS if self.cancellation else frozenset()
        return Needs(reads=reads, constraints=True, costs=self.cancellation, minimum_pay=True, delay=True)

    def check(self, market: Market, problems: Problems) -> None:
        super().check(market, problems)
        if not self.bonus:
            self.warn_if_unpaid(market, problems)
        if self.objective == "drivers" and not market.acceptance.certain:
            problems.error(
                market.where("mechanism.objective"),
                f"under {market.acceptance.kind} acceptance any driver may refuse, so no number of drivers is sure to "
                'serve every task. Use objective = "profit", or threshold acceptance.',
            )
        is_soft = any(rule.penalty is not None for rule in market.constraints)
        if self.objective == "drivers" and (is_soft or (market.extension and market.extension.objective)):
            problems.error(
                market.where("mechanism.objective"),
                'a count of drivers cannot be traded against a penalty or a term of a rule. Use objective = "profit".',
            )
        self._check_day_and_pay(market, problems)
        if self.cancellation and (missing := sorted(_CANCELLATION_INPUTS - market.given.keys())):
            columns = " or ".join(name.removeprefix("tasks.") for name in missing)
            problems.warn(
                market.where("mechanism.cancellation"),
                f"no task has a {columns}, so none is cancelled. Add the column.",
            )

    def _check_day_and_pay(self, market: Market, problems: Problems) -> None:
        if self.cancellation and (market.pay.minimum or market.pay.guarantee or market.schedule):
            problems.error(
                market.where("mechanism.cancellation"),
                "a cancellation cuts a route short, and neither [pay] nor a day of rounds can follow the driver then. "
                "Remove one of them.",
            )
        if self.objective == "drivers" and (market.service.delay_cost or market.schedule):
            problems.error(
                market.where("mechanism.objective"),
                "a count of drivers cannot be traded against delay, nor be made least before the day's orders are "
                'known. Use objective = "profit".',
            )

    def solve(self, market: Market, run: Run) -> Allocation:
        from crowdspec.mechanisms.tariff.fleet import smallest_fleet
        from crowdspec.mechanisms.tariff.planning import most_profitable

        terms = self._terms(market, bonus=self.bonus, cancellation=self.cancellation)
        selection = smallest_fleet(terms, run) if self.objective == "drivers" else most_profitable(Profit(terms), run)
        return allocation_of(terms, selection, self.objective)

    def play(self, market: Market, allocation: Allocation, run: Run) -> Realised:
        accepted = super().play(market, allocation, run)
        return with_cancellations(self._terms(market), accepted) if self.cancellation else accepted

    def model(self, market: Market, run: Run) -> linopy.Model:
        terms = self._terms(market, bonus=self.bonus, cancellation=self.cancellation)
        if self.objective == "drivers":
            return packing_model(Headcount(terms, per_task=0.0, per_driver=1.0), run, serve_all=True)
        return packing_model(Profit(terms), run)

    def claims(self, market: Market, run: Run) -> list[Claim]:
        lie = "raise its bonus" if self.bonus else "rule out a bundle that suits it less"
        return [
            Claim("truthful", False, f"a driver may overstate its costs to {lie}"),
            Claim("individually_rational", True, "a driver carries a bundle only for at least its reservation pay"),
            self._budget_claim(market, run),
            Claim("nonnegative_pay", True, "neither the base pay nor the bonus is negative"),
        ]

    def _budget_claim(self, market: Market, run: Run) -> Claim:
        if self.objective == "drivers":
            doubt = "every task is served, even at a loss"
        elif self.cancellation:
            doubt = "a bundle is expected to make a profit, but makes a loss on a day when it is cancelled"
        else:
            return budget_claim(market, "no driver is paid more than the courier would charge", run)
        return Claim("budget_balanced", False, doubt)

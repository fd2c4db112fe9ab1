"""The platform decides who carries what."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from crowdspec.base.errors import Problems, listed
from crowdspec.design.auction import budget_claim
from crowdspec.market.market import Market, Needs
from crowdspec.mechanisms.tariff.rates import Tariff
from crowdspec.outcome.allocation import Allocation, Claim, Realised
from crowdspec.packing.export import packing_model
from crowdspec.packing.problem import is_unconstrained
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy

    from crowdspec.mechanisms.tariff.plan import Plan
    from crowdspec.mechanisms.tariff.terms import Terms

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
        return Needs(reads=reads, constraints=True, costs=self.cancellation)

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
        if self.cancellation and (missing := sorted(_CANCELLATION_INPUTS - market.given.keys())):
            columns = " or ".join(name.removeprefix("tasks.") for name in missing)
            problems.warn(
                market.where("mechanism.cancellation"),
                f"no task has a {columns}, so none is cancelled. Add the column.",
            )

    def solve(self, market: Market, run: Run) -> Allocation:
        from crowdspec.mechanisms.tariff.fleet import check_there_is_room
        from crowdspec.mechanisms.tariff.settlement import allocation_of

        terms = self._terms(market)
        if terms.fleet:
            check_there_is_room(terms)
        return allocation_of(terms, _best_plan(terms, run))

    def play(self, market: Market, allocation: Allocation, run: Run) -> Realised:
        from crowdspec.mechanisms.tariff.settlement import with_cancellations

        accepted = super().play(market, allocation, run)
        return with_cancellations(self._terms(market), accepted) if self.cancellation else accepted

    def model(self, market: Market, run: Run) -> linopy.Model:
        from crowdspec.mechanisms.tariff.modelled import exported_offers

        packing = exported_offers(self._terms(market), run)
        return packing_model(packing, run)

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
        elif plugins := run.registry.model_extenders:
            doubt = f"plugin {listed(plugins)} changes the model"
        elif any(rule.at_least is not None or rule.measure.startswith("detour") for rule in market.constraints):
            doubt = "a constraint may call for a bundle that makes a loss"
        elif self.cancellation:
            doubt = "a bundle is expected to make a profit, but makes a loss on a day when it is cancelled"
        else:
            return budget_claim(market, "no driver is paid more than the courier would charge")
        return Claim("budget_balanced", False, doubt)

    def _terms(self, market: Market) -> Terms:
        from crowdspec.mechanisms.tariff.terms import Terms

        fleet = self.objective == "drivers"
        return Terms(market, self.base_pay(market), bonus=self.bonus, cancellation=self.cancellation, fleet=fleet)


def _best_plan(terms: Terms, run: Run) -> Plan:
    market = terms.market
    if not (is_unconstrained(market, run) and run.solver.name == "highs" and market.routing.allows_shortcuts):
        from crowdspec.mechanisms.tariff.modelled import plan_by_model

        return plan_by_model(terms, run)
    if terms.places.max(initial=0) <= 1:
        from crowdspec.mechanisms.tariff.one_task import plan_one_task

        return plan_one_task(terms, run)
    from crowdspec.mechanisms.tariff.several_tasks import plan_several_tasks

    return plan_several_tasks(terms, run)

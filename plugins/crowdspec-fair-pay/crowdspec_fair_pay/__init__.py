"""Max-min fairness of drivers' pay, as a rule for crowdspec."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from crowdspec.plugin import Market, NonNegative, Rule, hookimpl

if TYPE_CHECKING:
    import linopy


class MaxMinPay(Rule):
    """Rewards the lowest pay that any driver is offered."""

    kind: Literal["max_min_pay"] = "max_min_pay"
    weight: NonNegative = 1.0
    """How much saving to give up for each unit by which the lowest pay rises."""
    among: Literal["working", "all"] = "working"
    """Whether a driver who is offered nothing is left out, or counts as paid 0."""

    def apply(self, model: linopy.Model, market: Market) -> None:
        pay, works = model.variables["pay"], model.variables["works"]
        most = float(market.tasks.outsource_cost.sum())
        lowest = model.add_variables(0, most, name="lowest_pay")
        excuse = most * (self.among == "working")
        model.add_constraints(lowest - pay + excuse * works <= excuse, name="lowest_pay_of_each")
        model.add_constraints(lowest - pay.sum() <= 0, name="lowest_pay_of_nobody")
        model.add_objective(model.objective.expression + self.weight * lowest, sense="max", overwrite=True)


@hookimpl
def crowdspec_rules() -> list[type[Rule]]:
    return [MaxMinPay]

"""The options of `offers`, and the choice of how to solve it."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from crowdspec.plugin import (
    Allocation,
    Claim,
    Ints,
    Market,
    Mechanism,
    Needs,
    NonNegative,
    NoSolutionError,
    Objective,
    Packing,
    Problems,
    Reason,
    Run,
    Selection,
    budget_claim,
    is_unconstrained,
    listed,
    pack,
    packing_model,
    select,
)

from .valuation import ExpectedSavings

if TYPE_CHECKING:
    import linopy

METHOD_OF = {
    "half_angle": "corridor",
    "max_detour": "sequential",
    "min_saving": "sequential",
}
PASSED_OVER = {
    "corridor": "it is in no driver's corridor",
    "sequential": "no bundle with it met max_detour, min_probability and min_saving",
}
GROWN_TASKS = 1_000
"""The most tasks for which `sequential` grows its bundles, since it holds every leg between them."""
GROWING_SHARE = 0.5
SEQUENTIAL_CHANCE = 0.8
UNLIKELY = 0.01
NEVER_SURE_TO_REFUSE = ("logit", "choice")


class Offers(Mechanism):
    """Personal offers: bundles, their drivers and their pay, chosen together for the greatest expected savings."""

    kind: Literal["offers"] = "offers"

    method: Literal["exact", "heuristic", "corridor", "sequential"] = "exact"
    """`exact` proves its answer. `heuristic` stops early, with a bound. `corridor` offers only tasks on a driver's way.
    `sequential` builds bundles first and prices them afterwards."""
    half_angle: float = Field(36.0, gt=0, le=180)
    """Under `corridor`: how many degrees a task may lie off the line from a driver's origin to its destination."""
    max_detour: NonNegative = 5.0
    """Under `sequential`: the greatest detour distance of a bundle."""
    min_probability: float | None = Field(None, ge=0, le=1)
    """The least chance of acceptance of an offer. Absent: 0, or under `sequential` 0.8."""
    min_saving: NonNegative = 1.0
    """Under `sequential`: the least expected saving of an offer."""

    @property
    def least_chance(self) -> float:
        default = SEQUENTIAL_CHANCE if self.method == "sequential" else 0.0
        return default if self.min_probability is None else self.min_probability

    def needs(self) -> Needs:
        return Needs(constraints=True, costs=False, minimum_pay=True, delay=True)

    def check(self, market: Market, problems: Problems) -> None:
        for option, method in METHOD_OF.items():
            if option in self.model_fields_set and self.method != method:
                problems.warn(market.where(f"mechanism.{option}"), f"is ignored unless the method is {method!r}.")
        if self.method == "corridor" and market.places.style == "name":
            problems.error(
                market.where("mechanism.method"),
                "'corridor' measures angles, and these places have no coordinates. Use the method 'heuristic'.",
            )

    def claims(self, market: Market, run: Run) -> list[Claim]:
        # An offer that may be refused is never above the fee, unless something calls for more pay.
        is_raised = market.extension or any(rule.measure == "pay" and rule.at_least for rule in market.constraints)
        may_lose = (
            is_raised
            or market.pay.minimum
            or self.min_probability
            or market.acceptance.certain
            or market.acceptance.kind not in NEVER_SURE_TO_REFUSE
        )
        budget = budget_claim(market, "no offer pays more than the courier would charge", run if may_lose else None)
        return [
            Claim("truthful", False, "a driver may overstate its costs, or seem reluctant, to be offered more"),
            Claim("individually_rational", True, "a driver may refuse any offer"),
            budget,
            Claim("nonnegative_pay", True, "the best pay is floored at 0"),
        ]

    def solve(self, market: Market, run: Run) -> Allocation:
        sees_every_offer = self.method in ("exact", "heuristic")
        try:
            if self.method == "sequential" and _suits_growing(market, run):
                chosen = self._grown(market, run)
            else:
                most = math.fsum(market.tasks.outsource_cost)
                prove = self.method in ("exact", "sequential")
                chosen = select(ExpectedSavings(market, self), run, bound=most, prove=prove)
        except NoSolutionError as error:
            if sees_every_offer:
                raise
            raise NoSolutionError(
                f"{market.label}: the method {self.method!r} found no offers that meet the constraints, but it "
                'considers only some bundles. Set mechanism.method = "exact", or loosen the constraints.'
            ) from error
        assert chosen.pay is not None
        chance = market.reservation_pay(chosen.bundles).probability(chosen.pay)
        _warn_of_long_shots(market, chosen.bundles.driver[chance < UNLIKELY], run)
        reasons = chosen.reasons.copy()
        reasons[reasons == Reason.EXCLUDED] = PASSED_OVER.get(self.method, Reason.EXCLUDED.value)
        bound = chosen.bound if sees_every_offer and math.isfinite(chosen.bound) else None
        classes = market.drivers.class_name
        of_class = {"class": classes[chosen.bundles.driver]} if (classes != "").any() else {}
        return Allocation(
            bundles=chosen.bundles,
            pay=chosen.pay,
            objective=Objective("expected_savings", chosen.value, bound),
            status="optimal" if chosen.proved and sees_every_offer else "feasible",
            accept_probability=chance,
            columns={"expected_saving": chance * (market.fees(chosen.bundles) - chosen.pay), **of_class},
            reasons=reasons,
        )

    def rates(self, market: Market) -> dict[str, tuple[float, float] | list[Any]]:
        """In one batch the offers are already the best. Over a day, a long shot also costs the task a round."""
        is_free = not market.acceptance.certain and (market.schedule or self.method == "sequential")
        return {"min_probability": (0.0, 0.95)} if is_free else {}

    def model(self, market: Market, run: Run) -> linopy.Model:
        return packing_model(ExpectedSavings(market, self), run)

    def _grown(self, market: Market, run: Run) -> Selection:
        """The best packing of the grown bundles. Each is then offered by its driver's best route."""
        from .growing import grown_offers

        run.progress("Growing bundles")
        grown, saving = grown_offers(ExpectedSavings(market, self), self.max_detour, run.portion(GROWING_SHARE))
        best = grown.take(pack(Packing(market, grown, saving), run.portion(0.9)).chosen)
        own = {
            int(driver): np.isin(np.arange(len(market.tasks)), tasks)
            for driver, tasks in zip(best.driver, best.tasks, strict=True)
        }
        chosen = select(ExpectedSavings(market, self, own), run.again(), start=best)
        # Each driver was held to its own bundle there, so those reasons say nothing of the other bundles.
        reasons = np.where(chosen.reasons == Reason.UNREACHABLE, chosen.reasons, Reason.EXCLUDED.value)
        reasons[grown.tasks.values] = Reason.LOST.value
        return dataclasses.replace(chosen, reasons=reasons)


def _suits_growing(market: Market, run: Run) -> bool:
    """Whether this is the paper's kind of market: a depot, no time windows, logit drivers and no other limits."""
    tasks, trips = market.tasks, market.trips
    if market.acceptance.kind != "logit" or not (0 < len(tasks) <= GROWN_TASKS and len(trips)):
        return False
    never_waits = np.maximum(tasks.ready, tasks.earliest).max() <= trips.start.min() and np.isinf(tasks.latest).all()
    plain = is_unconstrained(market, run) and run.solver.name == "highs" and market.routing.kind == "search"
    return bool(plain and never_waits and (tasks.pickup < 0).all())


def _warn_of_long_shots(market: Market, drivers: Ints, run: Run) -> None:
    if len(drivers) and any(rule.at_least is not None for rule in market.constraints):
        run.warn(
            market.where("constraints"),
            f"count offers whether or not they are accepted, and the offer to driver "
            f"{listed(market.drivers.ids.names(drivers))} has under a {UNLIKELY:.0%} chance. Is this meant?",
        )

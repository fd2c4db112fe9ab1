"""The options of `offers`, and the choice of how to solve it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from crowdspec.acceptance.logit import Logit
from crowdspec.base.arrays import Bools
from crowdspec.base.errors import Problems, listed
from crowdspec.base.options import NonNegative
from crowdspec.design.auction import budget_claim
from crowdspec.design.mechanism import Mechanism
from crowdspec.market.market import Market, Needs
from crowdspec.mechanisms.offers.corridor import in_corridor
from crowdspec.mechanisms.offers.terms import Decision, Terms
from crowdspec.outcome.allocation import Allocation, Claim, Objective
from crowdspec.packing.export import packing_model
from crowdspec.packing.problem import Packing, is_unconstrained
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy

METHOD_OF = {
    "half_angle": "corridor",
    "max_detour": "sequential",
    "min_probability": "sequential",
    "min_saving": "sequential",
}
SEARCHED_TASKS = 1_000
SEARCHED_TRIPS = 2_000
SEARCHED_LEGS = 30_000_000
"""The search holds every leg once for each depot and class. Past any of these three, bundles are listed."""
UNLIKELY = 0.01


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
    min_probability: float = Field(0.8, ge=0, le=1)
    """Under `sequential`: the least chance of acceptance of an offer."""
    min_saving: NonNegative = 1.0
    """Under `sequential`: the least expected saving of an offer."""

    def needs(self) -> Needs:
        return Needs(constraints=True, costs=False)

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
        budget = budget_claim(market, "no offer pays more than the courier would charge")
        if any(rule.measure == "pay" and rule.at_least is not None for rule in market.constraints):
            budget = Claim("budget_balanced", False, "a least total pay may be more than the courier would charge")
        return [
            Claim("truthful", False, "a driver may overstate its costs, or seem reluctant, to be offered more"),
            Claim("individually_rational", True, "a driver may refuse any offer"),
            budget,
            Claim("nonnegative_pay", True, "the best pay is floored at 0"),
        ]

    def solve(self, market: Market, run: Run) -> Allocation:
        if isinstance(market.acceptance, Logit) and _can_be_searched(market, run):
            from crowdspec.mechanisms.offers import searched

            return _allocation(market, searched.decide(self, market, market.acceptance, run), run)
        from crowdspec.mechanisms.offers.listed import decide

        return _allocation(market, decide(self, market, run), run)

    def model(self, market: Market, run: Run) -> linopy.Model:
        from crowdspec.mechanisms.offers.listed import candidates

        offers, listing = candidates(self, market, run)
        packing = Packing(market, offers.bundles, offers.saving, offers.pay, complete=listing.complete)
        return packing_model(packing, run)

    @property
    def sees_every_offer(self) -> bool:
        """Whether the method's bound holds for the whole market."""
        return self.method in ("exact", "heuristic")

    def considers(self, market: Market, offers: Terms) -> Bools:
        """Which of these offers the method may make."""
        bundles, kept = offers.bundles, np.ones(len(offers), bool)
        if self.method == "corridor":
            for trip in np.unique(bundles.trip):
                outside = bundles.tasks.total(~in_corridor(market, trip, self.half_angle))
                kept &= (bundles.trip != trip) | (outside == 0)
        if self.method == "sequential":
            kept = (offers.probability >= self.min_probability) & (offers.saving >= self.min_saving)
            kept &= bundles.detour_distance <= self.max_detour
        return kept

    @property
    def passed_over(self) -> str:
        """Why a task within reach is in no offer that the method considers."""
        if self.method == "corridor":
            return "it is in no driver's corridor"
        return "no bundle with it met max_detour, min_probability and min_saving"


def _can_be_searched(market: Market, run: Run) -> bool:
    """Whether utility adds up along a route from a depot, nothing but drivers and tasks limits the choice, and the
    spec asks for no particular solver or route oracle."""
    tasks, trips, logit = market.tasks, market.trips, market.acceptance
    if type(logit) is not Logit or not (0 < len(tasks) <= SEARCHED_TASKS and 0 < len(trips) <= SEARCHED_TRIPS):
        return False
    never_waits = np.maximum(tasks.ready, tasks.earliest).max() <= trips.start.min() and np.isinf(tasks.latest).all()
    legs = len(market.depots) * len(tasks) * (len(logit.classes) * len(tasks) + len(trips))
    plain = is_unconstrained(market, run) and run.solver.name == "highs" and market.routing.kind == "search"
    return bool(plain and never_waits and (tasks.pickup < 0).all() and legs <= SEARCHED_LEGS)


def _allocation(market: Market, decision: Decision, run: Run) -> Allocation:
    offers = decision.offers
    value = math.fsum(offers.saving) + decision.extra
    bound = value if decision.proved else None if decision.bound is None else max(value, float(decision.bound))
    unlikely = offers.bundles.driver[offers.probability < UNLIKELY]
    if len(unlikely) and any(rule.at_least is not None for rule in market.constraints):
        run.warn(
            market.where("constraints"),
            f"count offers whether or not they are accepted, and the offer to driver "
            f"{listed(market.drivers.ids.names(unlikely))} has under a {UNLIKELY:.0%} chance. Is this meant?",
        )
    return Allocation(
        bundles=offers.bundles,
        pay=offers.pay,
        objective=Objective("expected_savings", value, bound),
        status="optimal" if decision.proved else "feasible",
        accept_probability=offers.probability,
        columns={"expected_saving": offers.saving},
        reasons=decision.reasons,
    )

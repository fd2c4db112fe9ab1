"""The options of `posted_price`, what it refuses, and what it guarantees."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from crowdspec.mechanisms.posted_price.choosing import greedy_choice, optimized_choice, optimized_model
from crowdspec.mechanisms.posted_price.crowd import Crowd
from crowdspec.mechanisms.posted_price.days import Audience
from crowdspec.mechanisms.posted_price.ladder import Ladder
from crowdspec.mechanisms.posted_price.posting import posted
from crowdspec.mechanisms.posted_price.pricing import PriceSetter
from crowdspec.plugin import (
    Allocation,
    Claim,
    InputError,
    Market,
    Mechanism,
    Needs,
    NonNegative,
    Problems,
    Realised,
    Run,
    budget_claim,
    listed,
)

if TYPE_CHECKING:
    import linopy

Factor = Annotated[float, Field(ge=0, le=1e6)]

_NO_REPORTS = "drivers report nothing, and only take or leave a posted price"


class PostedPrice(Mechanism):
    """Bundles offered to an anonymous crowd at a posted price, which may rise from round to round."""

    kind: Literal["posted_price"] = "posted_price"
    without_reports: ClassVar[str | None] = _NO_REPORTS

    bundling: Literal["greedy", "optimized"] = "greedy"
    """`greedy` takes the farthest task, then the nearest to it; `optimized` chooses bundles and prices together."""
    opening: Literal["optimal", "one_round", "base"] = "optimal"
    """The first price: the best for these `rounds` and this `increase`, the best for one round, or the least pay."""
    rounds: int = Field(1, ge=1, le=1000)
    """How many times a bundle is offered before it goes to the courier."""
    increase: NonNegative | Literal["optimal"] = 0.05
    """The share of the opening price that each round adds; or `optimal`, for the best price in every round."""
    min_pay_factor: Factor = 1.0
    """The least pay, as a multiple of the bundle's cost."""
    max_pay_factor: Factor = 3.0
    """The greatest pay, as a multiple of the bundle's cost."""
    fallback_factor: Factor | None = None
    """The courier's fee for a bundle, as a multiple of its cost. Absent: the sum of its tasks' `outsource_cost`."""

    @field_validator("increase", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(value)
        except ValueError:
            raise ValueError(f'{value!r} is not allowed. Give a share from 0 up, such as 0.05, or "optimal"') from None

    @model_validator(mode="after")
    def _factors_in_order(self) -> Self:
        for name, factor in (("max_pay_factor", self.max_pay_factor), ("fallback_factor", self.fallback_factor)):
            if factor is not None and factor < self.min_pay_factor:
                raise ValueError(
                    f"{name} ({factor:g}) is below min_pay_factor ({self.min_pay_factor:g}), so no price can be "
                    "offered. Raise the one, or lower the other"
                )
        return self

    def needs(self) -> Needs:
        ignores = {"mechanism.increase"} if self.rounds == 1 else set()
        if self.fallback_factor is not None:
            ignores |= {"outsourcing", "tasks.outsource_cost"}
        if self.bundling == "greedy":
            ignores |= {"routing", "solver.name", "solver.gap"}
        return Needs(
            ignores=frozenset(ignores),
            fees=self.fallback_factor is None,
            drivers=False,
            constraints=True,
            minimum_pay=True,
            delay=True,
        )

    def check(self, market: Market, problems: Problems) -> None:
        anonymous = Crowd.of(market).anonymous
        if not (anonymous.drivers.value_of_time + anonymous.drivers.cost_per_distance).any():
            problems.error(
                market.where("acceptance"),
                "posted prices are multiples of a bundle's cost, and both cost rates are 0"
                f"{' for most drivers' if len(market.drivers) else ''}. Set value_of_time or cost_per_distance.",
            )
        if not len(market.drivers):
            _check_anonymous(anonymous, problems)
        tasks = market.tasks
        unpriced = np.flatnonzero(~np.isfinite(tasks.direct_distance) & np.isnan(tasks.outsource_cost))
        if self.fallback_factor is not None and len(unpriced):
            problems.error(
                market.where("mechanism.fallback_factor"),
                f"cannot price task {listed(tasks.ids.names(unpriced))}, whose direct trip is unreachable. "
                "Add that leg to the travel data, or give the task an outsource_cost.",
            )
        if self.fallback_factor is not None and market.schedule:
            problems.error(
                market.where("mechanism.fallback_factor"),
                "prices the courier by the bundle, and a day's bundles change from round to round. "
                "Remove it, and give [outsourcing].",
            )
        self._check_constraints(market, problems)

    def _check_constraints(self, market: Market, problems: Problems) -> None:
        if market.extension and self.bundling == "greedy":
            problems.error(
                market.where("rules"), 'greedy bundles come from no model. Set mechanism.bundling = "optimized".'
            )
        for where, rule in market.placed_constraints():
            if self.bundling == "greedy":
                problems.error(
                    where, 'greedy bundles cannot honour a constraint. Set mechanism.bundling = "optimized".'
                )
            elif any(column.startswith("drivers.") for column in rule.columns):
                problems.error(
                    where, "anyone may take a posted bundle, so it cannot count some drivers. Remove their columns."
                )
            elif rule.measure == "drivers" and any(
                type(end) is not float for end in (rule.at_least or 0.0, rule.at_most or 0.0)
            ):
                problems.error(where, "an anonymous crowd has no size to take a percentage of. Give a number.")
            elif (
                rule.measure == "pay"
                and len(market.drivers)
                and market.pay.minimum
                and market.pay.minimum.follows_route
            ):
                problems.error(
                    where, "sums the posted prices, and pay.minimum may owe a taker more. Remove one of them."
                )
            elif market.schedule:  # a day holds each limit as the bundles are taken
                continue
            elif rule.measure == "pay" and not Ladder(self.rounds, self.increase).is_level:
                problems.warn(
                    where, "sums the opening prices, and later rounds may pay more. Set rounds = 1 to prevent it."
                )
            elif rule.measure.startswith("detour") and len(market.drivers):
                problems.warn(where, "sums the posted routes, from the pickup point on. Drivers' own detours differ.")

    def solve(self, market: Market, run: Run) -> Allocation:
        pricer = PriceSetter(Crowd.of(market), self)
        choose = greedy_choice if self.bundling == "greedy" else optimized_choice
        # A table of drivers leaves days to simulate.
        return posted(pricer, choose(pricer, run.portion(0.8 if len(market.drivers) else 1.0)), run)

    def rates(self, market: Market) -> dict[str, tuple[float, float] | list[Any]]:
        rates: dict[str, tuple[float, float] | list[Any]] = {
            "min_pay_factor": (0.0, min(self.max_pay_factor, self.fallback_factor or np.inf)),
            "opening": ["optimal", "base", *["one_round"] * (self.rounds > 1)],
        }
        return rates | ({"increase": (0.0, 1.0)} if self.rounds > 1 and self.increase != "optimal" else {})

    def model(self, market: Market, run: Run) -> linopy.Model:
        where = market.where("mechanism.bundling")
        if self.bundling == "greedy":
            raise InputError.at(where, 'greedy bundles come from no model. Set it to "optimized" to export one.')
        return optimized_model(PriceSetter(Crowd.of(market), self), run)

    def play(self, market: Market, allocation: Allocation, run: Run) -> Realised:
        return Audience.of(market, allocation.bundles, run).play(market, np.asarray(allocation.columns["prices"]).T)

    def claims(self, market: Market, run: Run) -> list[Claim]:
        is_level = Ladder(self.rounds, self.increase).is_level
        return [
            Claim("truthful", False, _NO_REPORTS if is_level else "a driver may gain by waiting for a later round"),
            Claim("individually_rational", True, "a driver takes a bundle only at a price that it accepts"),
            self._budget_claim(market, run, is_level=is_level),
            Claim("nonnegative_pay", True, "no price is below min_pay_factor times the bundle's cost"),
        ]

    def _budget_claim(self, market: Market, run: Run, *, is_level: bool) -> Claim:
        if self.fallback_factor is not None:
            doubt = "under fallback_factor, prices and fees follow the route and not the fares"
        elif market.pay.minimum:
            doubt = "a taker's minimum pay may be above the courier's fee"
        elif not is_level and self.increase != "optimal":
            doubt = "a fixed increase may take a price past the courier's fee"
        else:
            return budget_claim(
                market, "no price is above what the courier would charge", run if self.bundling == "optimized" else None
            )
        return Claim("budget_balanced", False, doubt)


def _check_anonymous(anonymous: Market, problems: Problems) -> None:
    faults = Problems()
    anonymous.acceptance.check(anonymous, faults)
    if faults.errors:
        problems.error(
            anonymous.where("acceptance"),
            "with no table of drivers the crowd is anonymous, and has no class and no columns, which this model needs "
            f"({faults.errors[0].message.partition('. ')[0]}). Keep one class with no attributes, or add drivers.",
        )
    if anonymous.skills:
        problems.error(
            anonymous.where("tasks.skills"),
            "anyone in an anonymous crowd may take a bundle, whatever their skills. Add drivers, or remove the column.",
        )
    if "agents.drivers" in anonymous.given:
        problems.warn(anonymous.where("agents.drivers"), "has no rows, so bundles are posted to an anonymous crowd.")

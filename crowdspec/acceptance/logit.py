"""The log-odds of a yes are linear in the pay, the bundle and the driver."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from crowdspec.acceptance.base import Acceptance, ReservationPay
from crowdspec.acceptance.bound import PayBound
from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.errors import Problems, did_you_mean, listed
from crowdspec.base.options import Number, Options, Positive
from crowdspec.hookspecs import hookimpl
from crowdspec.market.bundles import Bundles
from crowdspec.market.linear import Linear
from crowdspec.market.market import Market


def log_odds(share: Floats) -> Floats:
    return np.log(share) - np.log1p(-share)


@dataclass(frozen=True, eq=False)
class LogisticPay(ReservationPay):
    utility: Floats
    """The log-odds of a yes at no pay."""
    slope: Floats
    """The log-odds that each unit of pay adds (γ)."""

    def probability(self, pay: Floats) -> Floats:
        return np.exp(-np.logaddexp(0.0, -(self.utility + self.slope * pay)))

    def quantile(self, share: Floats) -> Floats:
        return np.maximum(0.0, (log_odds(share) - self.utility) / self.slope)

    def best_pay(self, worth: Floats, at_least: Floats | float = 0.0) -> Floats:
        """Theorem 1 of Çınar et al., with W(eˣ) as the Wright omega function, which cannot overflow."""
        from scipy.special import wrightomega

        odds = wrightomega(self.utility + self.slope * worth - 1)
        # At large odds the theorem's form subtracts two nearly equal numbers; at small ones the log underflows.
        pay = np.where(
            odds > 1, (np.log(np.maximum(odds, 1.0)) - self.utility) / self.slope, worth - (1 + odds) / self.slope
        )
        return np.maximum(pay, at_least)


class LogitClass(Options):
    """The coefficients of one behavioural class."""

    intercept: Number = 0.0
    """The log-odds before anything else is counted."""
    pay: Positive
    """For each unit of pay."""
    detour_distance: Number = 0.0
    """For each unit of detour distance."""
    detour_time: Number = 0.0
    """For each minute of detour."""
    tasks: Number = 0.0
    """For each task in the bundle."""
    load: Number = 0.0
    """For each unit of the bundle's total load."""
    attributes: dict[str, Number] = Field(default_factory=dict)
    """For each unit of a numeric column of the drivers' table."""


class Logit(Acceptance):
    """Says yes with probability 1 / (1 + e^−u), where u is linear."""

    kind: Literal["logit"] = "logit"
    follows_cost: ClassVar[bool] = False

    classes: dict[str, LogitClass] = Field(min_length=1)
    """The coefficients of each class that the drivers' `class` column names. With one, drivers need no class."""

    def coefficient(self, market: Market, name: str, drivers: slice = slice(None)) -> Floats:
        """One coefficient for each driver. The intercept includes the driver's attributes."""
        member = self._class_of(market, drivers)
        values = np.array([getattr(terms, name) for terms in self.classes.values()], float)[member]
        if name == "intercept":
            for index, terms in enumerate(self.classes.values()):
                if (rows := member == index).any():
                    for column, weight in terms.attributes.items():
                        values[rows] += weight * _driver_columns(market)[column][drivers][rows]
        return values

    def reservation_pay(self, market: Market, bundles: Bundles) -> LogisticPay:
        predictors: dict[str, Floats | Ints | float] = {
            "intercept": 1.0,
            "detour_distance": bundles.detour_distance,
            "detour_time": bundles.detour_time,
            "tasks": bundles.tasks.sizes,
            "load": bundles.tasks.total(market.tasks.load),
        }
        # Listings ask about one driver at a time, so the work must not grow with the number of the others.
        first, last = (bundles.driver.min(), bundles.driver.max()) if len(bundles) else (0, -1)
        drivers, row = (slice(first, last + 1), bundles.driver - first) if first >= 0 else (slice(None), bundles.driver)
        utility = np.zeros(len(bundles))
        for name, values in predictors.items():
            utility += self.coefficient(market, name, drivers)[row] * values
        return LogisticPay(utility, self.coefficient(market, "pay", drivers)[row])

    def pay_bound(self, market: Market) -> PayBound:
        names = ("intercept", "detour_time", "detour_distance", "tasks", "load", "pay")
        intercept, per_minute, per_distance, per_task, per_load, slope = (self.coefficient(market, n) for n in names)
        counted = ((per_task, np.ones(len(market.tasks))), (per_load, market.tasks.load))
        utility = Linear(intercept, per_minute, per_distance, counted)
        paid_above: Floats | float = np.inf
        if market.travel.metric and all((rate <= 0).all() for rate in (per_minute, per_distance, per_task, per_load)):
            # No bundle is then liked more than the direct trip, which a stated duration may make look like a saving.
            saved, trips = np.zeros(len(slope)), market.trips
            np.maximum.at(
                saved, trips.driver, trips.baseline_time - market.travel.leg(trips.origin, trips.destination)[0]
            )
            paid_above = (1 + np.exp(np.minimum(intercept - per_minute * saved, 500.0))) / slope
        return PayBound(utility * (-1 / slope), Linear(1 / slope), log_odds, paid_above)

    def route_weights(self, market: Market) -> tuple[Floats, Floats]:
        return -self.coefficient(market, "detour_time"), -self.coefficient(market, "detour_distance")

    def reads_rate(self, rate: str) -> bool:
        return any(rate in terms.attributes for terms in self.classes.values())

    def check(self, market: Market, problems: Problems) -> None:
        drivers, member = market.drivers, self._class_of(market)
        for name in list(dict.fromkeys(drivers.class_name[member < 0].tolist()))[:5]:
            who = listed(drivers.ids.names(np.flatnonzero(drivers.class_name == name)))
            fault = f"the class {name!r} is not in acceptance.classes" if name else "no class is given"
            problems.error(market.where("drivers.class"), f"{fault} (driver {who}). {did_you_mean(name, self.classes)}")
        columns = _driver_columns(market)
        for index, (name, terms) in enumerate(self.classes.items()):
            for column in terms.attributes if (member == index).any() else ():
                where, values = market.where(f"acceptance.classes.{name}.attributes.{column}"), columns.get(column)
                if values is None:
                    problems.error(where, f"the drivers have no column {column!r}. {did_you_mean(column, columns)}")
                elif values.dtype == object:
                    problems.error(where, f"the drivers' column {column!r} holds text. Give numbers, or yes and no.")
                elif len(empty := np.flatnonzero(np.isnan(values) & (member == index))):
                    who = listed(drivers.ids.names(empty))
                    problems.error(where, f"driver {who} has no {column}. Fill it in, or give the table a default.")

    def _class_of(self, market: Market, drivers: slice = slice(None)) -> Ints:
        names = market.drivers.class_name[drivers]
        # A lone class serves everyone, so the column stays free for constraints and reports.
        member = np.full(len(names), 0 if len(self.classes) == 1 else -1)
        if len(self.classes) > 1:
            for index, name in enumerate(self.classes):
                member[names == name] = index
        return member


def _driver_columns(market: Market) -> dict[str, Floats]:
    drivers = market.drivers
    return drivers.attributes | {"value_of_time": drivers.value_of_time, "cost_per_distance": drivers.cost_per_distance}


@hookimpl
def crowdspec_acceptance_models() -> list[type[Acceptance]]:
    return [Logit]

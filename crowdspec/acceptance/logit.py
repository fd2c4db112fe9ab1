"""The log-odds of a yes are linear in the pay, the bundle and the driver."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from crowdspec.acceptance.base import Acceptance, ReservationPay
from crowdspec.acceptance.bound import PayBound
from crowdspec.base.arrays import Bools, Floats, Ints, Ragged
from crowdspec.base.errors import Problems, did_you_mean, listed
from crowdspec.base.options import Number, Options, Positive
from crowdspec.hookspecs import hookimpl
from crowdspec.market.bundles import Bundles
from crowdspec.market.columns import Ids
from crowdspec.market.labels import Labels, as_text, matching
from crowdspec.market.linear import Linear
from crowdspec.market.market import Market
from crowdspec.tables.cells import is_empty

Weight = Number | dict[str, Number]
_TASK_FIELDS = ("fare", "outsource_cost", "direct_distance", "load", "service_time")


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
    attributes: dict[str, Weight] = Field(default_factory=dict)
    """By column of the drivers' table: for each unit of a number, or a table with a coefficient for each word."""
    task_attributes: dict[str, Weight] = Field(default_factory=dict)
    """The same by column of the tasks' table, summed over the bundle."""

    def _driver_weights(self, market: Market) -> dict[str, Weight]:
        """A column that only the tasks have is theirs, since a table of past offers does not say whose it is."""
        theirs = _task_columns(market).keys() - _driver_columns(market).keys() - self.task_attributes.keys()
        return {column: weight for column, weight in self.attributes.items() if column not in theirs}

    def _task_weights(self, market: Market) -> dict[str, Weight]:
        own = self._driver_weights(market)
        return self.task_attributes | {name: weight for name, weight in self.attributes.items() if name not in own}

    def _task_scores(self, market: Market, tasks: Ints | slice = slice(None)) -> Floats:
        """What each of these tasks adds to the log-odds through its attributes."""
        columns = _task_columns(market)
        return np.sum([_scores(columns[name][tasks], each) for name, each in self._task_weights(market).items()], 0)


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
                    for column, weight in terms._driver_weights(market).items():
                        values[rows] += _scores(_driver_columns(market)[column][drivers][rows], weight)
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
        for terms, members in self._minding_tasks(market, drivers):
            rows = np.flatnonzero(members[row])
            utility[rows] += _bundle_scores(market, terms, bundles.tasks.take(rows))
        return LogisticPay(utility, self.coefficient(market, "pay", drivers)[row])

    def pay_bound(self, market: Market) -> PayBound:
        names = ("intercept", "detour_time", "detour_distance", "tasks", "load", "pay")
        intercept, per_minute, per_distance, per_task, per_load, slope = (self.coefficient(market, n) for n in names)
        counted = ((per_task, np.ones(len(market.tasks))), (per_load, market.tasks.load))
        scored = [
            (members.astype(np.float64), terms._task_scores(market)) for terms, members in self._minding_tasks(market)
        ]
        utility = Linear(intercept, per_minute, per_distance, (*counted, *scored))
        rates = (per_minute, per_distance, per_task, per_load, *(scores for _, scores in scored))
        paid_above: Floats | float = np.inf
        if market.travel.metric and all((rate <= 0).all() for rate in rates):
            # No bundle is then liked more than the direct trip, which a stated duration may make look like a saving.
            saved, trips = np.zeros(len(slope)), market.trips
            direct = market.travel.leg(trips.origin, trips.destination)[0] / trips.speed_factor
            np.maximum.at(saved, trips.driver, trips.baseline_time - direct)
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
        every_task = np.ones(len(market.tasks), bool)
        for index, (name, terms) in enumerate(self.classes.items()):
            members = member == index
            # With no table of drivers, a lone class serves the anonymous driver.
            if not (members.any() or (len(self.classes) == 1 and not len(drivers))):
                continue
            where = market.where(f"acceptance.classes.{name}")
            for column, weight in terms._driver_weights(market).items():
                if flaw := _fault("driver", _driver_columns(market), column, weight, drivers.ids, members):
                    problems.error(f"{where}.attributes.{column}", flaw)
            for column, weight in terms._task_weights(market).items():
                key = "task_attributes" if column in terms.task_attributes else "attributes"
                if flaw := _fault("task", _task_columns(market), column, weight, market.tasks.ids, every_task):
                    problems.error(f"{where}.{key}.{column}", flaw)
                elif key == "attributes":
                    message = "is no column of the drivers, so the tasks' is summed over the bundle."
                    problems.warn(f"{where}.{key}.{column}", f"{message} If that is meant, move it to task_attributes.")

    def _minding_tasks(self, market: Market, drivers: slice = slice(None)) -> list[tuple[LogitClass, Bools]]:
        """Each class that reads a column of the tasks and has members among these drivers, with those members."""
        classes = [
            (at, terms) for at, terms in enumerate(self.classes.values()) if terms.attributes or terms.task_attributes
        ]
        minding = [(at, terms) for at, terms in classes if terms._task_weights(market)]
        if not minding:
            return []
        member = self._class_of(market, drivers)
        return [(terms, members) for at, terms in minding if (members := member == at).any()]

    def _class_of(self, market: Market, drivers: slice = slice(None)) -> Ints:
        names = market.drivers.class_name[drivers]
        # A lone class serves everyone, so the column stays free for constraints and reports.
        member = np.full(len(names), 0 if len(self.classes) == 1 else -1)
        if len(self.classes) > 1:
            for index, name in enumerate(self.classes):
                member[names == name] = index
        return member


def _driver_columns(market: Market) -> Labels:
    drivers = market.drivers
    return drivers.attributes | {"value_of_time": drivers.value_of_time, "cost_per_distance": drivers.cost_per_distance}


def _task_columns(market: Market) -> Labels:
    return market.tasks.attributes | {name: getattr(market.tasks, name) for name in _TASK_FIELDS}


def _scores(values: NDArray[Any], weight: Weight) -> Floats:
    """What each cell adds to the log-odds; NaN for an empty one, or a word that has no coefficient."""
    if not isinstance(weight, dict):
        return weight * values
    scores = np.full(len(values), np.nan)
    for word, coefficient in weight.items():
        scores[matching({"id": values}, {"id": word})] = coefficient
    return scores


def _bundle_scores(market: Market, terms: LogitClass, tasks: Ragged) -> Floats:
    # Listings ask about a few bundles at a time, so the work must not grow with the number of other tasks.
    if len(tasks.values) < len(market.tasks):
        return np.asarray(np.bincount(tasks.owners, terms._task_scores(market, tasks.values), len(tasks)), float)
    return tasks.total(terms._task_scores(market))


def _fault(agent: str, columns: Labels, column: str, weight: Weight, ids: Ids, counted: Bools) -> str | None:
    """Why a column cannot be weighed so for the `counted` drivers or tasks."""
    if column not in columns:
        return f"the {agent}s have no column {column!r}. {did_you_mean(column, columns)}"
    values = columns[column]
    if values.dtype == object and not isinstance(weight, dict):
        remedy = "Give numbers, or yes and no; or give each word a coefficient, as in { bike = 0, van = 0.5 }."
        return f"the {agent}s' column {column!r} holds text. {remedy}"
    if len(empty := np.flatnonzero(is_empty(values) & counted)):
        return f"{agent} {listed(ids.names(empty))} has no {column}. Fill it in, or give the table a default."
    if isinstance(weight, dict) and len(unknown := np.flatnonzero(np.isnan(_scores(values, weight)) & counted)):
        word, who = as_text(values[unknown[0]]), listed(ids.names(unknown[values[unknown] == values[unknown[0]]]))
        return f"{word!r} has no coefficient ({agent} {who}). Give it one, or correct it. {did_you_mean(word, weight)}"
    return None


@hookimpl
def crowdspec_acceptance_models() -> list[type[Acceptance]]:
    return [Logit]

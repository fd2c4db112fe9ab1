"""What a spec's `[[constraints]]` count."""

import math
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats
from crowdspec.base.errors import Problems, did_you_mean
from crowdspec.market.bundles import Bundles
from crowdspec.market.linear import Linear
from crowdspec.market.market import Market
from crowdspec.spec.messages import shown
from crowdspec.spec.sections import BundleRules, Constraint

if TYPE_CHECKING:
    from scipy import sparse


def constraint_name(index: int) -> str:
    return f"constraints[{index + 1}]"


def counted(constraint: Constraint, market: Market, bundles: Bundles, pay: Floats | None) -> Floats:
    """What each bundle would add to the constraint's sum."""
    amounts = {
        "pay": pay,
        "tasks": bundles.tasks.sizes.astype(float),
        "drivers": np.ones(len(bundles)),
        "detour_time": bundles.detour_time,
        "detour_distance": bundles.detour_distance,
    }[constraint.measure]
    if amounts is None:
        raise ValueError("a constraint on pay needs Packing.pay")
    if not constraint.drivers:
        return amounts
    # The extra entry is for the anonymous driver, -1, whom no filter matches.
    return np.where(np.append(matching(constraint, market), False)[bundles.driver], amounts, 0.0)


def side_entries(market: Market, bundles: Bundles, pay: Floats | None) -> "sparse.csr_array":
    """What each bundle would add to each constraint's sum, with a row for each bundle."""
    from scipy import sparse

    sums = [counted(constraint, market, bundles, pay) for constraint in market.constraints]
    return sparse.csr_array(np.column_stack(sums)) if sums else sparse.csr_array((0, 0))


def side_limits(market: Market) -> tuple[Floats, Floats]:
    lower = [-np.inf if rule.at_least is None else rule.at_least for rule in market.constraints]
    return np.array(lower, float), np.array(
        [np.inf if rule.at_most is None else rule.at_most for rule in market.constraints], float
    )


def keeps_constraints(market: Market, bundles: Bundles, pay: Floats | None) -> bool:
    return all(rule.allows(math.fsum(counted(rule, market, bundles, pay))) for rule in market.constraints)


def allows_parts(market: Market) -> bool:
    """Whether a choice that meets the constraints still does with a bundle, or one of its tasks, left out."""
    return all(rule.at_least is None and rule.measure in ("tasks", "drivers") for rule in market.constraints)


def priced_constraints(market: Market, prices: Floats) -> tuple[Linear, Floats]:
    """What a bundle pays for the constraints at these prices; and apart, each driver's price for a unit of pay."""
    rates = {
        measure: np.zeros(len(market.drivers)) for measure in get_args(Constraint.model_fields["measure"].annotation)
    }
    for constraint, price in zip(market.constraints, prices, strict=True):
        rates[constraint.measure] += price * matching(constraint, market) if price else 0.0
    tasks = ((rates["tasks"], np.ones(len(market.tasks))),)
    return Linear(rates["drivers"], rates["detour_time"], rates["detour_distance"], tasks), rates["pay"]


def check_constraints(market: Market, problems: Problems) -> None:
    for index, constraint in enumerate(market.constraints):
        where, columns = market.where(constraint_name(index)), _driver_columns(market)
        if constraint.measure.startswith("detour") and market.bids is not None:
            problems.error(
                where, f"a table of bids has no routes, so {constraint.measure} is unknown. Remove the constraint."
            )
        unknown = [column for column in constraint.drivers if column not in columns]
        for column in unknown:
            problems.error(
                f"{where}.drivers", f"the drivers have no column {column!r}. {did_you_mean(column, columns)}"
            )
        if constraint.drivers and not unknown and not matching(constraint, market).any():
            column, value = next(iter(constraint.drivers.items()))
            hint = did_you_mean(str(value), dict.fromkeys(map(str, columns[column][:2000].tolist())))
            problems.warn(f"{where}.drivers", f"no driver matches {shown(constraint.drivers)}, so the sum is 0. {hint}")


def matching(constraint: Constraint, market: Market) -> Bools:
    columns, matching = _driver_columns(market), np.ones(len(market.drivers), bool)
    for column, wanted in constraint.drivers.items():
        values = columns[column]
        if values.dtype == object:
            matching &= values == (
                f"{wanted:.15g}" if isinstance(wanted, float) else shown(wanted) if isinstance(wanted, bool) else wanted
            )
        else:
            matching &= values == _as_number(wanted)
    return matching


def _as_number(value: str | float) -> float:
    """Numeric columns hold yes and no as 1 and 0."""
    try:
        return float({"yes": 1, "true": 1, "no": 0, "false": 0}.get(str(value).casefold(), value))
    except ValueError:
        return np.nan


def _driver_columns(market: Market) -> dict[str, NDArray[Any]]:
    drivers = market.drivers
    first_trip = np.searchsorted(market.trips.driver, np.arange(len(drivers)))
    return {
        "id": drivers.ids.written[drivers.ids.row],
        "class": drivers.class_name,
        "value_of_time": drivers.value_of_time,
        "cost_per_distance": drivers.cost_per_distance,
        **{name: getattr(market.trips, name)[first_trip] for name in ("start", *BundleRules.model_fields)},
        **drivers.attributes,
    }

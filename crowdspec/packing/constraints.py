"""What a spec's `[[constraints]]` count."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats
from crowdspec.base.errors import Problems, did_you_mean
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.spec.messages import shown
from crowdspec.spec.sections import BundleRules, Constraint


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
    return np.where(np.append(_matching(constraint, market), False)[bundles.driver], amounts, 0.0)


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
        if constraint.drivers and not unknown and not _matching(constraint, market).any():
            column, value = next(iter(constraint.drivers.items()))
            hint = did_you_mean(str(value), dict.fromkeys(map(str, columns[column][:2000].tolist())))
            problems.warn(f"{where}.drivers", f"no driver matches {shown(constraint.drivers)}, so the sum is 0. {hint}")


def _matching(constraint: Constraint, market: Market) -> Bools:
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

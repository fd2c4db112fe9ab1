"""Runs a mechanism, holds its answer against the spec, and adds what only the engine knows."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from crowdspec.base.errors import InputError, listed
from crowdspec.design.mechanism import Mechanism
from crowdspec.market.earnings import Earnings
from crowdspec.market.market import Market
from crowdspec.market.prices import ShadowPrices
from crowdspec.market.side_model import SLACK, Measure
from crowdspec.outcome.allocation import Allocation, Objective
from crowdspec.packing.record import Record, record_of
from crowdspec.packing.sides import Rows
from crowdspec.run import Run

if TYPE_CHECKING:
    import xarray as xr

DECIMALS = 9
"""Of a shadow price. The digits after them are the solver's rounding."""


@dataclass(frozen=True, eq=False)
class Allocated:
    allocation: Allocation
    """Under the user's own objective, if there is one."""
    market: Market
    record: Record | None
    """None if the mechanism did not take its answer from the engine."""

    def variables(self) -> dict[str, xr.DataArray]:
        """Those of the labelled model, if there is one."""
        sides, record = self.market.sides, self.record
        if sides.read is None or record is None:
            return {}
        own = Rows.of(self.market).settle(sides.sums(record.bundles, record.worth, record.pay))[1]
        return sides.read(self.allocation.bundles, record.worth, self.allocation.pay, own)

    def with_details(self) -> Allocation:
        """With the shadow prices and the user's variables, which only a result needs."""
        allocation, market = self.allocation, self.market
        find = allocation.shadow_prices or (self.record.prices if self.record else None)
        prices = find() if find else None
        details: dict[str, Any] = {"shadow_prices": _by_id(market, prices) if prices and prices.converged else None}
        if len(market.sides.own):
            from crowdspec.design.labelled import own_values

            details["variables"] = own_values(self.variables())
        return dataclasses.replace(allocation, details=details | allocation.details)


def allocated(mechanism: Mechanism, market: Market, run: Run) -> Allocated:
    """Refuses an answer that could not be carried out, or that breaks or ignores a rule."""
    records: list[Record] = []
    run.records = records
    try:
        with run.watching_compilation():
            allocation = mechanism.solve(market, run)
    finally:
        run.records = None
    bundles, sides = allocation.bundles, market.sides
    for what, used in (("task", bundles.tasks.values), ("driver", bundles.driver[bundles.driver >= 0])):
        if np.bincount(used, minlength=1).max() > 1:
            raise RuntimeError(f"the mechanism {mechanism.kind!r} used a {what} twice")
    if len(allocation.pay) != len(bundles) or not np.isfinite(allocation.pay).all():
        raise RuntimeError(f"the mechanism {mechanism.kind!r} did not give each bundle a finite pay")
    where, record = market.where("mechanism.kind"), record_of(records, bundles) if records else None
    if broken := broken_row(market, allocation):
        raise InputError.at(where, f"{mechanism.kind} broke {broken}. Choose another mechanism, or mend its plugin.")
    if underpaid := underpayment(market, allocation):
        raise InputError.at(where, f"{mechanism.kind} {underpaid}. Choose another mechanism, or mend its plugin.")
    is_soft = np.isfinite(sides.rows.penalty)
    if record is None and (unheeded := [*sides.sources, *dict.fromkeys(sides.rows.rule[is_soft].tolist())]):
        raise InputError.at(
            where,
            f"{mechanism.kind} does not use the engine, so it cannot heed {listed(unheeded)}. Change one of them.",
        )
    if record is None and (plugins := run.registry.model_extenders):
        run.warn(
            f"plugin {listed(plugins)}",
            f"adds to a model that {mechanism.kind} does not solve, so it has no effect here.",
        )
    if record and is_soft.any():
        penalty = market.penalty(bundles, allocation.pay)
        allocation = dataclasses.replace(allocation, summary=allocation.summary | {"penalty": penalty})
    if record and (sides.objective or record.hook_changes_objective):
        sign = -1 if sides.is_minimised else 1
        # A mechanism gives no bound where it let the engine see only some of the bundles.
        is_bounded = math.isfinite(record.bound) and allocation.objective.bound is not None
        bound = sign * record.bound + 0.0 if is_bounded else None
        objective = Objective(sides.objective or "plugin_objective", sign * record.value + 0.0, bound)
        allocation = dataclasses.replace(allocation, objective=objective)
    return Allocated(allocation, market, record)


def broken_row(market: Market, allocation: Allocation) -> str | None:
    """In words, the first hard limit that the allocation breaks, of those that it alone decides."""
    sides, rows = market.sides, market.sides.rows
    if not len(rows):
        return None
    sums = sides.sums(allocation.bundles, np.zeros(len(allocation.pay)), allocation.pay)
    is_broken = np.isinf(rows.penalty) & ~(rows.missed(sums) <= SLACK * np.maximum(1.0, np.abs(sums)))
    for row in np.flatnonzero(is_broken & ~sides.rows_with(Measure.SAVING, Measure.OWN)).tolist():
        return rows.name(row) + f" ({rows.words[row]})" * bool(rows.words[row]) + f": the sum is {sums[row]:.6g}"
    return None


def underpayment(market: Market, allocation: Allocation) -> str | None:
    """In words, how the allocation breaks a pay rule, or keeps it from being applied."""
    bundles, guarantee = allocation.bundles, market.pay.guarantee
    # A day works its top-ups out at the end, from the routes that were driven.
    if guarantee and market.round is None and "top_up" not in allocation.summary:
        top_up = Earnings.of(market, bundles, allocation.pay, allocation.accepted).top_up
        if np.isnan(top_up).any():
            return "gave bundles with no route, so pay.guarantee cannot count their time"
    if market.pay.minimum:
        # An anonymous driver's route is the mechanism's to price.
        least = np.where(bundles.driver < 0, market.pay.minimum.per_bundle, market.minimum_pay(bundles))
        for row in np.flatnonzero(~(allocation.pay >= least - SLACK)).tolist():
            return f"pays {allocation.pay[row]:.6g} for a bundle whose pay.minimum is {least[row]:.6g}"
    return None


def _by_id(market: Market, prices: ShadowPrices) -> dict[str, Any]:
    def table(names: list[str], values: Any) -> dict[str, float]:
        return dict(zip(names, (np.round(values, DECIMALS) + 0.0).tolist(), strict=True))

    sides = market.sides
    sign, rows = -1 if sides.is_minimised else 1, dict.fromkeys(map(sides.rows.name, range(len(sides.rows))), 0.0)
    rows |= prices.constraints
    return {
        "of": "linear relaxation",
        "tasks": table(market.tasks.ids.names(), sign * prices.tasks),
        "drivers": table(market.drivers.ids.names() if len(prices.drivers) else [], sign * prices.drivers),
        "constraints": table(list(rows), sign * np.array(list(rows.values()))),
    }

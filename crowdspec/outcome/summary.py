"""The headline figures of an allocation."""

import math

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import Bundles
from crowdspec.market.earnings import Earnings
from crowdspec.market.market import Market
from crowdspec.routing.delay import delay_cost, deliveries


def summarise(
    market: Market,
    bundles: Bundles,
    pay: Floats,
    accepted: Floats,
    outsource_cost: Floats | None = None,
    known: dict[str, float] | None = None,
) -> dict[str, float]:
    """Expected values, where each bundle is carried with probability `accepted`. Figures in `known` are kept."""
    known = known or {}
    fees = market.tasks.outsource_cost if outsource_cost is None else outsource_cost
    carried = np.zeros(len(market.tasks))
    carried[bundles.tasks.values] = accepted[bundles.tasks.owners]
    left = carried < 1
    figures: dict[str, float] = {}

    def record(name: str, value: float) -> float:
        figures[name] = float(known.get(name, value))
        return figures[name]

    crowd_pay = record("crowd_pay", math.fsum(pay * accepted))
    outsourcing_cost = record("outsourcing_cost", math.fsum(fees[left] * (1 - carried[left])))
    work = {} if "delivery_time_mean" in known else work_figures(market, bundles, pay, accepted)
    top_up = record("top_up", work.get("top_up", 0.0)) if market.pay.guarantee else 0.0
    platform_cost = record("platform_cost", crowd_pay + top_up + outsourcing_cost)
    revenue = record("revenue", math.fsum(np.where(np.isnan(market.tasks.fare), fees, market.tasks.fare)))
    record("profit", revenue - platform_cost)
    record("savings", math.fsum(fees) - platform_cost)
    record("tasks_by_crowd", carried.sum())
    named = bundles.driver[bundles.driver >= 0]
    record("drivers_used", accepted.sum() - np.maximum(np.bincount(named) - 1, 0).sum())
    return figures | work | {name: float(value) for name, value in known.items()}


def work_figures(market: Market, bundles: Bundles, pay: Floats, accepted: Floats) -> dict[str, float]:
    """The top-up, the cost of delay, delivery times and hourly pay, where each bundle is carried with its chance.

    A figure that nothing carried can give is NaN. Without routes there is at most a top-up.
    """
    is_routed = market.bids is None and bool((bundles.trip >= 0).all())
    if not (is_routed or market.pay.guarantee):
        return {}
    earnings = Earnings.of(market, bundles, pay, accepted)
    figures = {"top_up": math.fsum(earnings.expected_top_up)} if market.pay.guarantee else {}
    if not is_routed:
        return figures
    if market.service.delay_cost:
        figures["delay_cost"] = math.fsum(accepted * delay_cost(market, bundles))
    route, task, served = deliveries(market, bundles)
    is_carried, target = accepted[route] > 0, market.service.target
    minutes, weight = (served - market.tasks.known_since[task])[is_carried], accepted[route][is_carried]
    works = (earnings.chance > 0) & (earnings.minutes > 0)
    hourly = 60 * (earnings.pay + earnings.top_up)[works] / earnings.minutes[works]
    return figures | {
        "delivery_time_mean": _mean(minutes, weight),
        "delivery_time_p90": _quantile(minutes, weight, 0.9),
        "on_time_share": math.nan if target is None else _mean((minutes <= target + TOLERANCE).astype(float), weight),
        "lowest_hourly_pay": float(hourly.min()) if len(hourly) else math.nan,
        "pay_gini": _gini(hourly, earnings.chance[works]),
    }


def _mean(values: Floats, weight: Floats) -> float:
    return float(np.average(values, weights=weight)) if len(values) else math.nan


def _quantile(values: Floats, weight: Floats, share: float) -> float:
    """With equal weights, this interpolates as NumPy's does."""
    if not len(values):
        return math.nan
    order = np.argsort(values, kind="stable")
    middles = np.cumsum(weight[order]) - weight[order] / 2
    return float(np.interp(middles[0] + share * (middles[-1] - middles[0]), middles, values[order]))


def _gini(values: Floats, weight: Floats) -> float:
    """Half the mean difference between two draws, over the mean."""
    if not len(values) or not (total := values @ weight) > 0:
        return math.nan
    order = np.argsort(values, kind="stable")
    below = (np.cumsum(weight[order]) - weight[order] / 2) / weight.sum()
    return max(0.0, float((values * weight)[order] @ (2 * below - 1) / total))

"""From the chosen bundles to the result."""

import math
from typing import Any

import numpy as np

from crowdspec.mechanisms.posted_price.choosing import PostedChoice
from crowdspec.mechanisms.posted_price.crowd import Alone, Crowd
from crowdspec.mechanisms.posted_price.days import Audience, Simulated, anonymous_work, simulate
from crowdspec.mechanisms.posted_price.pricing import PriceSetter, unassigned
from crowdspec.mechanisms.posted_price.routes import PostedRoutes
from crowdspec.plugin import Allocation, Floats, Market, Objective, Reason, Run, Texts, routes_of

_LONG_WAIT = 120


def posted(pricer: PriceSetter, choice: PostedChoice, run: Run) -> Allocation:
    crowd, routes = pricer.crowd, choice.posted.routes
    anonymous, timetable = crowd.drive(routes)
    bundles, terms = unassigned(timetable.bundles), pricer.terms(anonymous, timetable.bundles)
    prices = pricer.ladder.prices(terms, choice.posted.opening)
    taken_in = terms.taken_in(prices)
    accepted, pay = np.minimum(taken_in.sum(axis=0), 1.0), (taken_in * prices).sum(axis=0)

    fees = pricer.fees_alone.copy()
    unposted = math.fsum(np.delete(fees, routes.tasks.values))
    if pricer.options.fallback_factor is not None:
        fees[routes.tasks.values] = (terms.courier_fee / routes.tasks.sizes)[routes.tasks.owners]
    details: dict[str, Any] = {"figures": "exact", "every_bundle_considered": choice.every_bundle}
    delay, work = accepted * terms.delay, {}
    if not crowd.has_drivers:
        work = anonymous_work(anonymous, timetable.bundles, prices, taken_in)
    elif crowd.market.round is None:  # in a round, the day itself shows who takes what
        simulated = simulate(crowd.market, Audience.of(crowd.market, bundles, run), prices, terms.courier_fee, run)
        accepted, pay, delay, work = simulated.accepted, simulated.pay, simulated.delay, simulated.work
        details |= _label_as_simulated(crowd, simulated, run)
        details["anonymous_expected_cost"] = unposted + math.fsum(terms.courier_fee - terms.saving(prices))
    expected_cost = pay + (1 - accepted) * terms.courier_fee
    value = unposted + math.fsum(expected_cost + delay) + crowd.market.penalty(bundles, choice.posted.opening)
    details["bundles_left_share"] = 1 - accepted.mean() if len(routes) else None
    details["tasks_left_share"] = 1 - (accepted @ routes.tasks.sizes) / len(fees) if len(fees) else None

    least = value if choice.proved else min(math.fsum(pricer.fees_alone) - choice.bound, value)
    _warn_of_waiting(crowd, routes, anonymous.trips.start, run)
    return Allocation(
        bundles,
        choice.posted.opening,
        Objective("expected_cost", value, least if math.isfinite(choice.bound) else None),
        status="optimal" if choice.proved else "feasible",
        accept_probability=accepted,
        cost=anonymous.cost(timetable.bundles),
        columns={
            "prices": prices.T,
            "courier_fee": terms.courier_fee,
            "expected_cost": expected_cost,
            "route": lambda: routes_of(anonymous, timetable.bundles),
        },
        reasons=_reasons(crowd, pricer.alone, choice.reasons),
        outsource_cost=fees,
        summary={"crowd_pay": math.fsum(pay), **work},
        details=details,
        shadow_prices=choice.shadow_prices,
    )


def _label_as_simulated(crowd: Crowd, simulated: Simulated, run: Run) -> dict[str, Any]:
    run.warn(
        crowd.market.where("agents.drivers"),
        f"with a table of drivers the figures are simulated: means of {simulated.days} days, with a standard error of "
        f"{simulated.standard_error:.3g} on the expected cost.",
    )
    return {"figures": "simulated", "days": simulated.days, "standard_error": simulated.standard_error}


def _warn_of_waiting(crowd: Crowd, routes: PostedRoutes, start: Floats, run: Run) -> None:
    """Windows in clock times with no `ready` would have the driver paid from midnight."""
    tasks = crowd.market.tasks.take(routes.first)
    idle = np.isinf(tasks.ready) & (tasks.earliest > start + routes.lengths(crowd.market)[0] + _LONG_WAIT)
    if idle.any() and crowd.anonymous.drivers.value_of_time[0] > 0:
        run.warn(
            crowd.market.where("tasks.earliest"),
            f"in {idle.sum():,} of the bundles the driver sets out at minute {start[idle].min():g} and waits over "
            f"{_LONG_WAIT} minutes, which the price pays for. Give the tasks a `ready` time to start later.",
        )


def _reasons(crowd: Crowd, alone: Alone, reasons: Texts) -> Texts:
    """The general reasons, in words that suit a market with no named drivers."""
    lost, worded = "it lost to a better use of the tasks that could share its route", reasons.copy()
    is_lost = np.isin(reasons, [Reason.LOST.value, Reason.CONSTRAINED.value])
    worded[is_lost] = f"{lost}, or to the constraints" if crowd.market.constraints else lost
    if not crowd.has_drivers:
        worded = np.where(reasons == Reason.UNREACHABLE.value, _broken_rules(crowd, alone), worded)
    return worded


def _broken_rules(crowd: Crowd, alone: Alone) -> Texts:
    """For each task that cannot be carried alone, the first thing in the way."""
    tasks, rules, timetable = crowd.market.tasks, crowd.anonymous.trips, crowd.drive(alone.home)[1]
    time, distance = timetable.bundles.detour_time, timetable.bundles.detour_distance
    faults = {
        "its drop-off cannot be reached from its pickup point": ~np.isfinite(time + distance),
        "its load is over bundles.capacity": tasks.load > rules.capacity + Market.TOLERANCE,
        "one of its loads is over bundles.capacity": (tasks.loads > rules.capacities + Market.TOLERANCE).any(axis=1),
        "it cannot be collected by its pickup_latest": timetable.served[::2] > tasks.pickup_latest + Market.TOLERANCE,
        "it cannot be delivered by its latest time": timetable.served[1::2] > tasks.latest + Market.TOLERANCE,
        "its trip alone is over bundles.max_detour_time": time > rules.max_detour_time + Market.TOLERANCE,
        "its trip alone is over bundles.max_detour_distance": distance > rules.max_detour_distance + Market.TOLERANCE,
        "its trip alone is over bundles.max_drive_time": np.ones(len(tasks), bool),
    }
    return np.array([f"it fits no route: {fault}" for fault in faults], object)[np.argmax([*faults.values()], axis=0)]

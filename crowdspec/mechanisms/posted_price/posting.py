"""From the chosen bundles to the result."""

import math
from typing import Any

import numpy as np

from crowdspec.base.arrays import Floats, Texts
from crowdspec.base.limits import TOLERANCE
from crowdspec.mechanisms.posted_price.choosing import Choice
from crowdspec.mechanisms.posted_price.crowd import Alone, Crowd
from crowdspec.mechanisms.posted_price.days import Audience, Simulated, simulate
from crowdspec.mechanisms.posted_price.pricing import Pricer
from crowdspec.mechanisms.posted_price.routes import Routes
from crowdspec.outcome.allocation import Allocation, Objective
from crowdspec.outcome.rows import routes_of
from crowdspec.packing.reasons import Reason
from crowdspec.run import Run

_LONG_WAIT = 120


def posted(pricer: Pricer, alone: Alone, choice: Choice, run: Run) -> Allocation:
    crowd, priced = pricer.crowd, choice.posted
    routes, bundles = priced.routes, priced.bundles()
    terms, _ = pricer.terms(routes)
    prices = pricer.ladder.prices(terms, priced.opening)
    taken_in = terms.taken_in(prices)
    accepted, pay = np.minimum(taken_in.sum(axis=0), 1.0), (taken_in * prices).sum(axis=0)

    fees = pricer.fees_alone(alone).copy()
    unposted = math.fsum(np.delete(fees, routes.tasks.values))
    if pricer.options.fallback_factor is not None:
        fees[routes.tasks.values] = (terms.fee / routes.tasks.sizes)[routes.tasks.owners]
    details: dict[str, Any] = {"figures": "exact", "every_bundle_considered": choice.every_bundle}
    if crowd.has_drivers:
        simulated = simulate(crowd.market, Audience.of(crowd.market, bundles, run), prices, terms.fee, run)
        accepted, pay = simulated.accepted, simulated.pay
        details |= _label_as_simulated(crowd, simulated, run)
        details["anonymous_expected_cost"] = unposted + math.fsum(priced.expected_cost)
    expected_cost = pay + (1 - accepted) * terms.fee
    value = unposted + math.fsum(expected_cost)
    details["bundles_left_share"] = 1 - accepted.mean() if len(routes) else None
    details["tasks_left_share"] = 1 - (accepted @ routes.tasks.sizes) / len(fees) if len(fees) else None

    bound = None if choice.bound is None else value if choice.proved else min(choice.bound, value)
    anonymous, timetable = crowd.drive(routes)
    _warn_of_waiting(crowd, routes, anonymous.trips.start, run)
    return Allocation(
        bundles,
        priced.opening,
        Objective("expected_cost", value, bound),
        status="optimal" if choice.proved else "feasible",
        accept_probability=accepted,
        cost=priced.cost,
        columns={
            "prices": prices.T,
            "courier_fee": terms.fee,
            "expected_cost": expected_cost,
            "route": lambda: routes_of(anonymous, timetable.bundles),
        },
        reasons=_reasons(crowd, alone, choice),
        outsource_cost=fees,
        summary={"crowd_pay": math.fsum(pay)},
        details=details,
    )


def _label_as_simulated(crowd: Crowd, simulated: Simulated, run: Run) -> dict[str, Any]:
    run.warn(
        crowd.market.where("agents.drivers"),
        f"with a table of drivers the figures are simulated: means of {simulated.days} days, with a standard error of "
        f"{simulated.standard_error:.3g} on the expected cost.",
    )
    return {"figures": "simulated", "days": simulated.days, "standard_error": simulated.standard_error}


def _warn_of_waiting(crowd: Crowd, routes: Routes, start: Floats, run: Run) -> None:
    """Windows in clock times with no `ready` would have the driver paid from midnight."""
    tasks = crowd.market.tasks.take(routes.first)
    idle = np.isinf(tasks.ready) & (tasks.earliest > start + routes.lengths(crowd.market)[0] + _LONG_WAIT)
    if idle.any() and crowd.anonymous.drivers.value_of_time[0] > 0:
        run.warn(
            crowd.market.where("tasks.earliest"),
            f"in {idle.sum():,} of the bundles the driver sets out at minute {start[idle].min():g} and waits over "
            f"{_LONG_WAIT} minutes, which the price pays for. Give the tasks a `ready` time to start later.",
        )


def _reasons(crowd: Crowd, alone: Alone, choice: Choice) -> Texts:
    reasons = (
        np.full(len(alone.fits), Reason.UNREACHABLE.value, object) if crowd.has_drivers else _broken_rules(crowd, alone)
    )
    reasons[choice.considered] = Reason.TOO_DEAR.value
    lost = "it lost to a better use of the tasks that could share its route"
    reasons[choice.worthwhile] = f"{lost}, or to the constraints" if crowd.market.constraints else lost
    return reasons


def _broken_rules(crowd: Crowd, alone: Alone) -> Texts:
    """For each task that cannot be carried alone, the first thing in the way."""
    tasks, rules, timetable = crowd.market.tasks, crowd.anonymous.trips, crowd.drive(alone.home)[1]
    time, distance = timetable.bundles.detour_time, timetable.bundles.detour_distance
    faults = {
        "its drop-off cannot be reached from its pickup point": ~np.isfinite(time + distance),
        "its load is over bundles.capacity": tasks.load > rules.capacity + TOLERANCE,
        "it cannot be delivered by its latest time": timetable.served[1::2] > tasks.latest + TOLERANCE,
        "its trip alone is over bundles.max_detour_time": time > rules.max_detour_time + TOLERANCE,
        "its trip alone is over bundles.max_detour_distance": distance > rules.max_detour_distance + TOLERANCE,
        "its trip alone is over bundles.max_drive_time": np.ones(len(tasks), bool),
    }
    return np.array([f"it fits no route: {fault}" for fault in faults], object)[np.argmax([*faults.values()], axis=0)]

"""The money of a plan: what is expected beforehand, and what changes hands on one day."""

import math

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.mechanisms.tariff.cancellation import LatePickups
from crowdspec.mechanisms.tariff.fleet import fleet_objective
from crowdspec.mechanisms.tariff.plan import Plan
from crowdspec.mechanisms.tariff.terms import Terms
from crowdspec.outcome.allocation import Allocation, Objective, Realised
from crowdspec.outcome.summary import summarise


def allocation_of(terms: Terms, plan: Plan) -> Allocation:
    order = np.argsort(plan.bundles.driver, kind="stable")
    bundles = plan.bundles.take(order)
    quotes = terms.quote(bundles, None if plan.pay is None else plan.pay[order])
    if terms.fleet:
        objective = fleet_objective(terms, plan)
    else:
        bound = terms.profit_without_crowd + plan.bound
        objective = Objective(
            "profit", terms.profit_without_crowd + plan.score, bound if math.isfinite(bound) else None
        )
    loss, summary = np.zeros(len(bundles)), {}
    if terms.cancellation:
        late = terms.late_pickups(bundles)
        owed = late.owed()
        loss = late.by_bundle(late.chance * owed)
        summary = _after_cancelling(terms, late, quotes.pay, quotes.accepted, late.chance, owed)
    return Allocation(
        bundles,
        quotes.pay,
        objective,
        status="optimal" if plan.proved else "feasible",
        accept_probability=quotes.accepted,
        columns={"base_pay": quotes.base_pay, "bonus": quotes.pay - quotes.base_pay, "cancellation_loss": loss},
        reasons=plan.findings.reasons(),
        summary=summary,
    )


def with_cancellations(terms: Terms, accepted: Realised) -> Realised:
    """The day's accepted bundles, after the customers who were kept waiting have made up their minds."""
    market, bundles = terms.market, accepted.bundles
    late = terms.late_pickups(bundles)
    # A draw for every task, so that plans are compared on the same customers.
    patience, progress = market.random("cancellations").random((2, len(market.tasks)))[:, late.task]
    cancelled, owed = (patience < late.chance).astype(float), late.owed(progress)
    compensation = late.by_bundle(cancelled * owed)
    return Realised(
        bundles,
        accepted.pay - late.by_bundle(cancelled * terms.base_pay[late.task]) + compensation,
        accepted.reservation_pay * (1 - late.by_bundle(cancelled * late.share)) + compensation,
        _after_cancelling(terms, late, accepted.pay, np.ones(len(bundles)), cancelled, owed),
    )


def _after_cancelling(
    terms: Terms, late: LatePickups, pay: Floats, accepted: Floats, cancelled: Floats, owed: Floats
) -> dict[str, float]:
    """The figures that change when each late task is cancelled with the chance `cancelled`."""
    before = summarise(terms.market, late.bundles, pay, accepted)
    lost = accepted[late.bundle] * cancelled
    lost_fares = math.fsum(lost * terms.market.tasks.fare[late.task])
    extra_pay = math.fsum(lost * (owed - terms.base_pay[late.task]))
    return {
        "crowd_pay": before["crowd_pay"] + extra_pay,
        "revenue": before["revenue"] - lost_fares,
        # A lost fare counts against the savings, since the courier would have earned it.
        "savings": before["savings"] - extra_pay - lost_fares,
        "tasks_by_crowd": before["tasks_by_crowd"] - lost.sum(),
        "tasks_cancelled": lost.sum(),
    }

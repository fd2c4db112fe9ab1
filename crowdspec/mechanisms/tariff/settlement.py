"""The money of a plan: what is expected beforehand, and what changes hands on one day."""

import math

import numpy as np

from crowdspec.mechanisms.tariff.cancellation import LatePickups
from crowdspec.mechanisms.tariff.valuation import WHOLE_NUMBER_GAP, Terms
from crowdspec.plugin import Allocation, Floats, Objective, Realised, Reason, Selection, Texts

UNWILLING = "no driver is willing to take it for the pay"
UNPRICED = "it has no direct trip to be paid by"


def allocation_of(terms: Terms, selection: Selection, objective: str) -> Allocation:
    bundles, pay = selection.bundles, selection.pay
    assert pay is not None
    base_pay, accepted = terms.tariff(bundles), terms.market.reservation_pay(bundles).probability(pay)
    loss, summary = np.zeros(len(bundles)), {}
    if terms.cancellation:
        late = terms.late_pickups(bundles)
        owed = late.owed()
        loss = late.by_bundle(late.chance * owed)
        summary = _after_cancelling(terms, late, pay, accepted, late.chance, owed)
    value, bound, proved = selection.value, selection.bound, selection.proved
    is_known = math.isfinite(bound)
    if objective == "drivers":
        fewest = float(math.floor(WHOLE_NUMBER_GAP - bound)) if is_known else None
        result, proved = Objective("drivers", len(bundles), fewest), proved or fewest == len(bundles)
    else:
        offset = terms.profit_without_crowd
        result = Objective("profit", offset + value, offset + bound if is_known else None)
    return Allocation(
        bundles,
        pay,
        result,
        status="optimal" if proved else "feasible",
        accept_probability=accepted,
        columns={"base_pay": base_pay, "bonus": pay - base_pay, "cancellation_loss": loss},
        reasons=_reasons(terms, selection),
        summary=summary,
        shadow_prices=selection.shadow_prices if objective == "profit" else lambda: None,
    )


def _reasons(terms: Terms, selection: Selection) -> Texts:
    """The engine's reasons, in the tariff's words."""
    reasons = selection.reasons.copy()
    reasons[reasons == Reason.EXCLUDED.value] = UNWILLING
    is_beaten = (reasons == Reason.LOST.value) | (reasons == Reason.CONSTRAINED.value)
    reasons[is_beaten & (terms.margins <= 0)] = Reason.TOO_DEAR.value
    reasons[terms.unpriced] = UNPRICED
    return reasons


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
    market, bundles, lost = terms.market, late.bundles, accepted[late.bundle] * cancelled
    lost_fares = math.fsum(lost * market.tasks.fare[late.task])
    crowd_pay = math.fsum(accepted * pay) + math.fsum(lost * (owed - terms.base_pay[late.task]))
    return {
        "crowd_pay": crowd_pay,
        "revenue": math.fsum(market.tasks.fare) - lost_fares,
        # A lost fare counts against the savings, since the courier would have earned it.
        "savings": math.fsum(accepted * market.fees(bundles)) - crowd_pay - lost_fares,
        "tasks_by_crowd": math.fsum(accepted * bundles.tasks.sizes) - lost.sum(),
        "tasks_cancelled": lost.sum(),
    }

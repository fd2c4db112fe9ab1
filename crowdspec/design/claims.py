"""What is left of a mechanism's promises under the pay rules, and over a day."""

import numpy as np

from crowdspec.design.mechanism import Mechanism
from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Claim
from crowdspec.run import Run

_OF_LIES = ("truthful", "bounded_gain")
_CARRIED_OVER = ("individually_rational", "nonnegative_pay")


def claims_of(mechanism: Mechanism, market: Market, run: Run) -> list[Claim]:
    """A mechanism need not know of these rules, so it is here that they void its claims."""
    claims = mechanism.claims(market, run)
    if market.schedule:
        lie = Claim("truthful", False, "a driver may gain by losing one round on purpose, to win a later one")
        others = "it holds for a round, and is not promised for a day"
        kept = [
            claim if claim.name in _CARRIED_OVER or not claim.claimed else Claim(claim.name, False, others)
            for claim in claims
        ]
        return [lie, *(claim for claim in kept if claim.name != lie.name)]
    doubts = _doubts(market)
    return [
        Claim(claim.name, False, doubts[claim.name]) if claim.claimed and claim.name in doubts else claim
        for claim in claims
    ]


def _doubts(market: Market) -> dict[str, str]:
    doubts: dict[str, str] = {}
    if market.service.delay_cost:
        doubts["bounded_loss"] = "the cost of delay is no part of the saving that it bounds"
        doubts["bounded_gain"] = "the bound leaves out the cost of delay"
        if _has_choice_of_routes(market):
            doubts["truthful"] = "a driver's stated rates choose its route, and so its delay"
    if market.pay.minimum and _can_steer(market):
        reason = "a driver may gain by steering towards the bundle whose minimum pay is furthest above its cost"
        doubts["truthful"] = reason
    if market.pay.minimum:
        doubts["bounded_loss"] = "bids below the minimum pay all look alike"
        doubts["bounded_gain"] = "the bound leaves out the minimum pay"
    if (guarantee := market.pay.guarantee) and (guarantee.per_hour or guarantee.per_distance):
        doubts |= dict.fromkeys([*_OF_LIES, "bounded_loss"], "a top-up makes a driver's earnings differ from its pay")
        doubts["budget_balanced"] = "a top-up is paid whatever the fares"
    return doubts


def _has_choice_of_routes(market: Market) -> bool:
    several = len(market.tasks) > 1 and market.trips.max_tasks.max(initial=0) > 1
    return bool(several or len(market.trips) > len(market.drivers) or (market.tasks.held_at.sum(axis=1) > 1).any())


def _can_steer(market: Market) -> bool:
    """Not if the minimum is below every cost, nor if no driver has two bundles or routes to choose between."""
    minimum, trips, drivers = market.pay.minimum, market.trips, market.drivers
    assert minimum is not None
    if (bids := market.bids) is not None:
        has_choice = np.bincount(bids.bundles.driver, minlength=1)[bids.bundles.driver] > 1
        return bool((has_choice & (bids.amount < minimum.per_bundle)).any())
    if len(market.tasks) <= 1 and not _has_choice_of_routes(market):
        return False
    is_all_detour = (trips.destination < 0).all() and not trips.baseline_time.any()
    is_below = (drivers.value_of_time >= minimum.per_hour) & (drivers.cost_per_distance >= minimum.per_distance)
    is_idle = not minimum.follows_route or (market.acceptance.kind == "threshold" and is_all_detour and is_below.all())
    return bool(minimum.per_bundle or not is_idle)

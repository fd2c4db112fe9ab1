"""Bounds the expected gain on a bundle whose pay is fixed by a rule, and may be refused.

That gain, chance × margin, is 1/k of what the same pay would gain on a bundle worth pay + k × margin. So 1/k of the
best personal offer for such a bundle is a bound, for any k above 0 and up to 1, which keeps that worth from falling
below 0. With k = 1, a large bundle that its driver would refuse looks as good as if its pay could be raised, and
pricing must try vast numbers of such bundles.
"""

import numpy as np

from crowdspec.plugin import Envelope, Floats, Linear, Market, PayBound

_TIGHT_AT = 0.7
"""The chance of acceptance at which the bound is made tight. Near 1, the margin itself is a tight bound."""
_FULL_BUNDLE = 8
_LEAST_SHARE = 0.02


def fixed_pay_envelope(market: Market, base_pay: Floats, margins: Floats, pay_price: Floats | float) -> Envelope:
    """`margins` are what each task gains at its base pay. A bundle's pay is raised to any minimum."""
    bound = market.acceptance.pay_bound(market)
    k = _margin_share(market, bound, base_pay, margins)
    at_base = bound.offers(market, Linear.total(base_pay) + Linear.total(margins) * k, k * pay_price)
    # A bundle that is paid a minimum has no more chance than at the upper bound on it, and no more margin than before.
    gains = Linear.total(np.maximum(margins, 0.0)) * k
    raised = [piece for pay in _minimums(market) for piece in bound.offers(market, pay + gains).pieces]
    return Envelope([piece * (1 / k) for piece in (*at_base.pieces, *raised)], loose=at_base.loose)


def _minimums(market: Market) -> list[Linear]:
    """An upper bound on each part of `[pay.minimum]`. A driver is engaged for no more than its whole route."""
    if (rule := market.pay.minimum) is None:
        return []
    trips, per_minute, baseline = market.trips, rule.per_hour / 60, np.zeros(len(market.drivers))
    np.maximum.at(
        baseline, trips.driver, per_minute * trips.baseline_time + rule.per_distance * trips.baseline_distance
    )
    by_route = [Linear(baseline, per_minute, rule.per_distance)] if rule.follows_route else []
    return [Linear(rule.per_bundle), *by_route] if rule.per_bundle else by_route


def _margin_share(market: Market, bound: PayBound, base_pay: Floats, margins: Floats) -> Floats | float:
    """The k, for each driver, at which a full bundle's pay is about its best offer: k × margin = F / F′."""
    if not (bound.spread and bound.standard and (gains := margins > 0).any()):
        return 1.0
    low, high = bound.standard(np.array([_TIGHT_AT - 0.01, _TIGHT_AT + 0.01]))
    if np.all(bound.spread.constant):
        fitting = market.trips.capacity / max(market.tasks.load.mean(), Market.TOLERANCE)
        size = np.clip(np.minimum(fitting, market.trips.max_tasks), 1, _FULL_BUNDLE).max(initial=1.0)
        spread_a_task = bound.spread.constant / size
    elif bound.location is None and high > 0:  # reservation pay is then a multiple of the spread
        spread_a_task = base_pay[gains].mean() / high
    else:
        return 1.0
    return np.clip(_TIGHT_AT * (high - low) / 0.02 * spread_a_task / margins[gains].mean(), _LEAST_SHARE, 1.0)

"""Linear upper bounds on the worth of a posted bundle, with which the engine prunes its search.

Any one ladder saves an amount that is linear in the courier's fee. The saving of the best ladder is therefore convex
in the fee, and lies under its chords.
"""

import numpy as np

from crowdspec.mechanisms.posted_price.ladder import Ladder, Opening, PayTerms
from crowdspec.mechanisms.posted_price.pricing import PriceSetter
from crowdspec.plugin import Bundles, Envelope, Floats, Linear, Market, Ragged

# Under these models reservation pay is a multiple of the cost, so a bundle that costs 1 tells the prices of all.
_PROPORTIONAL = ("normal", "threshold")
_CHORDS = 10
# Where the saving is sampled: fees in units of the cost, or of the spread of reservation pay.
_FEES = np.append(0.0, np.geomspace(0.02, 200.0, 150))
_CHANCES = 1 / (1 + np.exp(-np.arange(-18.0, 14.0, 0.02)))
_ROUNDING = 1e-12


def worth_envelope(pricer: PriceSetter, market: Market) -> Envelope:
    """For a market whose drivers are copies of the anonymous one."""
    options, cost, fees = pricer.options, market.linear_cost(), Linear.total(pricer.fees_alone)
    factor, least = options.fallback_factor, options.min_pay_factor
    if market.pay.minimum or market.service.delay_cost:
        # A raised price may be a better one than the options would give, so only the least pay bounds the saving.
        unposted = Linear() if factor is None else fees - cost * factor
        return Envelope([fees - cost * least, unposted], loose=True)
    if market.acceptance.kind in _PROPORTIONAL:
        if factor is not None:
            [saving] = _unit_saving(pricer, pricer.ladder, options.opening, np.full(1, factor))
            return Envelope([fees - cost * (factor - saving)])
        # The saving under these openings need not be convex, but it is never above that of the best ladder.
        is_myopic = options.opening == "one_round" and options.rounds > 1
        is_relaxed = is_myopic or (pricer.certain and options.opening != "base")
        ladder = Ladder(options.rounds, "optimal") if is_relaxed else pricer.ladder
        fee = np.union1d(_FEES, [1.0, least])
        saving = _unit_saving(pricer, ladder, "optimal" if is_relaxed else options.opening, fee)
        return Envelope([fees * slope + cost * height for slope, height in _chords(fee, saving)], loose=is_myopic)

    bound, courier = market.acceptance.pay_bound(market), fees if factor is None else cost * factor
    if bound.spread and bound.standard:
        margin, fee = courier - (bound.location or Linear()), np.union1d(-_FEES, _FEES)
        saving = _standard_saving(bound.standard(_CHANCES), options.rounds, fee)
        lines = [(0.0, saving[0]), *_chords(fee, saving)]
        # A round whose chance is below all that were sampled saves at most that share of the courier's fee.
        savings = [margin * a + bound.spread * b + courier * (options.rounds * _CHANCES[0]) for a, b in lines]
    else:
        savings = [courier - (bound.location or cost * least), Linear()]
    if factor is None:
        return Envelope(savings, loose=True)
    return Envelope([fees - courier + saving for saving in savings], cap=fees - cost * least, loose=True)


def _unit_saving(pricer: PriceSetter, ladder: Ladder, rule: Opening, fee: Floats) -> Floats:
    """The expected saving on a bundle that costs 1, at each of these fees."""
    market, options, ones = pricer.crowd.anonymous, pricer.options, np.ones(len(fee))
    unit = ones / pricer.crowd.cost_of(ones, ones)
    bundles = Bundles.unrouted(np.zeros(len(fee), np.int32), Ragged.empty(len(fee)))
    reservation = market.reservation_pay(bundles.replace(detour_time=unit, detour_distance=unit))
    terms = PayTerms(reservation, options.min_pay_factor * ones, options.max_pay_factor * ones, fee)
    return terms.saving(ladder.prices(terms, ladder.opening(terms, rule, certain=pricer.certain)))


def _standard_saving(pay: Floats, rounds: int, fee: Floats) -> Floats:
    """Backward induction with no limits on pay. Each sampled `pay` is credited with the chance of the next."""
    chance, saving = np.append(_CHANCES[1:], 1.0), np.zeros(len(fee))
    for _ in range(rounds):
        saving += (chance * ((fee - saving)[:, None] - pay)).max(axis=1, initial=0.0)
    return saving


def _chords(fee: Floats, saving: Floats) -> list[tuple[float, float]]:
    """Slopes and intercepts of lines whose maximum is above a convex saving, from the first fee on."""
    knots = [0, len(fee) - 1]
    while len(knots) <= _CHORDS:
        error = (np.interp(fee, fee[knots], saving[knots]) - saving) / (1 + np.abs(fee))
        if error.max() <= _ROUNDING:
            break
        knots = sorted([*knots, int(error.argmax())])
    slopes = np.diff(saving[knots]) / np.diff(fee[knots])
    # Past the last fee, the saving rises no faster than the fee does.
    slopes = slopes if slopes[-1] >= 1 - _ROUNDING else np.append(slopes, 1.0)
    return [(slope, saving[knot] - slope * fee[knot]) for slope, knot in zip(slopes, knots, strict=False)]

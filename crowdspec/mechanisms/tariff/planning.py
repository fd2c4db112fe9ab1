"""Gives the engine a plan to beat and a bound, which under a tariff often meet.

A bundle's worth hardly depends on its driver, so the models have vast numbers of equal solutions. Their linear programs
are slow, while a plan that carries all of the best tasks is usually easy to find, and is optimal on sight.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from crowdspec.mechanisms.tariff.exchange import exchange
from crowdspec.mechanisms.tariff.matching import best_matching, is_closed
from crowdspec.mechanisms.tariff.pairings import list_pairings
from crowdspec.mechanisms.tariff.valuation import Profit, TariffValuation
from crowdspec.plugin import (
    Bools,
    Bundles,
    Floats,
    Ints,
    Reason,
    Run,
    Selection,
    ShadowPrices,
    is_unconstrained,
    select,
)

_MATCHING_SHARE = 0.5
_EXCHANGE_SHARE = 0.3
"""Of the time that is left, where the engine is still to come."""
_TARGET_TOLERANCE = 1e-7
"""Local search stops this near to the bound, which is well within what counts as meeting it."""


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What is known of the market without its constraints."""

    plan: Bundles
    value: float
    bound: float
    final: Selection | None = None
    """The answer, where no driver may carry two tasks and the matching has therefore settled it."""
    prices: ShadowPrices | None = None
    """The duals that give the bound."""


def most_profitable(valuation: Profit, run: Run) -> Selection:
    start = warm_start(valuation, run)
    if not is_unconstrained(valuation.market, run):
        return select(valuation, run, start=start.plan, bound=start.bound)
    # The spec's gap is a share of the profit, and the engine's of the gain over the courier, which may be the larger.
    offset, gap = valuation.terms.profit_without_crowd, run.solver.gap
    tolerance = gap * max(offset + start.value, -(offset + start.bound), 0.0)
    run = run.portion(gap=gap if offset >= 0 else 0.0)
    best = start.final or select(valuation, run, start=start.plan, bound=start.bound, tolerance=tolerance)
    return (
        replace(best, shadow_prices=lambda: start.prices)
        if start.prices and is_closed(best.value, start.bound)
        else best
    )


def warm_start(valuation: TariffValuation, run: Run) -> WarmStart:
    """The best plan with one task a driver, improved by inserting more tasks where there is room."""
    market, candidates = valuation.market, ~valuation.terms.unpriced
    if run.registry.model_extenders:  # a plugin may add to the objective, so no bound is known
        return WarmStart(Bundles.empty(), 0.0, math.inf)
    if market.round is not None:  # a round is too small to repay the preparation
        return WarmStart(Bundles.empty(), 0.0, valuation.upper_bound(candidates)[0])
    is_matching = valuation.terms.task_limits.max(initial=0) <= 1
    # A spec that names a solver or a route oracle of its own expects it to be used.
    takes_shortcuts = run.solver.name == "highs" and market.routing.allows_shortcuts
    share = 1.0 if is_matching and is_unconstrained(market, run) else _MATCHING_SHARE
    if not takes_shortcuts or (alone := _best_singles(valuation, run.portion(share))) is None:
        return WarmStart(Bundles.empty(), 0.0, valuation.upper_bound(candidates)[0])
    if is_matching:
        return WarmStart(alone.bundles, alone.value, alone.bound, alone)
    if market.travel.metric:  # otherwise a task that no driver can reach alone may still be carried in company
        candidates &= alone.reasons != Reason.UNREACHABLE.value
    bound, wanted = valuation.upper_bound(candidates)
    plan = exchange(valuation, alone.bundles, wanted, bound - _TARGET_TOLERANCE, run.portion(_EXCHANGE_SHARE))
    return WarmStart(plan, math.fsum(valuation.worth(plan)), bound, None, valuation.prices_of_bound(candidates))


def _best_singles(valuation: TariffValuation, run: Run) -> Selection | None:
    """Models M1, M4 and M5, which are matchings. None if there are too many pairings to hold."""
    market, drivers = valuation.market, len(valuation.market.drivers)
    offered, gaining = np.zeros((2, len(market.tasks)), bool)

    def scorer(bundles: Bundles) -> tuple[Ints, Floats]:
        worth, task = valuation.worth(bundles), bundles.tasks.values
        rows = np.flatnonzero(worth > 0)
        offered[task[worth > -np.inf]] = gaining[task[rows]] = True
        if len(rows) > drivers:  # the other drivers cannot take all of this one's best
            rows = rows[_is_among_best(worth[rows], drivers)]
        return rows, worth[rows]

    if (pairings := list_pairings(market, scorer, run)) is None:
        return None
    matching = best_matching(pairings.scores, run)
    bundles = pairings.bundles(matching.task_of)
    worth = valuation.worth(bundles)
    value, bound = math.fsum(worth), valuation.upper_bound(~valuation.terms.unpriced)[0]
    reasons = np.full(len(gaining), Reason.OUT_OF_TIME.value, object)
    if pairings.complete:
        bound = min(bound, value + matching.slack)
        reasons[:] = Reason.UNREACHABLE.value
        reasons[pairings.reachable], reasons[offered] = Reason.EXCLUDED.value, Reason.TOO_DEAR.value
    reasons[gaining] = Reason.LOST.value
    prices = matching.prices if pairings.complete and not matching.slack else None
    figures = value, bound, is_closed(value, bound)
    return Selection(bundles, worth, valuation.pay(bundles), *figures, reasons, None, lambda: prices)


def _is_among_best(score: Floats, count: int) -> Bools:
    """Of equals, the earlier."""
    least = np.partition(score, -count)[-count]
    best = score > least
    best[np.flatnonzero(score == least)[: count - best.sum()]] = True
    return best

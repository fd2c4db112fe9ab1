"""Which bundles to post: the greedy ones, or by the paper's model 1, which chooses bundles and prices together."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.mechanisms.posted_price.crowd import ranked
from crowdspec.mechanisms.posted_price.greedy import greedy_routes
from crowdspec.mechanisms.posted_price.long_routes import has_long_routes, searched_plans
from crowdspec.mechanisms.posted_price.pricing import PricedRoutes, PriceSetter, unassigned
from crowdspec.mechanisms.posted_price.routes import PostedRoutes
from crowdspec.mechanisms.posted_price.valuation import PostedBundles
from crowdspec.plugin import (
    InputError,
    Linear,
    Market,
    NoSolutionError,
    Packing,
    Reason,
    Run,
    ShadowPrices,
    Texts,
    is_unconstrained,
    pack,
    packing_model,
    select,
)

if TYPE_CHECKING:
    import linopy

_ROUNDING = 1e-7
_PRICED_TASKS = 80
_PRICED_ROUTE = 10
"""In a market of no more tasks, whose good routes are no longer, the engine follows the local search."""


@dataclass(frozen=True, eq=False)
class PostedChoice:
    posted: PricedRoutes
    reasons: Texts
    """For each task, the `Reason` to give if it is not posted."""
    bound: float = math.inf
    """No choice is worth more."""
    proved: bool = False
    every_bundle: bool = False
    """Whether every feasible bundle was listed, or ruled out by a proof."""
    shadow_prices: Callable[[], ShadowPrices | None] = lambda: None


def greedy_choice(pricer: PriceSetter, run: Run) -> PostedChoice:
    market = pricer.crowd.market
    priced = pricer.price(greedy_routes(pricer.crowd, pricer.alone, run))
    if run.expired:
        run.warn(market.where("solver.time_limit"), "ran out, so some tasks may be posted singly. Raise it.")
    is_posted = (priced.worth > Market.TOLERANCE) | (pricer.options.fallback_factor is not None)
    return PostedChoice(priced.take(is_posted), _reasons(pricer, priced, Reason.TOO_DEAR))


def optimized_choice(pricer: PriceSetter, run: Run) -> PostedChoice:
    crowd, market = pricer.crowd, pricer.crowd.market
    is_free = is_unconstrained(market, run)
    is_long = has_long_routes(pricer)
    pool, plans = _pool(pricer, run, is_long=is_long)
    start = max((_with_singles(pricer, pool, plan) for plan in plans), key=lambda plan: plan.worth.sum())
    # With no constraint to tie it to the rest, a task that has a pickup point to itself is decided alone.
    pickup = crowd.market.tasks.pickup
    is_apart = is_free & (pickup >= 0) & (np.bincount(pickup + 1)[pickup + 1] == 1)
    apart = math.fsum(start.worth[is_apart[start.routes.first]])
    valuation, bound = PostedBundles(pricer, ~is_apart), math.inf
    is_exact = not (crowd.has_drivers or pricer.ladder.is_searched(pricer.options.opening, certain=pricer.certain))
    if is_long and is_exact and not run.registry.model_extenders:
        from crowdspec.mechanisms.posted_price.arc_bound import arc_bound

        # A bundle saves no more than if it were surely taken at the least pay.
        cap = Linear.total(pricer.fees_alone) - valuation.market.linear_cost() * pricer.options.min_pay_factor
        bound = arc_bound(valuation, run.portion(0.5), math.fsum(start.worth) - apart, cap)
    is_within_reach = len(pickup) <= _PRICED_TASKS and start.routes.tasks.sizes.max(initial=0) <= _PRICED_ROUTE
    if is_long and is_free and not (is_exact and is_within_reach):
        return PostedChoice(_packed(pricer, pool, start, run), _reasons(pricer, pool, Reason.NOT_ALONE), apart + bound)

    try:
        first = valuation.bundles(PostedRoutes.joined([start.routes, pool.routes]))
        selection = select(valuation, run.portion(0.7 if crowd.has_drivers else 1.0), start=first, bound=bound)
    except NoSolutionError:
        if not crowd.has_drivers:
            raise
        return PostedChoice(_packed(pricer, pool, None, run), _reasons(pricer, pool, Reason.NOT_ALONE))
    assert selection.pay is not None
    posted = PricedRoutes(selection.pay, selection.worth, PostedRoutes.driven_in(selection.bundles, crowd.market))
    if is_free:
        posted = _with_singles(pricer, pool, posted)
    is_unseen = np.isin(selection.reasons, [Reason.UNREACHABLE.value, Reason.EXCLUDED.value])
    reasons = np.where(is_unseen, _reasons(pricer, pool, Reason.TOO_DEAR), selection.reasons)
    if crowd.has_drivers and not market.extension:
        # The engine kept to the median limits, and some drivers can take more.
        return PostedChoice(_packed(pricer, pool, posted, run), reasons)

    def prices() -> ShadowPrices | None:
        alone = np.bincount(start.routes.first, start.worth, len(pickup)) * is_apart
        found = selection.shadow_prices()
        return found and ShadowPrices(found.tasks + alone, np.empty(0), found.constraints, found.converged)

    bound, is_whole = (
        apart + selection.bound if is_exact else math.inf,
        selection.proved or selection.listed is not None,
    )
    return PostedChoice(
        posted, reasons, bound, is_exact and selection.proved, is_whole and not crowd.has_drivers, prices
    )


def optimized_model(pricer: PriceSetter, run: Run) -> linopy.Model:
    market, is_long = pricer.crowd.market, has_long_routes(pricer)
    if not is_long:
        with contextlib.suppress(InputError):  # too many bundles to list
            return packing_model(PostedBundles(pricer, np.ones(len(market.tasks), bool)), run)
    message = "not every bundle could be listed, so the model chooses among those that a search found."
    run.warn(market.where("mechanism.bundling"), message)
    return packing_model(_packing(pricer, _pool(pricer, run, is_long=True)[0]), run)


def _pool(pricer: PriceSetter, run: Run, *, is_long: bool) -> tuple[PricedRoutes, list[PricedRoutes]]:
    """Good routes, each set of tasks once; and plans of disjoint routes that are good as they stand."""
    crowd, alone = pricer.crowd, pricer.alone
    plans, others = [greedy_routes(crowd, alone, run)], [alone.ways.take(alone.feasible)]
    if is_long:
        searched, proposed = searched_plans(pricer, plans[0], run.portion(0.7))
        plans, others = plans + searched, [*others, proposed]
    if pricer.options.fallback_factor is None or not is_unconstrained(crowd.market, run):
        # With shorter routes a limit can be met, or a dear task shed.
        shorter = PostedRoutes.joined(plans).beginnings()
        others.append(shorter.take(crowd.can_drive(shorter)))
    routes = PostedRoutes.joined([*plans, *others])
    market, timetable = crowd.drive(routes)
    (per_minute, per_distance), bundles = market.acceptance.route_weights(market), timetable.bundles
    generalised_cost = ranked(per_minute * bundles.detour_time + per_distance * bundles.detour_distance)
    # Of the routes with the same tasks, the one that the driver likes best comes last, and stays.
    order = np.lexsort([bundles.detour_distance, bundles.detour_time, generalised_cost])[::-1]
    best = {frozenset(routes.tasks[row].tolist()): row for row in order}
    rows = np.sort(np.fromiter(best.values(), np.int64))
    pool = pricer.price(routes.take(rows))
    of_plans = (np.searchsorted(rows, [best[frozenset(tasks.tolist())] for tasks in plan.tasks]) for plan in plans)
    return pool, [pool.take(plan[pool.worth[plan] > 0]) for plan in of_plans]


def _with_singles(pricer: PriceSetter, pool: PricedRoutes, plan: PricedRoutes) -> PricedRoutes:
    """The plan, and by itself each task that it leaves and that is worth posting."""
    # Under a fallback factor model 1 has every task in a bundle, even one that costs the same either way.
    least = Market.TOLERANCE if pricer.options.fallback_factor is None else -Market.TOLERANCE
    is_left = (pool.routes.tasks.sizes == 1) & ~np.isin(pool.routes.first, plan.routes.tasks.values)
    return plan.followed_by(pool.take(is_left & (pool.worth >= least)))


def _packing(pricer: PriceSetter, pool: PricedRoutes) -> Packing:
    bundles = unassigned(pricer.crowd.drive(pool.routes)[1].bundles)
    return Packing(pricer.crowd.market, bundles, pool.worth, pool.opening)


def _packed(pricer: PriceSetter, pool: PricedRoutes, start: PricedRoutes | None, run: Run) -> PricedRoutes:
    """The best choice that is found among these routes. To prove it would prove nothing of the market."""
    rows, first = (pool, None) if start is None else (start.followed_by(pool), np.arange(len(start)))
    market, timetable = pricer.crowd.drive(rows.routes)
    if not (is_posted := pricer.has_a_chance(market, timetable.bundles, rows.opening)).all():
        rows, first = rows.take(is_posted), None if first is None else first[: is_posted[first].sum()]
    try:
        posted = rows.take(pack(_packing(pricer, rows), run, start=first, prove=first is None).chosen)
    except NoSolutionError as error:
        message = str(error).replace("infeasible: ", "with the bundles that were found, ")
        raise NoSolutionError(f"{message} Not every bundle was a candidate, so a solution may exist.") from None
    return _with_singles(pricer, pool, posted) if is_unconstrained(pricer.crowd.market, run) else posted


def _reasons(pricer: PriceSetter, pool: PricedRoutes, otherwise: Reason) -> Texts:
    """As far as these routes tell. `otherwise` is for a task that is in one, but is not worth posting alone."""
    reasons = np.full(len(pricer.fees_alone), Reason.UNREACHABLE.value, object)
    reasons[pool.routes.tasks.values] = otherwise.value
    reasons[pool.routes.first[(pool.routes.tasks.sizes == 1) & (pool.worth > 0)]] = Reason.LOST.value
    return reasons

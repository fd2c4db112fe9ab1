"""Which bundles to post: the greedy ones, or by the paper's model 1, which chooses bundles and prices together."""

import math
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.errors import NoSolutionError, listed
from crowdspec.base.limits import TOLERANCE
from crowdspec.mechanisms.posted_price.crowd import Alone
from crowdspec.mechanisms.posted_price.greedy import greedy_routes
from crowdspec.mechanisms.posted_price.pricing import Priced, Pricer
from crowdspec.mechanisms.posted_price.routes import Routes, task_words
from crowdspec.packing.problem import Packed, Packing, is_unconstrained
from crowdspec.packing.reasons import worthwhile_tasks
from crowdspec.run import Run

# Openings to try beside the best one, where the sum of the pay has an upper limit, and where it has a lower one.
_CHEAPER = (-1.0, -0.5, -0.25)
_DEARER = (0.5, 1.0)


@dataclass(frozen=True, eq=False)
class Choice:
    posted: Priced
    considered: Bools
    """For each task, whether it was in a feasible bundle."""
    worthwhile: Bools
    """For each task, whether a bundle that beats the courier is the better for it."""
    bound: float | None = None
    """No choice has a lower expected cost."""
    proved: bool = False
    every_bundle: bool = False
    """Whether every feasible bundle was a candidate."""


@dataclass(frozen=True, eq=False)
class Candidates:
    priced: Priced
    packing: Packing
    plans: list[Ints]
    """Choices of disjoint rows that are good as they stand."""
    complete: bool
    searched: bool
    """Whether some routes came from a search, and not from a listing."""


def greedy_choice(pricer: Pricer, alone: Alone, run: Run) -> Choice:
    market = pricer.crowd.market
    if plugins := run.registry.model_extenders:
        run.warn(
            market.where("mechanism.bundling"),
            f'greedy bundles come from no model, so plugin {listed(plugins)} has no say. Set bundling = "optimized".',
        )
    routes = greedy_routes(pricer.crowd, alone, run)
    if run.expired:
        run.warn(market.where("solver.time_limit"), "ran out, so some tasks may be posted singly. Raise it.")
    priced = pricer.price(routes, run)
    if pricer.options.fallback_factor is None:
        priced = priced.take(priced.routes.tasks.total(market.tasks.outsource_cost) > priced.expected_cost + TOLERANCE)
    return Choice(priced, _covered(routes, alone), _covered(priced.routes, alone))


def optimized_choice(pricer: Pricer, alone: Alone, run: Run) -> Choice:
    found = candidates(pricer, alone, run)
    priced, value, market = found.priced, found.packing.value, pricer.crowd.market
    packed = _packed(found, run)
    chosen = packed.chosen
    if pricer.options.fallback_factor is not None and is_unconstrained(market, run):
        # Model 1 has every task in a bundle, even one that costs the same either way.
        chosen = _with_singles(found, chosen, -TOLERANCE)
    # Under a limit on pay the best opening may lie between those tried.
    is_exact = (
        found.complete
        and _shifts(pricer) == (0.0,)
        and not pricer.ladder.is_searched(pricer.options.opening, certain=market.acceptance.certain)
    )
    # A plugin's terms in the objective are no part of the expected cost.
    has_bound = is_exact and math.isclose(packed.value, math.fsum(value[packed.chosen]), rel_tol=1e-9, abs_tol=1e-7)
    return Choice(
        priced.take(chosen),
        _covered(priced.routes, alone),
        worthwhile_tasks(market, found.packing.candidates, value),
        bound=math.fsum(pricer.fees_alone(alone)) - packed.bound if has_bound else None,
        proved=is_exact and packed.proved,
        every_bundle=found.complete,
    )


def candidates(pricer: Pricer, alone: Alone, run: Run) -> Candidates:
    from crowdspec.mechanisms.posted_price.pool import cut_short, route_pool

    crowd, shifts = pricer.crowd, _shifts(pricer)
    greedy = greedy_routes(crowd, alone, run)
    pool = route_pool(pricer, alone, greedy, run.portion(0.8))
    plans, others = [greedy, *pool.plans], pool.others
    if not pool.complete and not (pricer.options.fallback_factor is not None and is_unconstrained(crowd.market, run)):
        shorter = cut_short(Routes.joined(plans))
        others = Routes.joined([others, shorter.take(crowd.can_drive(shorter))])
    # These are priced whatever the time, so that there is always an answer.
    planned = pricer.price(Routes.joined([*plans, alone.ways.take(alone.feasible)]), run.portion(), shifts)
    pricing = run.portion(0.5)
    priced = Priced.joined([planned, pricer.price(others, pricing, shifts, may_stop=True)])
    complete = pool.complete and not pricing.expired

    priced = priced.take(_best_of_each_set(pricer, priced, by_opening=len(shifts) > 1))
    value = priced.routes.tasks.total(pricer.fees_alone(alone)) - priced.expected_cost
    packing = Packing(crowd.market, priced.bundles(), value, priced.opening)
    rows = [_rows_of(plan, priced.routes, value) for plan in plans]
    return Candidates(priced, packing, rows, complete, searched=bool(pool.plans))


def _shifts(pricer: Pricer) -> tuple[float, ...]:
    on_pay = [rule for rule in pricer.crowd.market.constraints if rule.measure == "pay"]
    if pricer.options.opening != "optimal":
        return (0.0,)
    cheaper = _CHEAPER if any(rule.at_most is not None for rule in on_pay) else ()
    return (0.0, *cheaper, *(_DEARER if any(rule.at_least is not None for rule in on_pay) else ()))


def _keys(routes: Routes) -> Ints:
    """The same number for routes with the same set of tasks, from whichever depot."""
    words = task_words(routes.tasks.values.max(initial=0) + 1)
    running = np.concatenate([np.zeros(1, np.int64), np.cumsum(words[routes.tasks.values])])
    return np.diff(running[routes.tasks.starts])


def _best_of_each_set(pricer: Pricer, priced: Priced, *, by_opening: bool) -> Ints:
    """A bundle is served by the route that the driver likes best. With `by_opening`, all its openings are kept."""
    anonymous = pricer.crowd.anonymous
    per_minute, per_distance = anonymous.acceptance.route_weights(anonymous)
    dislike = per_minute * priced.detour_time + per_distance * priced.detour_distance
    key = _keys(priced.routes)
    order = np.lexsort([priced.opening, priced.detour_distance, priced.detour_time, np.round(dislike, 9), key])
    is_first = np.diff(key[order], prepend=key[order[:1]] - 1) != 0
    if by_opening:
        best = order[is_first][np.cumsum(is_first) - 1]
        is_alike = (priced.detour_time[order] == priced.detour_time[best]) & (dislike[order] == dislike[best])
        is_first |= is_alike & (np.diff(priced.opening[order], prepend=np.nan) != 0)
    return np.sort(order[is_first])


def _rows_of(plan: Routes, routes: Routes, value: Floats) -> Ints:
    """For each bundle of a plan that beats the courier, its best row among `routes`."""
    key = _keys(routes)
    order = np.lexsort([-value, key])
    rows = order[np.searchsorted(key[order], _keys(plan))]
    return rows[value[rows] > 0]


def _packed(found: Candidates, run: Run) -> Packed:
    from crowdspec.mechanisms.posted_price.recombining import recombined
    from crowdspec.packing.engine import Packer, pack

    packing = found.packing
    if not is_unconstrained(packing.market, run):
        try:
            return pack(packing, run)
        except NoSolutionError as error:
            if found.complete:
                raise
            remedy = "lower bundles.max_tasks to list them"
            raise NoSolutionError(
                f"{error} Not every bundle was a candidate, so a solution may exist: {remedy}."
            ) from None
    starts = [_with_singles(found, plan, TOLERANCE) for plan in found.plans]
    start = max(starts, key=lambda rows: packing.value[rows].sum())
    if found.searched and run.solver.name == "highs":
        return recombined(packing, start, run)
    packed = Packer(packing, run).attempt(start=start)
    assert isinstance(packed, Packed)  # to post nothing is always feasible
    return packed


def _with_singles(found: Candidates, chosen: Ints, least_value: float) -> Ints:
    """The chosen rows, and for each task that they leave, its best bundle of one if that is worth `least_value`."""
    routes, value = found.priced.routes, found.packing.value
    is_left = ~np.isin(routes.first, routes.take(chosen).tasks.values)
    rows = np.flatnonzero((routes.tasks.sizes == 1) & is_left & (value >= least_value))
    rows = rows[np.argsort(-value[rows], kind="stable")]
    return np.union1d(chosen, rows[np.unique(routes.first[rows], return_index=True)[1]])


def _covered(routes: Routes, alone: Alone) -> Bools:
    return np.bincount(routes.tasks.values, minlength=len(alone.fits)) > 0

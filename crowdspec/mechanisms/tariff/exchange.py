"""Local search in the assignment neighbourhood: take a task out of each route, and put tasks back by a matching.

Each round moves many tasks at once, which crosses the plateaus of equal plans on which branch and bound stalls.
"""

import math

import numpy as np
from scipy import sparse

from crowdspec.mechanisms.tariff.matching import best_matching
from crowdspec.mechanisms.tariff.valuation import TariffValuation
from crowdspec.plugin import Bools, Bundles, Floats, Ints, Market, Ragged, Run, drive

_ROUTES_PER_TASK = 40
"""How many routes are tried in one sample, for each task of the market."""
_MOST_ROUTES = 250_000
"""In one sample, to limit its memory."""
_PROGRESS = 0.3
"""The search ends when several rounds together close less than this share of the gap to the target."""
_PATIENCE, _PATIENCE_NEAR, _NEAR = 3, 20, 0.03
"""How many rounds that is: more once the gap is a small share of the target, since the engine is slowest there."""
_SEEDS = 12
"""How many single tasks are tried as the start of a pair, for each driver or task that is hard to place."""
_NO_STOP = -2


def exchange(valuation: TariffValuation, plan: Bundles, wanted: Bools, target: float, run: Run) -> Bundles:
    """A plan at least as good, made by inserting `wanted` tasks. Its routes are feasible, but may not be the best."""
    search, best, gaps = _Search(valuation, wanted, run), plan, [target - math.fsum(valuation.worth(plan))]

    def has_stalled(rounds: int) -> bool:
        return len(gaps) > rounds and gaps[-1] > (1 - _PROGRESS) * gaps[-1 - rounds]

    while gaps[-1] > 0 and not (run.expired or has_stalled(_PATIENCE_NEAR if gaps[-1] < _NEAR * target else _PATIENCE)):
        run.progress(f"Exchanging tasks: gap {gaps[-1]:.4g}")
        plan = search.reassigned(plan, search.perturbation(plan) if has_stalled(1) else Bundles.empty())
        gap = target - math.fsum(valuation.worth(plan))
        best = plan if gap < gaps[-1] else best
        gaps.append(min(gap, gaps[-1]))
    return best


class _Search:
    def __init__(self, valuation: TariffValuation, wanted: Bools, run: Run) -> None:
        self._valuation, self._market, self._wanted = valuation, valuation.market, np.flatnonzero(wanted)
        self._random, self._run = valuation.market.random("tariff exchanges"), run.portion(quiet=True)

    def reassigned(self, plan: Bundles, forced: Bundles) -> Bundles:
        """The plan after one round. The `forced` bundles first take their drivers and their tasks from it."""
        market, worth, tasks = self._market, self._valuation.worth, len(self._market.tasks)
        plan = plan.take(~np.isin(plan.driver, forced.driver))
        missing = np.setdiff1d(self._wanted, np.append(plan.tasks.values, forced.tasks.values))
        is_out = np.bincount(forced.tasks.values, minlength=tasks) > 0
        # A full route always gives a task up. Any other does so half of the time, and otherwise has the chance to grow.
        gives = (plan.tasks.sizes >= market.trips.max_tasks[plan.trip]) | (self._random.random(len(plan)) < 0.5)
        donors = plan.take(gives & (plan.tasks.total(is_out) == 0))
        given = donors.tasks.values[donors.tasks.starts[:-1] + self._random.integers(donors.tasks.sizes)]
        is_out[given] = True
        rest = Bundles.concatenate([_without(market, plan, is_out), forced])
        routes = Bundles.concatenate([rest, self._empty_routes(rest)])
        (added, added_task), (moved, moved_task) = (self._insertions(routes, group) for group in (missing, given))
        # A donor may always take its own task back, by the route that it had.
        options, task = Bundles.concatenate([donors, added, moved]), np.concatenate([given, added_task, moved_task])

        # A route that is worth nothing without another task is given up unless it gets one.
        kept = np.zeros(len(market.drivers))
        kept[rest.driver] = np.maximum(worth(rest), 0.0)
        gain = worth(options) - kept[options.driver]
        rows = np.unique(options.driver * np.int64(tasks) + task, return_index=True)[1]
        rows = rows[gain[rows] > 0]
        gains = sparse.csr_array((gain[rows], (options.driver[rows], task[rows])), (len(kept), tasks))
        task_of = best_matching(gains, self._run).task_of
        chosen = rows[task_of[options.driver[rows]] == task[rows]]
        return Bundles.concatenate([options.take(chosen), rest.take(((task_of < 0) & (kept > 0))[rest.driver])])

    def perturbation(self, plan: Bundles) -> Bundles:
        """Disjoint bundles of two tasks, for the drivers who have fewer and the tasks that are missing.

        A driver may be willing to carry two tasks together and neither alone, which no single insertion finds.
        """
        if not len(missing := np.setdiff1d(self._wanted, plan.tasks.values)):
            return Bundles.empty()
        for_drivers, _ = self._insertions(self._empty_routes(plan.take(plan.tasks.sizes > 1)), self._wanted)
        for_tasks, task = self._insertions(self._empty_routes(Bundles.empty()), missing)
        seeds = [self._best_paid(for_drivers, for_drivers.driver), self._best_paid(for_tasks, task)]
        pairs, _ = self._insertions(Bundles.concatenate(seeds), self._wanted)
        pairs = pairs.take(pairs.tasks.values[0::2] != pairs.tasks.values[1::2])
        rows, used = [], set[int]()
        for row in self._random.permutation(np.flatnonzero(self._valuation.worth(pairs) > 0)).tolist():
            if used.isdisjoint(uses := [-1 - int(pairs.driver[row]), *pairs.tasks[row].tolist()]):
                rows.append(row)
                used.update(uses)
        return pairs.take(np.array(rows, np.int64))

    def _best_paid(self, singles: Bundles, group: Ints) -> Bundles:
        """In each group, the few whose base pay comes nearest to their cost, or exceeds it most."""
        order = np.lexsort([self._market.cost(singles) - singles.tasks.total(self._valuation.terms.base_pay), group])
        rank = np.arange(len(order)) - np.searchsorted(group[order], group[order])
        return singles.take(order[rank < _SEEDS])

    def _empty_routes(self, busy: Bundles) -> Bundles:
        """One for each other driver, on any of its trips."""
        market = self._market
        trips = self._random.permutation(np.flatnonzero(~np.isin(market.trips.driver, busy.driver)))
        trips = trips[np.unique(market.trips.driver[trips], return_index=True)[1]]
        return drive(market, trips, Ragged.empty(len(trips))).bundles

    def _insertions(self, routes: Bundles, tasks: Ints) -> tuple[Bundles, Ints]:
        """A sample of these routes with one of these tasks added, and the task of each."""
        market = self._market
        routes = routes.take(routes.tasks.sizes < market.trips.max_tasks[routes.trip])
        ways = (routes.stops.sizes + 1) * (routes.stops.sizes + 2) // 2
        work, count = min(_ROUTES_PER_TASK * len(market.tasks), _MOST_ROUTES), len(routes) * len(tasks)
        pairs = self._random.choice(count, min(count, work * len(routes) // max(1, ways.sum())), replace=False)
        return _cheapest_insertions(market, routes.take(pairs // len(tasks)), tasks[pairs % len(tasks)], self._random)


def _without(market: Market, plan: Bundles, is_out: Bools) -> Bundles:
    """The routes less these tasks. One is dropped if it is empty, or if non-metric travel makes it break a rule."""
    stops = plan.stops
    depot = np.where(plan.tasks.total((market.tasks.pickup < 0) & ~is_out) > 0, plan.depot, -1)
    stays = np.where(stops.values == Bundles.DEPOT_STOP, depot[stops.owners] >= 0, ~is_out[stops.values // 2])
    shorter = Ragged.from_sizes(np.bincount(stops.owners[stays], minlength=len(plan)), stops.values[stays])
    driven = drive(market, plan.trip, shorter, depot)
    return driven.bundles.take(driven.feasible & (shorter.sizes > 0))


def _cheapest_insertions(
    market: Market, routes: Bundles, task: Ints, random: np.random.Generator
) -> tuple[Bundles, Ints]:
    """Each route with the task beside it, where its driver likes it best; and those tasks. Failures are left out."""
    held_at = np.column_stack([market.tasks.held_at[task], np.zeros(len(task), bool)])
    from_depot = market.tasks.pickup[task] < 0
    depot = np.where(from_depot & (routes.depot < 0), (held_at * random.random(held_at.shape)).argmax(1), routes.depot)
    shares_visit = from_depot & (routes.depot >= 0)
    pickup = np.where(from_depot, np.where(shares_visit, _NO_STOP, Bundles.DEPOT_STOP), 2 * task)

    longest = int(routes.stops.sizes.max(initial=0))
    padded = np.full((len(routes), longest + 2), _NO_STOP, np.int32)
    padded[routes.stops.owners, routes.stops.positions] = routes.stops.values
    padded[:, -2], padded[:, -1] = pickup, 2 * task + 1
    # Way k puts the pickup before stop first[k] and the drop-off before stop second[k], by sorting on these keys.
    second, first = np.tril_indices(longest + 1)
    keys = np.column_stack([np.tile(np.arange(longest), (len(first), 1)), first - 0.6, second - 0.4])
    possible = second <= routes.stops.sizes[:, None]
    after_visit = first == (padded == Bundles.DEPOT_STOP).argmax(axis=1)[:, None] + 1
    possible &= ~shares_visit[:, None] | (after_visit & held_at[np.arange(len(task)), depot][:, None])
    row, way = np.nonzero(possible)
    stops = padded[row[:, None], keys.argsort(axis=1)[way]]
    is_stop = stops != _NO_STOP
    driven = drive(market, routes.trip[row], Ragged.from_sizes(is_stop.sum(axis=1), stops[is_stop]), depot[row])

    cost = np.full(possible.shape, np.inf)
    cost[row, way] = np.where(driven.feasible, _generalised_cost(market, driven.bundles), np.inf)
    best = driven.feasible & (way == cost.argmin(axis=1)[row])
    return driven.bundles.take(best), task[row[best]]


def _generalised_cost(market: Market, bundles: Bundles) -> Floats:
    per_minute, per_distance = (weight[bundles.driver] for weight in market.acceptance.route_weights(market))
    with np.errstate(invalid="ignore"):  # a route that cannot be driven has an infinite detour
        return per_minute * bundles.detour_time + per_distance * bundles.detour_distance

"""Plans for pickup points whose routes are so long that local search does far better than the engine's pricing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from crowdspec.mechanisms.posted_price.crowd import Crowd
from crowdspec.mechanisms.posted_price.greedy import Builder
from crowdspec.mechanisms.posted_price.pricing import PriceSetter
from crowdspec.mechanisms.posted_price.routes import Point, PostedRoutes
from crowdspec.plugin import Floats, Ragged, Run

MOST_BUNDLES = 10_000_000
"""At one pickup point. With more, routes come from PyVRP."""
_SAMPLES = 2_000
_LARGEST_SAMPLED = 16
# PyVRP holds a full matrix of the tasks of one search.
_MOST_SEARCHED = 1_200
# The same on any number of cores, so that the result is too.
_SEARCHES = 2
_FITTED_ROUTES = 200
_LEAST_SLOPE = 1e-6


def has_long_routes(pricer: PriceSetter) -> bool:
    """Whether the largest pickup point has over `MOST_BUNDLES`, by Knuth's estimate from routes grown at random."""
    crowd, random = pricer.crowd, pricer.crowd.market.replace(day=0).random("bundle count")
    point = max(pricer.alone.ways.points(crowd.market), key=lambda point: len(point.tasks), default=None)
    if point is None or 2 ** len(point.tasks) <= MOST_BUNDLES:
        return False
    orders, count = np.empty((1, 0), np.int64), 1.0
    for size in range(1, _LARGEST_SAMPLED + 1):
        orders = np.column_stack([random.choice(orders, _SAMPLES), random.choice(point.tasks, _SAMPLES)])
        routes = PostedRoutes(
            np.full(_SAMPLES, point.depot), Ragged.from_sizes(np.full(_SAMPLES, size), orders.ravel())
        )
        orders = orders[crowd.drive(routes)[1].feasible & (orders[:, :-1] != orders[:, -1:]).all(axis=1)]
        # A bundle may be feasible in every order, so this errs on the low side.
        count *= len(orders) / _SAMPLES * len(point.tasks) / size
        if count > MOST_BUNDLES or not len(orders):
            break
    return count > MOST_BUNDLES


def searched_plans(pricer: PriceSetter, greedy: PostedRoutes, run: Run) -> tuple[list[PostedRoutes], PostedRoutes]:
    """For each of the searches, its best routes at all points; and all the other routes that were proposed."""
    from crowdspec.mechanisms.posted_price.search import quiet_searches, searched_routes

    crowd, alone, linear = pricer.crowd, pricer.alone, _linear_cost(pricer, greedy)
    districts = [
        part for point in alone.home.take(alone.fits).points(crowd.market) for part in _districts(crowd, point)
    ]
    seeds = crowd.market.replace(day=0).random("route search").integers(2**31, size=_SEARCHES * len(districts))

    def search(job: int) -> list[PostedRoutes]:
        district, share = districts[job // _SEARCHES], min(1.0, run.threads / (len(seeds) - job))
        part = run.portion(share, quiet=True)
        start = Builder(crowd, alone.fits, part).routes(district)
        if run.expired:
            return [start]
        found = searched_routes(crowd, district, *linear, start, int(seeds[job]), lambda: part.expired or run.expired)
        best = found[0] if found else start
        # The tasks of any route that cannot be driven are bundled afresh by the greedy rule.
        feasible = crowd.can_drive(best)
        loose = Point(district.depot, district.place, np.sort(best.take(~feasible).tasks.values))
        mended = Builder(crowd, alone.fits, run.portion(quiet=True)).routes(loose)
        return [PostedRoutes.joined([best.take(feasible), mended]), *found]

    results = []
    run.progress(f"Searching for routes: 0 of {len(seeds):,} searches")
    with quiet_searches():
        for found in run.map(search, range(len(seeds))):
            results.append(found)
            run.progress(f"Searching for routes: {len(results):,} of {len(seeds):,} searches")
    plans = [PostedRoutes.joined([found[0] for found in results[number::_SEARCHES]]) for number in range(_SEARCHES)]
    others = PostedRoutes.joined([routes for found in results for routes in found[1:]])
    return [plan.take(crowd.can_drive(plan)) for plan in plans], others.take(crowd.can_drive(others))


def _districts(crowd: Crowd, point: Point) -> Iterator[Point]:
    """A point's tasks in equal parts that PyVRP can hold: the farthest task with those nearest to it, in turn."""
    travel, dropoff, left = crowd.market.travel, crowd.market.tasks.dropoff, point.tasks
    for parts_left in range(-(-len(left) // _MOST_SEARCHED), 0, -1):
        farthest = left[[travel.between(np.full(1, point.place), dropoff[left])[1].argmax()]]
        order = np.argsort(travel.between(dropoff[farthest], dropoff[left])[1], kind="stable")
        near, far = np.split(order, [len(left) // parts_left])
        yield Point(point.depot, point.place, np.sort(left[near]))
        left = left[far]


def _linear_cost(pricer: PriceSetter, greedy: PostedRoutes) -> tuple[float, Floats]:
    """The cost of a bundle as such, and each task's prize, in units of the anonymous driver's cost.

    They come from a linear fit of the expected cost, on some greedy routes and their beginnings.
    """
    from scipy.optimize import nnls

    own_fees = pricer.options.fallback_factor is None
    sample = greedy.take(np.arange(0, len(greedy), len(greedy) // _FITTED_ROUTES + 1))
    market, timetable = pricer.crowd.drive(PostedRoutes.joined([sample, sample.beginnings()]))
    bundles, worth = timetable.bundles, pricer.prices(market, timetable.bundles)[1]
    fees = bundles.tasks.total(pricer.fees_alone)
    features = np.column_stack([np.ones(len(fees)), market.cost(bundles), fees * own_fees])
    fitted = (worth > 0) | (not own_fees)
    constant, slope, refused = nnls(features[fitted], (fees - worth)[fitted])[0] if fitted.sum() > 3 else np.zeros(3)
    if slope < _LEAST_SLOPE or refused >= 1:
        constant, slope, refused = 0.0, max(pricer.options.min_pay_factor, 1.0), 0.0
    per_bundle, prize = constant / slope, (1 - refused) * pricer.fees_alone / slope
    # An infinite prize makes a task required, as it is if it pays for a trip of its own.
    return per_bundle, np.where((prize > per_bundle + pricer.alone.cost) | (not own_fees), np.inf, prize)

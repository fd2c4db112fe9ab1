"""The candidate routes of model 1: all of them where they can be listed, and otherwise good ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.mechanisms.posted_price.crowd import Alone, Crowd
from crowdspec.mechanisms.posted_price.greedy import Builder
from crowdspec.mechanisms.posted_price.listing import listed_routes
from crowdspec.mechanisms.posted_price.pricing import Pricer
from crowdspec.mechanisms.posted_price.routes import Point, Routes
from crowdspec.run import Run

if TYPE_CHECKING:
    from crowdspec.mechanisms.posted_price.search import LinearCost

MOST_LISTED = 300_000
# With a table of drivers, each listed bundle is also tried on their trips.
_MOST_PAIRS = 20_000_000
# PyVRP holds a full matrix of the tasks of one search.
_MOST_SEARCHED = 1_200
# The same on any number of cores, so that the result is too.
_SEARCHES = 2
_SAMPLED_ROUTES = 200
_LONGEST_CUT = 50


@dataclass(frozen=True, eq=False)
class Pool:
    plans: list[Routes]
    """Sets of disjoint routes that are good as they stand."""
    others: Routes
    complete: bool
    """Whether `others` has every feasible bundle of several tasks."""


def route_pool(pricer: Pricer, alone: Alone, greedy: Routes, run: Run) -> Pool:
    crowd = pricer.crowd
    listed, unlisted = _list_points(crowd, alone, greedy, run.portion(0.5))
    if not unlisted:
        return Pool([], listed.take(crowd.can_drive(listed)), complete=not crowd.has_drivers)
    keys = {(point.depot, point.place) for point in unlisted}
    points = [point for point in alone.home.take(alone.fits).points(crowd.market) if (point.depot, point.place) in keys]
    plans, proposed = _search_points(pricer, alone, greedy, points, run.portion(0.8))
    others = Routes.joined([listed, proposed])
    return Pool(plans, others.take(crowd.can_drive(others)), complete=False)


def cut_short(routes: Routes) -> Routes:
    """Shorter routes, with which a limit can be met, or a dear task shed."""
    return routes.take(routes.tasks.sizes <= _LONGEST_CUT).beginnings()


def _list_points(crowd: Crowd, alone: Alone, greedy: Routes, run: Run) -> tuple[Routes, list[Point]]:
    """The routes of the smaller points, and the points from the first that has too many."""
    room = min(MOST_LISTED, _MOST_PAIRS // max(1, len(crowd.market.trips)))
    # The parts of a feasible route are as a rule feasible too, so a long one tells in advance that listing would fail.
    parts_of_route = np.zeros(len(crowd.market.tasks))
    parts_of_route[greedy.first] = 2.0 ** np.minimum(greedy.tasks.sizes, 100) - 1
    points = sorted(alone.ways.points(crowd.market), key=lambda point: len(point.tasks))
    parts: list[Routes] = []
    for point in points:
        run.progress(f"Listing bundles: {len(parts):,} of {len(points):,} pickup points")
        if parts_of_route[point.tasks].sum() > room or (routes := listed_routes(crowd, point, run, room)) is None:
            break
        parts.append(routes)
        room -= len(routes)
    return Routes.joined(parts), points[len(parts) :]


def _search_points(
    pricer: Pricer, alone: Alone, greedy: Routes, points: list[Point], run: Run
) -> tuple[list[Routes], Routes]:
    """For each of the searches, its best routes at all points; and all the other routes that were proposed."""
    from crowdspec.mechanisms.posted_price.search import quiet_searches, searched_routes

    crowd, linear = pricer.crowd, _linear_cost(pricer, alone, greedy, run)
    districts = [district for point in points for district in _districts(crowd, point)]
    seeds = crowd.market.replace(day=0).random("route search").integers(2**31, size=_SEARCHES * len(districts))

    def search(job: int) -> list[Routes]:
        district, share = districts[job // _SEARCHES], min(1.0, run.threads / (len(seeds) - job))
        part = run.portion(share, quiet=True)
        start = Builder(crowd, alone.fits, part).routes(district)
        if run.expired:
            return [start]
        found = searched_routes(crowd, district, linear, start, int(seeds[job]), lambda: part.expired or run.expired)
        return [_mended(crowd, alone, district, found[0], run), *found] if found else [start]

    results = []
    run.progress(f"Searching for routes: 0 of {len(seeds):,} searches")
    with quiet_searches():
        for found in run.map(search, range(len(seeds))):
            results.append(found)
            run.progress(f"Searching for routes: {len(results):,} of {len(seeds):,} searches")
    plans = [Routes.joined([found[0] for found in results[number::_SEARCHES]]) for number in range(_SEARCHES)]
    plans = [plan.take(crowd.can_drive(plan)) for plan in plans]
    return plans, Routes.joined([routes for found in results for routes in found[1:]])


def _mended(crowd: Crowd, alone: Alone, point: Point, routes: Routes, run: Run) -> Routes:
    """The routes, with the tasks of any that cannot be driven bundled afresh by the greedy rule."""
    feasible = crowd.can_drive(routes)
    loose = Point(point.depot, point.place, np.sort(routes.take(~feasible).tasks.values))
    return Routes.joined([routes.take(feasible), Builder(crowd, alone.fits, run.portion(quiet=True)).routes(loose)])


def _districts(crowd: Crowd, point: Point) -> Iterator[Point]:
    """A point's tasks in equal parts that PyVRP can hold: the farthest task with those nearest to it, in turn."""
    travel, dropoff, left = crowd.market.travel, crowd.market.tasks.dropoff, point.tasks
    for parts_left in range(-(-len(left) // _MOST_SEARCHED), 0, -1):
        farthest = left[[travel.between(np.full(1, point.place), dropoff[left])[1].argmax()]]
        order = np.argsort(travel.between(dropoff[farthest], dropoff[left])[1], kind="stable")
        near, far = np.split(order, [len(left) // parts_left])
        yield Point(point.depot, point.place, np.sort(left[near]))
        left = left[far]


def _linear_cost(pricer: Pricer, alone: Alone, greedy: Routes, run: Run) -> LinearCost:
    """Fits expected cost on some greedy routes and their beginnings, by a constant, the route's cost and the fees."""
    from scipy.optimize import nnls

    from crowdspec.mechanisms.posted_price.search import LinearCost

    crowd, own_fees = pricer.crowd, pricer.options.fallback_factor is None
    sample = greedy.take(np.arange(0, len(greedy), len(greedy) // _SAMPLED_ROUTES + 1))
    priced = pricer.price(Routes.joined([sample, cut_short(sample)]), run.portion())
    fee = crowd.market.tasks.outsource_cost if own_fees else np.zeros(len(alone.fits))
    features = np.column_stack([np.ones(len(priced)), priced.cost, priced.routes.tasks.total(fee)])
    worthwhile = priced.expected_cost < features[:, 2] if own_fees else np.ones(len(priced), bool)
    constant, slope, refused = (
        nnls(features[worthwhile], priced.expected_cost[worthwhile])[0] if worthwhile.sum() > 3 else np.zeros(3)
    )
    if slope < 1e-6 or refused >= 1:
        constant, slope, refused = 0.0, max(pricer.options.min_pay_factor, 1.0), 0.0
    per_bundle, prize = constant / slope, (1 - refused) * fee / slope if own_fees else np.full(len(fee), np.inf)
    # A task that pays for a trip of its own is always carried.
    return LinearCost(per_bundle, np.where(prize > per_bundle + alone.cost, np.inf, prize))

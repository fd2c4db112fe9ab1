"""Every feasible bundle of a pickup point, by its best route."""

import numpy as np

from crowdspec.base.arrays import Ints, Ragged
from crowdspec.base.limits import TASKS_WITHIN_REACH, TOLERANCE
from crowdspec.market.agents import Depots
from crowdspec.market.bundles import DEPOT_STOP
from crowdspec.market.columns import Ids
from crowdspec.market.market import Market
from crowdspec.mechanisms.posted_price.counting import has_more_bundles
from crowdspec.mechanisms.posted_price.crowd import Crowd
from crowdspec.mechanisms.posted_price.routes import Point, Routes
from crowdspec.routing.listing import list_bundles
from crowdspec.routing.problem import TooManyBundlesError
from crowdspec.run import Run
from crowdspec.travel.base import Places, TabulatedTravel


def listed_routes(crowd: Crowd, point: Point, run: Run, most: int) -> Routes | None:
    """Those of several tasks; None if there are over `most`, or if time ran out.

    The driver starts when the last task of a bundle is ready, so each such time is a search of its own.
    """
    if has_more_bundles(crowd, point, most):
        return None
    tasks, parts = crowd.market.tasks, []
    ready = np.maximum(tasks.ready[point.tasks], crowd.anonymous.trips.start[0])
    for start in np.unique(ready):
        rows = point.tasks[(ready <= start) & (tasks.latest[point.tasks] + TOLERANCE >= start)]
        if len(rows) < 2 or crowd.anonymous.trips.max_tasks[0] < 2:
            continue
        if len(rows) > TASKS_WITHIN_REACH or run.expired:
            return None
        try:
            listing = list_bundles(_market_at(crowd, point, rows, start), run.portion(quiet=True), most=most)
        except TooManyBundlesError:
            return None
        if not listing.complete:
            return None
        bundles = listing.bundles
        stops = bundles.stops.values
        orders = Ragged.from_sizes(bundles.tasks.sizes, rows[stops[stops != DEPOT_STOP] // 2])
        is_last_ready = np.zeros(len(tasks))
        is_last_ready[point.tasks[ready == start]] = 1
        routes = Routes(np.full(len(orders), point.depot, np.int32), orders)
        parts.append(routes.take((orders.sizes > 1) & (orders.total(is_last_ready) > 0)))
        most -= len(parts[-1])
    return Routes.joined(parts)


def _market_at(crowd: Crowd, point: Point, rows: Ints, start: float) -> Market:
    """A market of these tasks alone, with the point as its one depot, and with no other places."""
    market, tasks = crowd.anonymous, crowd.market.tasks.take(rows)
    places, here = np.append(point.place, tasks.dropoff), np.zeros(1, np.int32)
    travel = _MetricTable if market.travel.metric else TabulatedTravel
    return market.replace(
        tasks=tasks.replace(
            pickup=np.full(len(rows), -1, np.int32),
            dropoff=np.arange(1, len(places), dtype=np.int32),
            ready=np.full(len(rows), start),
            held_at=np.ones((len(rows), 1), bool),
        ),
        depots=Depots(Ids.of(["pickup point"]), here),
        trips=market.trips.replace(origin=here, start=np.full(1, start)),
        places=Places(market.places.style, market.places.values[places]),
        travel=travel(*market.travel.table(places, places)),
    )


class _MetricTable(TabulatedTravel):
    metric = True

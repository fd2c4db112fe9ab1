"""Every route of one or two tasks, for all trips at once.

A day has hundreds of small rounds. There, setting a search up for each trip would take far longer than trying each
order of the stops with the evaluator.
"""

import numpy as np

from crowdspec.base.arrays import Ints, Ragged, positions_within
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.routing.evaluator import drive
from crowdspec.routing.singles import Singles
from crowdspec.routing.subsets import best_of_each
from crowdspec.run import Run

_MOST_SINGLES, _MOST_PAIRS = 500_000, 40_000
# Of a pair's stops: 0 and 1 collect and deliver the first task, and 2 and 3 the second.
_ONE_VISIT = [(0, 2, 1, 3), (0, 2, 3, 1)]
_ORDERS = np.array([*_ONE_VISIT, (2, 0, 1, 3), (2, 0, 3, 1), (0, 1, 2, 3), (2, 3, 0, 1)])


def short_bundles(market: Market, run: Run) -> Bundles | None:
    """As `list_bundles` gives them. None unless this is a round whose bundles are short and few."""
    trips, tasks = market.trips, market.tasks
    if market.round is None or not market.routing.allows_shortcuts or not (len(trips) and len(tasks)):
        return None
    if (
        min(trips.max_tasks.max(), len(tasks)) > 2
        or len(trips) * len(tasks) * max(1, len(market.depots)) > _MOST_SINGLES
    ):
        return None
    inputs = (tasks, market.drivers, trips, market.travel, market.acceptance)
    if (known := run.recall("short bundles", inputs)) is None:
        trip, task = np.divmod(np.arange(len(trips) * len(tasks)), len(tasks))
        singles = Singles(market).paired(trip, task)
        pairs = _pairs(market, singles)
        known = [None if pairs is None else best_of_each(market, Bundles.concatenate([singles, pairs]))]
        run.remember("short bundles", inputs, known)
    return known[0]


def _pairs(market: Market, singles: Bundles) -> Bundles | None:
    """Each feasible route of two tasks, or None if there are too many to try."""
    tasks, trips = market.tasks, market.trips
    if market.travel.metric:
        trip, task, depot = singles.trip, singles.tasks.values, singles.depot
    else:  # by way of another stop, a task may be within reach after all
        held, at = np.nonzero(np.column_stack([tasks.pickup >= 0, tasks.held_at]))
        trip, way = np.divmod(np.arange(len(trips) * len(held)), len(held))
        task, depot = held[way], at[way] - 1
    place = np.where(depot < 0, tasks.pickup[task], np.append(market.depots.place, -1)[depot])
    # Where a trip may visit only one pickup point, only the tasks of one point can be paired.
    group = trip.astype(np.int64) * len(market.places) + place * (trips.max_pickup_visits[trip] < 2)
    order = np.flatnonzero(trips.max_tasks[trip] >= 2)
    order = order[np.lexsort((task[order], group[order]))]
    later = np.searchsorted(group[order], group[order], "right") - np.arange(len(order)) - 1
    if later.sum() > _MOST_PAIRS:
        return None
    at = np.repeat(np.arange(len(order)), later)
    first, second = order[at], order[at + 1 + positions_within(later)]
    fits = (task[first] != task[second]) & (
        (depot[first] == depot[second]) | (np.minimum(depot[first], depot[second]) < 0)
    )
    first, second = first[fits], second[fits]
    is_one_visit = (trips.max_pickup_visits[trip[first]] < 2) | (np.minimum(depot[first], depot[second]) >= 0)
    ways = np.where(is_one_visit, len(_ONE_VISIT), len(_ORDERS))
    pair = np.repeat(np.arange(len(first)), ways)
    first, second = first[pair], second[pair]
    stops = _stops(task[first], task[second], depot[first], depot[second], positions_within(ways))
    driven = drive(
        market, trip[first].astype(np.int32), stops, np.maximum(depot[first], depot[second]).astype(np.int32)
    )
    rising = Ragged(2 * np.arange(len(pair) + 1), np.column_stack([task[first], task[second]]).ravel().astype(np.int32))
    return driven.bundles.replace(tasks=rising).take(driven.feasible)


def _stops(first: Ints, second: Ints, first_depot: Ints, second_depot: Ints, way: Ints) -> Ragged:
    collect = [
        np.where(depot < 0, 2 * task, DEPOT_STOP) for task, depot in ((first, first_depot), (second, second_depot))
    ]
    codes = np.column_stack([collect[0], 2 * first + 1, collect[1], 2 * second + 1])
    # Two tasks from a depot share its stop.
    is_stop = (_ORDERS[way] != 2) | (np.minimum(first_depot, second_depot) < 0)[:, None]
    return Ragged.from_sizes(is_stop.sum(axis=1), np.take_along_axis(codes, _ORDERS[way], 1)[is_stop].astype(np.int32))

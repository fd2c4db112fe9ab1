"""A quick count of some of a point's bundles, which spares a listing that would prove too large."""

import math

import numpy as np

from crowdspec.base.arrays import Ints
from crowdspec.mechanisms.posted_price.crowd import Crowd
from crowdspec.mechanisms.posted_price.routes import Point, task_words
from crowdspec.mechanisms.posted_price.tails import Carriers, Tails

_PAIRS_A_SIZE = 600_000
_LARGEST_SIZE = 12


def has_more_bundles(crowd: Crowd, point: Point, most: int) -> bool:
    """True only if the anonymous driver has over `most` bundles of several tasks. False proves nothing.

    Size by size, the shortest routes of as many bundles as is cheap are extended by every task.
    """
    count = len(point.tasks)
    largest = int(min(crowd.anonymous.trips.max_tasks[0], count, _LARGEST_SIZE))
    if sum(math.comb(count, size) for size in range(2, largest + 1)) <= most:
        return False
    tails, orders, found = Tails.at(point.place), np.empty((1, 0), np.int64), 0
    for size in range(1, largest + 1):
        tails, orders = _extended(crowd, point, tails, orders)
        found += len(orders) if size > 1 else 0
        if found > most or not len(orders):
            break
        shortest = np.arange(min(len(orders), _PAIRS_A_SIZE // count + 1))
        tails, orders = tails.take(shortest), orders[shortest]
    return found > most


def _extended(crowd: Crowd, point: Point, tails: Tails, orders: Ints) -> tuple[Tails, Ints]:
    """The feasible routes with one task more, one for each set of tasks, with the shortest first."""
    tasks, travel = crowd.market.tasks, crowd.market.travel
    is_new = np.ones((len(orders), len(point.tasks)), bool)
    np.put_along_axis(is_new, orders, False, axis=1)
    route, added = np.nonzero(is_new)
    minutes, distance = travel.between(tails.place[route], tasks.dropoff[point.tasks[added]])
    with np.errstate(invalid="ignore"):  # legs that cannot be driven
        longer = tails.take(route).appended(tasks, point.tasks[added], minutes, distance)
        anonymous = Carriers(np.zeros(1), np.zeros(1), crowd.anonymous.trips)
        detour = anonymous.detours(travel, longer, wait_unpaid=True)[:, 0]
    rows = np.argsort(detour)[: np.isfinite(detour).sum()]
    words = task_words(len(point.tasks))
    keys = words[orders].sum(axis=1)[route[rows]] + words[added[rows]]
    by_key = np.argsort(keys)
    heads = np.flatnonzero(np.diff(keys[by_key], prepend=keys[by_key[:1]] - 1))
    rows = rows[np.sort(np.minimum.reduceat(by_key, heads))]
    return longer.take(rows), np.column_stack([orders[route[rows]], added[rows]])

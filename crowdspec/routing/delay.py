"""When routes deliver their tasks, and what their lateness costs."""

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.routing.evaluator import drive

_ROUTES_AT_ONCE = 200_000


def deliveries(market: Market, bundles: Bundles) -> tuple[Ints, Ints, Floats]:
    """For each drop-off of some routes: the route, the task, and when its service starts."""
    stops = bundles.stops
    drops = (stops.values % 2 == 1) & (stops.values != DEPOT_STOP)
    served = drive(market, bundles.trip, stops, bundles.depot).served
    return stops.owners[drops], stops.values[drops] // 2, served[drops]


def delay_cost(market: Market, bundles: Bundles) -> Floats:
    """What `service.delay_cost` charges each route for delivering later than was possible; 0 without it."""
    cost = np.zeros(len(bundles))
    for first in range(0, len(bundles), _ROUTES_AT_ONCE) if market.service.delay_cost else ():
        rows = np.arange(first, min(first + _ROUTES_AT_ONCE, len(bundles)))
        route, task, served = deliveries(market, bundles if len(rows) == len(bundles) else bundles.take(rows))
        minutes = np.bincount(route, np.fmax(served - market.tasks.soonest[task], 0.0), len(rows))
        cost[rows] = market.service.delay_cost * minutes / 60
    return cost

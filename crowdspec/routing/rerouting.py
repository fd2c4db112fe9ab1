"""The route that a driver would take for a given bundle, where a search has only found one that is feasible."""

from collections.abc import Callable

import numpy as np

from crowdspec.base.arrays import Bools
from crowdspec.market.bundles import Bundles
from crowdspec.market.linear import Envelope, Linear
from crowdspec.routing.pieces import Pieces
from crowdspec.routing.router import Router
from crowdspec.routing.search import search
from crowdspec.routing.subsets import best_of_each
from crowdspec.run import Run

WIDTH = 3000
"""A beam this wide is exact for about 11 tasks from a depot, or 7 with pickups, and for more under tight rules."""
TIE = 1e-7
"""Routes that cost this much more than the known one are still found, so that ties go to the quickest."""


def rerouted(router: Router, bundles: Bundles, allowed: Callable[[int], Bools | None], run: Run) -> tuple[Bundles, int]:
    """Each distinct bundle once, by its driver's best trip and route; and the steps that this took."""
    market = router.market
    per_minute, per_distance = market.acceptance.route_weights(market)
    pieces = Pieces.of(market, Envelope([Linear(0.0, -per_minute, -per_distance)]))
    first_trip = np.searchsorted(market.trips.driver, np.arange(len(market.drivers) + 1))
    bundles = best_of_each(market, bundles)
    cost = Linear(0.0, per_minute, per_distance)(bundles)
    cost = np.maximum(cost, 0.0) if market.acceptance.floors_route_cost else cost
    parts, steps = [bundles], 0
    for row, driver in enumerate(bundles.driver.tolist()):
        if run.expired:
            break
        tasks = bundles.tasks[row]
        stored = tasks[market.tasks.pickup[tasks] < 0]
        depots = np.flatnonzero(market.tasks.held_at[stored].all(axis=0) & (len(stored) > 0))
        for trip in range(first_trip[driver], first_trip[driver + 1]):
            usable = allowed(trip)
            if market.trips.max_tasks[trip] < len(tasks) or not (usable is None or usable[tasks].all()):
                continue
            lane = router.lane(trip, tasks, depots)._replace(minds_distance=True)
            before = -float(market.trips.baseline_time[trip]), -float(market.trips.baseline_distance[trip])
            prizes = pieces.prizes(driver, tasks, lane, before)
            # Each task earns more than leaving it out could save, so only the whole bundle clears the floor.
            reward = 1 + 2 * float(abs(cost[row]) + abs(prizes.constant[0]) + prizes.slack[0])
            floor = reward * len(tasks) - cost[row] - TIE * reward
            found = search(lane, run.stop, prizes._replace(prize=prizes.prize + reward), floor, 0, WIDTH)
            routed = router.bundles(trip, tasks, depots, found.routes)
            parts.append(routed.take(routed.tasks.sizes == len(tasks)))
            steps += found.steps
    return best_of_each(market, Bundles.concatenate(parts)), steps

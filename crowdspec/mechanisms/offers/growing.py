"""The sequential method's bundles, grown at random on distance alone (appendix B of Çınar et al.)."""

import numpy as np

from crowdspec.plugin import Bools, Bundles, Floats, Ints, Market, Ragged, Run, Valuation, drive, kernel

RUNS = 250
"""How often each first task is grown (R)."""
NEAREST = 5
"""The next task is drawn from this many of least detour (K)."""


def grown_offers(valuation: Valuation, max_detour: float, run: Run) -> tuple[Bundles, Floats]:
    """The grown bundles that may be offered, each set of tasks by the best of its routes, with their worth."""
    market = valuation.market

    def of_driver(driver: int) -> Bundles:
        parts = [
            grown_bundles(market, int(trip), depot, max_detour)
            for trip in np.flatnonzero(market.trips.driver == driver)
            for depot in range(len(market.depots))
            if not run.expired
        ]
        bundles = Bundles.concatenate([Bundles.empty(), *parts])
        worth = valuation.worth(bundles)
        order = np.argsort(-worth, kind="stable")[: np.count_nonzero(worth > -np.inf)]
        return bundles.take(order[np.unique(bundles.tasks.take(order).keys(), return_index=True)[1]])

    grown = Bundles.concatenate(list(run.map(of_driver, range(len(market.drivers)))))
    return grown, valuation.worth(grown)


def grown_bundles(market: Market, trip: int, depot: int, max_detour: float) -> Bundles:
    """Every feasible stage of every run on one trip from one depot. A set of tasks may come by several routes."""
    tasks, trips = market.tasks, market.trips
    held, place = np.flatnonzero(tasks.held_at[:, depot]), market.depots.place[depot : depot + 1]
    stops = np.append(tasks.dropoff[held], place)
    legs = np.ascontiguousarray(market.travel.table(stops, stops)[1])
    home = market.travel.leg(stops, np.full(len(stops), trips.destination[trip]))[1]
    limit = min(max_detour, trips.max_detour_distance[trip]) + trips.baseline_distance[trip] + market.TOLERANCE
    limit -= market.travel.between(trips.origin[trip : trip + 1], place)[1][0]
    load, capacity = tasks.load[held], trips.capacity[trip] + market.TOLERANCE
    first = np.repeat(np.flatnonzero((legs[-1, :-1] + home[:-1] <= limit) & (load <= capacity)), RUNS)
    longest = int(min(trips.max_tasks[trip], np.count_nonzero(np.cumsum(np.sort(load)) <= capacity)))
    if not len(first) or not np.isfinite(limit):
        return Bundles.empty()
    draws = market.random(f"sequential bundles {trip} {depot}").random((len(first), longest))
    paths = np.full(draws.shape, -1)
    nearest = np.argsort(legs[:-1, :-1] + home[:-1], axis=1, kind="stable")
    _grow(legs, home, nearest, load, capacity, limit, first, draws, paths, np.zeros(len(held), bool))
    routes = _stages(paths)
    entries = np.where(routes.values < 0, Bundles.DEPOT_STOP, 2 * held[routes.values] + 1)
    driven = drive(market, np.full(len(routes), trip), Ragged(routes.starts, entries), np.full(len(routes), depot))
    return driven.bundles.take(driven.feasible)


def _stages(paths: Ints) -> Ragged:
    """The distinct beginnings of the paths, each after a -1 for the depot."""
    paths = paths[np.lexsort(paths.T[::-1])]
    fresh = np.ones(paths.shape, bool)
    fresh[1:] = np.logical_or.accumulate(paths[1:] != paths[:-1], axis=1)
    path, last = np.nonzero(fresh & (paths >= 0))
    padded = np.column_stack([np.full(len(path), -1), paths[path]])
    return Ragged.from_sizes(last + 2, padded[np.arange(padded.shape[1]) <= last[:, None] + 1])


@kernel()
def _grow(
    legs: Floats,
    home: Floats,
    nearest: Ints,
    load: Floats,
    capacity: float,
    limit: float,
    first: Ints,
    draws: Floats,
    paths: Ints,
    taken: Bools,
) -> None:
    options = np.empty(NEAREST, np.int64)
    for run in range(len(first)):
        here, task, length, room = len(load), first[run], 0.0, capacity
        taken[:] = False
        for step in range(paths.shape[1]):
            paths[run, step], taken[task] = task, True
            here, length, room, count = task, length + legs[here, task], room - load[task], 0
            for other in nearest[here]:
                if count == NEAREST or length + legs[here, other] + home[other] > limit:
                    break
                if not taken[other] and load[other] <= room:
                    options[count] = other
                    count += 1
            if count == 0:
                break
            task = options[int(draws[run, step] * count)]

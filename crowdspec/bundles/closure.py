"""Shortest paths, which bound travel from below where it breaks the triangle inequality."""

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.errors import InputError
from crowdspec.base.jit import kernel
from crowdspec.base.limits import MATRIX_PLACES
from crowdspec.market.market import Market
from crowdspec.run import Run
from crowdspec.travel.base import TabulatedTravel, Travel


def shortest_travel(market: Market, run: Run) -> Travel | None:
    """Travel that may pass through any stop on the way, or None if time ran out."""
    if market.travel.metric:
        return market.travel
    if len(market.places) > MATRIX_PLACES:
        raise InputError.at(
            market.where("travel"),
            f"bundles of several tasks need shortest paths among all {len(market.places):,} places, and the limit is "
            f"{MATRIX_PLACES:,}. Set bundles.max_tasks = 1, or split the market.",
        )
    run.progress("Finding shortest paths")
    places = np.arange(len(market.places))
    stops = np.unique(np.concatenate([market.tasks.pickup, market.tasks.dropoff, market.depots.place]))
    stops = stops[stops >= 0].astype(np.int64)
    minutes, distances = (np.array(table, float, order="C") for table in market.travel.table(places, places))
    finished = list(run.map(lambda table: _close(table, stops, run.stop), [minutes, distances]))
    return TabulatedTravel(minutes, distances) if all(finished) else None


@kernel()
def _close(table: Floats, through: Ints, stop: Ints) -> bool:
    """Floyd and Warshall's method, in place."""
    onward = np.empty(len(table))
    for middle in through:
        if stop[0]:
            return False
        for end in range(len(table)):
            onward[end] = table[middle, end]
        for start in range(len(table)):
            first_leg = table[start, middle]
            for end in range(len(table)):
                by_middle = first_leg + onward[end]
                table[start, end] = by_middle if by_middle < table[start, end] else table[start, end]
    return True

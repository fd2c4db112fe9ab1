"""Shortest paths, which bound travel from below where it breaks the triangle inequality."""

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.errors import InputError
from crowdspec.base.jit import kernel
from crowdspec.base.limits import MATRIX_PLACES
from crowdspec.market.market import Market
from crowdspec.run import Run
from crowdspec.travel.base import TabulatedTravel, Travel
from crowdspec.travel.network import FastestPaths

_BLOCK = 16


def shortest_travel(market: Market, run: Run, *, distances: bool = False) -> Travel | None:
    """Lower bounds on travel that may pass through any stop on the way, or None if time ran out.

    Distances rule a route out only through a limit or a price. With no limit they are bounded by 0, unless asked for.
    """
    if market.travel.metric:
        return market.travel
    places = np.arange(len(market.places))
    needs_distances = distances or bool(np.isfinite(market.trips.max_detour_distance).any())
    nothing = np.zeros((len(places), len(places)) if len(places) <= MATRIX_PLACES else (0, 0))
    if isinstance(market.travel, FastestPaths) and not needs_distances:
        return TabulatedTravel(market.travel.minutes, nothing)
    if isinstance(market.travel, FastestPaths) and market.travel.also_shortest:
        return market.travel
    if len(places) > MATRIX_PLACES:
        raise InputError.at(
            market.where("travel"),
            f"bundles of several tasks need shortest paths among all {len(places):,} places, and the limit is "
            f"{MATRIX_PLACES:,}. Set bundles.max_tasks = 1, or split the market.",
        )
    run.progress("Finding shortest paths")
    stops = np.unique(np.concatenate([market.tasks.pickup, market.tasks.dropoff, market.depots.place]))
    stops = stops[stops >= 0].astype(np.int64)
    tables = [np.array(table, float, order="C") for table in market.travel.table(places, places)[: 1 + needs_distances]]
    finished = list(run.map(lambda table: _close(table, stops, run.stop), tables))
    return TabulatedTravel(tables[0], tables[1] if needs_distances else nothing) if all(finished) else None


@kernel()
def _close(table: Floats, through: Ints, stop: Ints) -> bool:
    """Floyd and Warshall's method, in place. Each row meets a block of middles while it is in the cache."""
    onward = np.empty((_BLOCK, len(table)))
    for first in range(0, len(through), _BLOCK):
        if stop[0]:
            return False
        middles = through[first : first + _BLOCK]
        for position, middle in enumerate(middles):
            for earlier in range(position):
                _shorten(table[middle], table[middle, middles[earlier]], onward[earlier])
            for end in range(len(table)):
                onward[position, end] = table[middle, end]
        for start in range(len(table)):
            for position, middle in enumerate(middles):
                _shorten(table[start], table[start, middle], onward[position])
    return True


@kernel(inline="always")
def _shorten(row: Floats, first_leg: float, onward: Floats) -> None:
    for end in range(len(row)):
        by_middle = first_leg + onward[end]
        row[end] = by_middle if by_middle < row[end] else row[end]

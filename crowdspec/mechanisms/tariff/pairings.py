"""A score for every driver with every single task, in a sparse matrix, which takes far less memory than bundles."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy import sparse

from crowdspec.plugin import (
    Bools,
    Bundles,
    Floats,
    Ints,
    Market,
    Ragged,
    RouteOracle,
    RoutingProblem,
    Run,
    drive,
    list_bundles,
)

PAIRINGS = 100_000_000
"""The most that are held, which take over a gigabyte."""
_NONE = (np.empty(0, np.int32), np.empty(0), np.empty(0, np.int32), np.empty(0, np.int32))

Scorer = Callable[[Bundles], tuple[Ints, Floats]]
"""From one driver's bundles, the rows to hold and their scores. It is called from several threads."""


@dataclass(frozen=True, eq=False)
class Pairings:
    market: Market
    scores: sparse.csr_array
    """Drivers by tasks. A stored 0 is a pairing too."""
    trips: Sequence[Ints]
    """For each driver, the trip of each of its pairings; likewise `depots`."""
    depots: Sequence[Ints]
    reachable: Bools
    """For each task, whether some driver can carry it alone."""
    complete: bool
    """False if time ran out before the last driver."""

    def of(self, driver: int) -> tuple[Ints, Floats]:
        """The driver's tasks, rising, and their scores."""
        row = slice(self.scores.indptr[driver], self.scores.indptr[driver + 1])
        return self.scores.indices[row], self.scores.data[row]

    def bundles(self, task_of: Ints) -> Bundles:
        """The bundles of a matching, given as each driver's task or -1."""
        drivers = np.flatnonzero(task_of >= 0)
        task, (trip, depot) = task_of[drivers].astype(np.int32), np.empty((2, len(drivers)), np.int32)
        for row, driver in enumerate(drivers.tolist()):
            entry = self.of(driver)[0].searchsorted(task[row])
            trip[row], depot[row] = self.trips[driver][entry], self.depots[driver][entry]
        stops = np.column_stack([np.where(depot < 0, 2 * task, Bundles.DEPOT_STOP), 2 * task + 1])
        return drive(self.market, trip, Ragged(2 * np.arange(len(task) + 1), stops.ravel()), depot).bundles


def list_pairings(market: Market, scorer: Scorer, run: Run, drivers: Ints | None = None) -> Pairings | None:
    """Those of these drivers, or of all. None if there are more than `PAIRINGS`."""
    trips = np.arange(len(market.trips)) if drivers is None else np.flatnonzero(np.isin(market.trips.driver, drivers))
    alone = market.trips.replace(max_tasks=np.minimum(market.trips.max_tasks, 1)).take(trips)
    held: dict[int, tuple[Ints, Floats, Ints, Ints]] = {}
    count, lock = 0, threading.Lock()

    def hold(bundles: Bundles) -> Bools:
        nonlocal count
        bundles = bundles if drivers is None else bundles.replace(trip=trips[bundles.trip])
        rows, score = scorer(bundles)
        route = _compact(bundles.trip[rows]), _compact(bundles.depot[rows])
        with lock:
            held[int(bundles.driver[0])], count = (bundles.tasks.values[rows], score, *route), count + len(rows)
        if count > PAIRINGS:
            raise _TooManyPairingsError
        return np.zeros(len(bundles), bool)

    try:
        listing = list_bundles(market.replace(trips=alone, routing=_NoSearch()), run, keep=hold)
    except _TooManyPairingsError:
        return None
    with lock:  # a thread that the deadline overtook may still be at work
        rows = [held.get(driver, _NONE) for driver in range(len(market.drivers))]
    tasks, scores, trip, depot = zip(*rows, _NONE, strict=True)
    starts = np.cumsum([0, *map(len, tasks[:-1])], dtype=np.int32)
    matrix = sparse.csr_array((np.concatenate(scores), np.concatenate(tasks), starts), (len(rows), len(market.tasks)))
    return Pairings(market, matrix, trip, depot, listing.reachable, listing.complete)


def _compact(column: Ints) -> Ints:
    """Most drivers have one trip and no choice of depot, and a constant column needs no memory."""
    return np.broadcast_to(column[0], len(column)) if len(column) and (column == column[0]).all() else column


class _TooManyPairingsError(Exception):
    pass


class _NoSearch(RouteOracle):
    """Takes the place of the spec's `[routing]`, since a single task has only one route."""

    kind: Literal["none"] = "none"
    allows_shortcuts: ClassVar[bool] = True

    def routes(self, problem: RoutingProblem, run: Run) -> None:
        raise NotImplementedError("bundles of one task are listed without a search")

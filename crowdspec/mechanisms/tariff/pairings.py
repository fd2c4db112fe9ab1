"""The score of every driver with every single task, held as a sparse matrix and not as bundles."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from crowdspec.base.arrays import Floats, Ints, Ragged
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.mechanisms.tariff.corner import trips_of
from crowdspec.routing.problem import TooManyBundlesError
from crowdspec.routing.singles import Singles
from crowdspec.run import Run

PAIRINGS = 100_000_000
_LISTING_SHARE = 0.7

Scorer = Callable[[Bundles], tuple[Ints, Floats]]
"""From one driver's bundles, the rows to hold and their scores."""


@dataclass(frozen=True, eq=False)
class Pairings:
    scores: sparse.csr_array
    """Drivers by tasks. A stored 0 is a pairing too."""
    complete: bool
    """False if time ran out before the last driver."""


class SingleTasks:
    """Each driver's bundles of one task, by the best trip and depot."""

    def __init__(self, market: Market) -> None:
        self._market, self._singles = market, Singles(market)
        self._weights = market.acceptance.route_weights(market)

    def of(self, driver: int) -> Bundles:
        """In the order of the tasks."""
        parts = [self._singles.on(trip) for trip in trips_of(self._market, driver).tolist()]
        if len(parts) == 1 and not len(self._market.depots):
            return parts[0]
        bundles = Bundles.concatenate(parts)
        return self._best_for_each(bundles.tasks.values, bundles)

    def chosen(self, task_of: Ints) -> Bundles:
        """The bundles of a matching, given as each driver's task or -1."""
        task = task_of[self._market.trips.driver]
        bundles = self._singles.paired(np.flatnonzero(task >= 0), task[task >= 0])
        return self._best_for_each(bundles.driver, bundles)

    def _best_for_each(self, key: Ints, bundles: Bundles) -> Bundles:
        minutes, distance = bundles.detour_time, bundles.detour_distance
        dislike = self._weights[0][bundles.driver] * minutes + self._weights[1][bundles.driver] * distance
        order = np.lexsort([distance, minutes, dislike, key])
        return bundles.take(order[np.diff(key[order], prepend=-1) > 0])

    def pairings(self, scorer: Scorer, run: Run) -> Pairings:
        market, listing = self._market, run.portion(_LISTING_SHARE)
        drivers = len(market.drivers)

        def of_driver(driver: int) -> tuple[Ints, Floats]:
            bundles = self.of(driver)
            rows, score = scorer(bundles)
            return bundles.tasks.values[rows], score

        tasks, scores, count = [np.empty(0, np.int32)], [np.empty(0)], 0
        sizes = np.zeros(drivers, np.int64)
        for driver, (task, score) in enumerate(listing.map(of_driver, range(drivers))):
            tasks.append(task)
            scores.append(score)
            sizes[driver], count = len(task), count + len(task)
            run.progress(f"Pricing tasks: {driver + 1:,} of {drivers:,} drivers")
            if count > PAIRINGS:
                raise TooManyBundlesError.at(
                    market.where("bundles"),
                    f"the first {driver + 1:,} of {drivers:,} drivers could be paired with tasks in over "
                    f"{PAIRINGS:,} ways, the limit. Lower bundles.max_detour_time, or split the market.",
                )
            if listing.expired:
                break
        rows = Ragged.from_sizes(sizes, np.concatenate(tasks))
        arrays = (np.concatenate(scores), rows.values, rows.starts.astype(np.int32))
        return Pairings(sparse.csr_array(arrays, shape=(drivers, len(market.tasks))), len(tasks) > drivers)

"""Goes through candidates in a given order, taking each that still fits."""

from collections.abc import Iterator

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.packing.constraints import counted

_BLOCK = 2048


class Scan:
    """Only a short front of the order is kept up to date, so the work is about one pass over the candidates.

    A candidate that would take a sum past a constraint's `at_most` does not fit.
    """

    def __init__(self, market: Market, candidates: Bundles, order: Ints, pay: Floats | None = None) -> None:
        self._candidates, self._waiting, self._front = candidates, order, order[:0]
        self._task_taken = np.zeros(len(market.tasks))
        self._driver_taken = np.zeros(len(market.drivers) + 1, bool)  # the last stands for the anonymous, -1
        limited = [constraint for constraint in market.constraints if constraint.at_most is not None]
        self._amounts = [counted(constraint, market, candidates, pay) for constraint in limited]
        self._room = np.array([constraint.at_most for constraint in limited], float)

    def __iter__(self) -> Iterator[int]:
        """Each candidate that is taken. It has not yet displaced any other while the caller holds it."""
        while (best := self.first()) is not None:
            yield best
            self._task_taken[self._candidates.tasks[best]] = 1
            self._driver_taken[self._candidates.driver[best]] = self._candidates.driver[best] >= 0
            self._room -= [amounts[best] for amounts in self._amounts]
            self._front = self._front[self._fits(self._front)]

    def first(self, other_than: int | None = None) -> int | None:
        """The first candidate that fits, of any driver but `other_than`."""
        rows = self._front
        while True:
            if len(found := rows if other_than is None else rows[self._candidates.driver[rows] != other_than]):
                return int(found[0])
            if not len(self._waiting):
                return None
            block, self._waiting = self._waiting[:_BLOCK], self._waiting[_BLOCK:]
            rows = block[self._fits(block)]
            self._front = np.concatenate([self._front, rows])

    def _fits(self, rows: Ints) -> Bools:
        fits = ~self._driver_taken[self._candidates.driver[rows]]
        fits &= self._candidates.tasks.take(rows).total(self._task_taken) == 0
        for amounts, room in zip(self._amounts, self._room, strict=True):
            fits &= (amounts[rows] <= room + TOLERANCE) | (amounts[rows] <= 0)
        return fits

"""Goes through candidates in a given order, taking each that still fits."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.market.side_model import Measure
from crowdspec.packing.problem import ceiling

_BLOCK = 2048
# Values that differ by rounding alone are ties, which go to the earlier row.
_TIE_DECIMALS = 9


def ranked(value: Floats) -> Floats:
    """A key that sorts the greatest value first."""
    return -np.round(value, _TIE_DECIMALS)


@dataclass(frozen=True, eq=False)
class Turns:
    """What is taken when the most valuable candidate that still fits is taken again and again."""

    chosen: Ints
    """Rows of the candidates, rising."""
    runner_up: Floats
    """For each, the value of the best that any other driver had left when it was taken, or 0."""
    bound: float
    """No choice of candidates is worth more."""
    exact: bool = True
    """False if the work was cut short, so that some turns may have missed a better candidate."""


def listed_turns(market: Market, candidates: Bundles, value: Floats) -> Turns:
    order = np.flatnonzero(value > TOLERANCE)
    scan = Scan(market, candidates, order[np.argsort(ranked(value[order]), kind="stable")])
    seconds = {winner: scan.first(other_than=candidates.driver[winner]) for winner in scan}
    runner_up = [0.0 if seconds[winner] is None else value[seconds[winner]] for winner in sorted(seconds)]
    return Turns(np.array(sorted(seconds), np.int64), np.array(runner_up, float), ceiling(candidates, value))


class Taken:
    """The tasks and drivers that are in use, and what each constraint's `at_most` still allows."""

    def __init__(self, market: Market) -> None:
        self.tasks = np.zeros(len(market.tasks))
        self.drivers = np.zeros(len(market.drivers) + 1, bool)  # the last stands for the anonymous, -1
        sides = market.sides
        is_firm = np.isinf(sides.rows.penalty) & ~sides.rows_with(Measure.OWN, Measure.SAVING)
        self.left = np.where(is_firm, sides.rows.upper, np.inf)
        self.room = self.left.copy()
        """The least that has been left so far: a candidate that once did not fit is out for good."""


class Scan:
    """Only a short front of the order is kept up to date, so the work is about one pass over the candidates.

    A candidate that would take a sum past a constraint's `at_most` does not fit.
    """

    def __init__(
        self, market: Market, candidates: Bundles, order: Ints, pay: Floats | None = None, taken: Taken | None = None
    ) -> None:
        self._candidates, self._waiting, self._front = candidates, order, order[:0]
        self._taken = taken or Taken(market)
        is_limited = np.isfinite(self._taken.left).any()
        self._amounts = market.sides.entries(candidates, np.zeros(len(candidates)), pay)[1] if is_limited else None

    def __iter__(self) -> Iterator[int]:
        """Each candidate that is taken. It has not yet displaced any other while the caller holds it."""
        taken = self._taken
        while (best := self.first()) is not None:
            yield best
            taken.tasks[self._candidates.tasks[best]] = 1
            taken.drivers[self._candidates.driver[best]] = self._candidates.driver[best] >= 0
            if self._amounts is not None:
                taken.left -= self._amounts[[best]].toarray()[0]
                taken.room = np.minimum(taken.room, taken.left)
            self._front = self._front[self.fits(self._front)]

    def first(self, other_than: int | None = None) -> int | None:
        """The first candidate that fits, of any driver but `other_than`."""
        rows = self._front
        while True:
            if len(found := rows if other_than is None else rows[self._candidates.driver[rows] != other_than]):
                return int(found[0])
            if not len(self._waiting):
                return None
            block, self._waiting = self._waiting[:_BLOCK], self._waiting[_BLOCK:]
            rows = block[self.fits(block)]
            self._front = np.concatenate([self._front, rows])

    def fits(self, rows: Ints) -> Bools:
        fits = ~self._taken.drivers[self._candidates.driver[rows]]
        fits &= self._candidates.tasks.take(rows).total(self._taken.tasks) == 0
        if self._amounts is not None:
            own = self._amounts[rows].tocoo()
            fits[own.row[own.data > np.maximum(self._taken.room[own.col] + TOLERANCE, 0.0)]] = False
        return fits

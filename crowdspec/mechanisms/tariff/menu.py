"""Millions of candidates in little memory: who and what each one uses, and its score."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from crowdspec.base.arrays import Floats, Ints, Ragged
from crowdspec.base.jit import kernel
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.optimise.program import Program

NOISE = 1e-7
"""A reduced score this near to 0 counts as 0."""
_TIE_BREAK = 1e-10 / 2**32


@dataclass(frozen=True, eq=False)
class Menu:
    """A resource is a task or, numbered after the tasks, a driver. Each may be used once."""

    uses: Ints
    """A row for each candidate: its driver, then its tasks, padded with `resources`."""
    score: Floats
    tasks: int
    resources: int

    @classmethod
    def of(cls, market: Market, bundles: Bundles, score: Floats, width: int) -> "Menu":
        tasks, sizes = len(market.tasks), bundles.tasks.sizes
        resources = tasks + len(market.drivers)
        uses = np.full((len(bundles), 1 + width), resources, np.int32)
        uses[:, 0] = tasks + bundles.driver
        for position in range(sizes.max(initial=0)):
            task = bundles.tasks.values.take(bundles.tasks.starts[:-1] + position, mode="clip")
            uses[:, 1 + position] = np.where(sizes > position, task, resources)
        return cls(uses, score, tasks, resources)

    @classmethod
    def concatenate(cls, parts: Sequence["Menu"]) -> "Menu":
        uses, score = np.concatenate([part.uses for part in parts]), np.concatenate([part.score for part in parts])
        return cls(uses, score, parts[0].tasks, parts[0].resources)

    def __len__(self) -> int:
        return len(self.score)

    def take(self, rows: Ints) -> "Menu":
        return Menu(self.uses[rows], self.score[rows], self.tasks, self.resources)

    def total(self, rows: Ints) -> float:
        return math.fsum(self.score[rows])

    def bundles(self) -> Bundles:
        """Without their routes."""
        tasks = self.uses[:, 1:]
        real = tasks < self.tasks
        return Bundles.unrouted(self.uses[:, 0] - self.tasks, Ragged.from_sizes(real.sum(axis=1), tasks[real]))

    def matrix(self) -> sparse.csc_array:
        """Resources by candidates."""
        real = self.uses < self.resources
        starts = np.append(0, real.sum(axis=1).cumsum())
        return sparse.csc_array((np.ones(starts[-1]), self.uses[real], starts), shape=(self.resources, len(self)))

    def relaxation(self) -> Program:
        rows, columns = np.ones(self.resources), np.ones(len(self))
        return Program(self.score, self.matrix(), -np.inf * rows, rows, 0 * columns, np.inf * columns, columns < 0)

    def reduced(self, prices: Floats) -> Floats:
        """Each candidate's score less the prices of what it uses."""
        reduced, padded = self.score.copy(), np.append(prices, 0.0)
        for position in range(self.uses.shape[1]):
            reduced -= padded[self.uses[:, position]]
        return reduced

    def shortlist(self, prices: Floats, each: int, floor: float, salt: int = 0) -> tuple[Ints, Floats]:
        """About the best `each` candidates of every resource, of those whose reduced score is above `floor`.

        Also returns the prices with each driver's set so that no candidate exceeds them. Their sum bounds every plan.
        """
        picks = np.full((self.resources + 1, each), -1, np.int64)
        excess = np.full(self.resources, -np.inf)
        _shortlist(self.uses, self.score, np.append(prices, 0.0), floor, salt, picks, excess)
        covering = np.append(prices[: self.tasks], np.maximum(prices + excess, 0.0)[self.tasks :])
        return np.unique(picks[:-1][picks[:-1] >= 0]), covering


@kernel()
def _shortlist(uses: Ints, score: Floats, prices: Floats, floor: float, salt: int, picks: Ints, excess: Floats) -> None:
    """A hash gives each candidate one slot to compete for in each of its resources, and breaks ties."""
    standing = np.full(picks.shape, -np.inf)
    for candidate in range(len(score)):
        reduced = score[candidate]
        for position in range(uses.shape[1]):
            reduced -= prices[uses[candidate, position]]
        excess[uses[candidate, 0]] = max(excess[uses[candidate, 0]], reduced)
        if reduced > floor:
            mixed = (candidate + salt * 7919) * 0x2545F4914F6CDD1D
            mixed = (mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D
            slot = ((mixed >> 44) & 0xFFFFF) * picks.shape[1] >> 20
            reduced += ((mixed >> 12) & 0xFFFFFFFF) * _TIE_BREAK
            for position in range(uses.shape[1]):
                resource = uses[candidate, position]
                if reduced > standing[resource, slot]:
                    standing[resource, slot], picks[resource, slot] = reduced, candidate

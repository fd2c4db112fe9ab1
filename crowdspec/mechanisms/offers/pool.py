"""Candidate offers as columns of a set-packing problem."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats, Ints

Members = NDArray[np.int16]
"""A line for each offer: the row of its driver, then the rows of its tasks, last drop-off first, then -1s.

Tasks take the first rows and drivers the rest.
"""


@dataclass(frozen=True, eq=False)
class Pool:
    """Offers, of which no two chosen may share a row."""

    members: Members
    value: Floats
    """The expected saving."""

    @classmethod
    def empty(cls) -> "Pool":
        return cls(np.empty((0, 1), np.int16), np.empty(0))

    @classmethod
    def concatenate(cls, pools: Sequence["Pool"]) -> "Pool":
        width = max((pool.members.shape[1] for pool in pools), default=1)
        members = np.full((sum(map(len, pools)), width), -1, np.int16)
        start = 0
        for pool in pools:
            members[start : start + len(pool), : pool.members.shape[1]] = pool.members
            start += len(pool)
        return cls(members, np.concatenate([np.empty(0), *(pool.value for pool in pools)]))

    def __len__(self) -> int:
        return len(self.value)

    def take(self, offers: Ints | Bools) -> "Pool":
        return Pool(self.members[offers], self.value[offers])

    def scaled(self, factor: float) -> "Pool":
        return Pool(self.members, self.value * factor)

    def reduced(self, duals: Floats) -> Floats:
        """Each offer's value less the duals of its rows."""
        return self.value - np.append(duals, 0.0)[self.members].sum(axis=1)

    def distinct(self) -> Ints:
        """In rising order, the most valuable offer of each driver and set of tasks; of equals, the first."""
        sets = np.sort(self.members, axis=1)
        scramble = np.random.default_rng(0).integers(2**62, size=int(sets.max(initial=0)) + 2)
        # Sorting by a hash only brings equal sets together. The sets themselves decide.
        order = np.lexsort((-self.value, scramble[sets].sum(axis=1)))
        sets = sets[order]
        fresh = np.ones(len(order), bool)
        fresh[1:] = (sets[1:] != sets[:-1]).any(axis=1)
        return np.sort(order[fresh])

    def greedy(self, order: Ints) -> Ints:
        """The offers that fit when taken in the given order."""
        taken: set[int] = set()
        chosen = []
        for offer, rows in zip(order.tolist(), self.members[order].tolist(), strict=True):
            if taken.isdisjoint(rows):
                taken.update(row for row in rows if row >= 0)
                chosen.append(offer)
        return np.array(chosen, np.int64)


def worth(packing: Pool) -> float:
    return float(packing.value.sum())


def holders_by_row(members: Members, rows: int) -> tuple[Ints, Ints]:
    """The offers that hold row `r` are `holders[starts[r]:starts[r + 1]]`, rising. Returns `starts` and `holders`."""
    offer, at = np.nonzero(members >= 0)
    order = np.argsort(members[offer, at], kind="stable")
    return np.searchsorted(members[offer, at][order], np.arange(rows + 1)), offer[order]

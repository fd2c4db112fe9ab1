"""The column store, and the best packing of its columns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Floats, Ints, Ragged
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.packing.sides import Rows

if TYPE_CHECKING:
    from scipy import sparse


Part = tuple[Bundles, Floats, Floats | None]


@dataclass(frozen=True, eq=False)
class Pool:
    """Columns. A pool only grows, so a column keeps its number."""

    rows: Ragged
    """Each column's packing rows. The first is its driver's, if it has one."""
    value: Floats
    side: sparse.csr_array
    """Columns by side rows."""
    parts: tuple[Part, ...]
    """The columns as bundles with their worth and pay, in the batches in which they came."""

    @classmethod
    def in_market(cls, market: Market, bundles: Bundles, worth: Floats, pay: Floats | None) -> Pool:
        value, side = market.sides.entries(bundles, worth, pay)
        return cls.of(bundles, value, pay, side, len(market.tasks), worth)

    @classmethod
    def of(
        cls, bundles: Bundles, value: Floats, pay: Floats | None, side: sparse.csr_array, tasks: int, worth: Floats
    ) -> Pool:
        """A driver of -1 is anonymous, and has no row."""
        named = bundles.driver >= 0
        rows = np.insert(bundles.tasks.values, bundles.tasks.starts[:-1][named], tasks + bundles.driver[named])
        sets = Ragged.from_sizes(bundles.tasks.sizes + named, rows.astype(np.int32, copy=False))
        return cls(sets, np.ascontiguousarray(value, float), side, ((bundles, worth, pay),))

    def __len__(self) -> int:
        return len(self.value)

    def __add__(self, other: Pool) -> Pool:
        from scipy import sparse

        starts = np.append(self.rows.starts, self.rows.starts[-1] + other.rows.starts[1:])
        rows, value = Ragged(starts, np.append(self.rows.values, other.rows.values)), np.append(self.value, other.value)
        side = sparse.vstack([self.side, other.side], format="csr") if self.side.shape[1] else self.side
        return Pool(rows, value, side, self.parts + other.parts)

    def take(self, columns: Ints) -> Pool:
        """A pool of these columns, which are in rising order."""
        side = self.side[columns] if self.side.shape[1] else self.side
        return Pool(self.rows.take(columns), self.value[columns], side, (self.bundles(columns),))

    def owners(self, columns: Ints) -> Ints:
        """The first row of each column. A packing has at most one column with each."""
        return self.rows.values[self.rows.starts[columns]]

    def bundles(self, columns: Ints) -> Part:
        """These columns, which are in rising order."""
        firsts = np.cumsum([0, *(len(part[0]) for part in self.parts)])
        rows = np.split(columns, np.searchsorted(columns, firsts[1:-1]))
        taken = [(*part, own - first) for part, own, first in zip(self.parts, rows, firsts, strict=False)]
        pays = [pay[own] for _, _, pay, own in taken if pay is not None]
        bundles = Bundles.concatenate([bundles.take(own) for bundles, _, _, own in taken])
        return (
            bundles,
            np.concatenate([worth[own] for _, worth, _, own in taken]),
            np.concatenate(pays) if pays else None,
        )


@dataclass(frozen=True, eq=False)
class Incumbent:
    """The best packing known. Its value is minus infinity if there is none."""

    columns: Ints
    value: float

    @classmethod
    def none(cls) -> Incumbent:
        return cls(np.empty(0, np.int64), -math.inf)

    @classmethod
    def of(cls, pool: Pool, rows: Rows, columns: Ints) -> Incumbent:
        """From columns that share no packing row."""
        columns = np.sort(columns).astype(np.int64)
        if rows.serve_all and np.count_nonzero(pool.rows.take(columns).values < rows.tasks) < rows.tasks:
            return cls.none()
        rest = rows.settle(pool.side[columns].sum(axis=0) if rows.sides else np.empty(0))[0]
        return cls(columns, math.fsum(pool.value[columns]) + rest) if rest > -math.inf else cls.none()

    def or_better(self, other: Incumbent) -> Incumbent:
        return other if other.value > self.value else self

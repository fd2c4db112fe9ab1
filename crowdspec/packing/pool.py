"""The column store, and the rows that its columns are packed into.

The packing rows are the tasks and then the drivers; no two chosen columns share one. Side rows hold everything else.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Floats, Ints, Ragged
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import Bundles

if TYPE_CHECKING:
    from scipy import sparse

    from crowdspec.optimise.program import Program


@dataclass(frozen=True, eq=False)
class Rows:
    tasks: int
    count: int
    """Of the packing rows."""
    side_lower: Floats
    side_upper: Floats
    serve_all: bool = False
    extras: Program | None = None
    """Variables of a plugin's own, with their entries in the side rows."""

    @property
    def sides(self) -> int:
        return len(self.side_lower)


@dataclass(frozen=True, eq=False)
class Pool:
    """Columns. A pool only grows, so a column keeps its number."""

    rows: Ragged
    """Each column's packing rows. The first is its driver's, if it has one."""
    value: Floats
    side: sparse.csr_array
    """Columns by side rows."""
    parts: tuple[tuple[Bundles, Floats | None], ...]
    """The columns as bundles with their pay, in the batches in which they came."""

    @classmethod
    def of(cls, bundles: Bundles, value: Floats, pay: Floats | None, side: sparse.csr_array, tasks: int) -> Pool:
        """A driver of -1 is anonymous, and has no row."""
        named = bundles.driver >= 0
        rows = np.insert(bundles.tasks.values, bundles.tasks.starts[:-1][named], tasks + bundles.driver[named])
        sets = Ragged.from_sizes(bundles.tasks.sizes + named, rows.astype(np.int32, copy=False))
        return cls(sets, np.ascontiguousarray(value, float), side, ((bundles, pay),))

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

    def bundles(self, columns: Ints) -> tuple[Bundles, Floats | None]:
        """These columns, which are in rising order, with their pay."""
        firsts = np.cumsum([0, *(len(bundles) for bundles, _ in self.parts)])
        rows = np.split(columns, np.searchsorted(columns, firsts[1:-1]))
        taken = [(part, own - first) for part, own, first in zip(self.parts, rows, firsts, strict=False)]
        pays = [pay[own] for (_, pay), own in taken if pay is not None]
        return Bundles.concatenate([bundles.take(own) for (bundles, _), own in taken]), np.concatenate(
            pays
        ) if pays else None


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
        """From columns that share no packing row. Only a solver can tell whether a plugin's variables allow them."""
        columns = np.sort(columns).astype(np.int64)
        sums = pool.side[columns].sum(axis=0) if rows.sides else np.empty(0)
        slack = TOLERANCE + 1e-14 * np.abs(sums)
        is_served = not rows.serve_all or np.count_nonzero(pool.rows.take(columns).values < rows.tasks) == rows.tasks
        if rows.extras or not is_served or ((sums > rows.side_upper + slack) | (sums < rows.side_lower - slack)).any():
            return cls.none()
        return cls(columns, math.fsum(pool.value[columns]))

    def or_better(self, other: Incumbent) -> Incumbent:
        return other if other.value > self.value else self

"""Rank-1 Chvátal–Gomory cuts: add up the packing rows with multipliers below 1, and round both sides down."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Floats, Ints, Ragged, Words
from crowdspec.routing.lane import WHOLE, RowCuts


@dataclass(frozen=True, eq=False)
class Cuts:
    """`lower` ≤ Σ ⌊the sum of a column's multipliers⌋ × its share ≤ `upper`, for each cut."""

    terms: Ragged
    """Each term is its row times `2 * WHOLE`, plus its multiplier in units of 1 / `WHOLE`."""
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, rows: Ragged, multipliers: NDArray[np.integer]) -> "Cuts":
        """These hold for every packing, whatever the multipliers."""
        terms = Ragged(rows.starts, rows.values.astype(np.int64) * 2 * WHOLE + multipliers)
        return cls(terms, np.zeros(len(rows)), np.floor(np.bincount(rows.owners, multipliers, len(rows)) / WHOLE))

    @classmethod
    def counting(cls, rows: Ints) -> "Cuts":
        """One line that counts the columns with one of these rows, and limits nothing until a branch does."""
        terms = Ragged(np.array([0, len(rows)]), rows * 2 * WHOLE + WHOLE)
        return cls(terms, np.zeros(1), np.full(1, np.inf))

    def __len__(self) -> int:
        return len(self.lower)

    def __add__(self, other: "Cuts") -> "Cuts":
        terms = Ragged.concatenate([self.terms, other.terms])
        return Cuts(terms, np.append(self.lower, other.lower), np.append(self.upper, other.upper))

    def take(self, cuts: Ints) -> "Cuts":
        return Cuts(self.terms.take(cuts), self.lower[cuts], self.upper[cuts])

    @property
    def keys(self) -> Words:
        return self.terms.keys()

    @property
    def rows(self) -> Ragged:
        return Ragged(self.terms.starts, self.terms.values // (2 * WHOLE))

    def by_row(self, rows: int, price: Floats | None = None) -> RowCuts:
        """With `price`, only the cuts whose price is not 0."""
        cut, (row, multiplier) = self.terms.owners, np.divmod(self.terms.values, 2 * WHOLE)
        entries = np.arange(len(cut)) if price is None else np.flatnonzero(price[cut])
        entries = entries[np.argsort(row[entries], kind="stable")]
        starts = np.searchsorted(row[entries], np.arange(rows + 1))
        price = np.zeros(len(self)) if price is None else np.ascontiguousarray(price)
        return RowCuts(starts, cut[entries].astype(np.int32), multiplier[entries].astype(np.uint8), price)

    def spread(self, price: Floats, rows: int) -> Floats:
        """For each row, a price such that no column pays the cuts more than the sum over its rows."""
        row, multiplier = np.divmod(self.terms.values, 2 * WHOLE)
        return np.bincount(row, price[self.terms.owners] * multiplier / WHOLE, rows).astype(float)

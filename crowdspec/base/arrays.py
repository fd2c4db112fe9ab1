"""Array types, and rows of unequal length."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

Floats = Annotated[NDArray[np.float64], "A NumPy array of float64, of any shape."]
Ints = Annotated[NDArray[np.signedinteger[Any]], "A NumPy array of signed integers. As row numbers, -1 means none."]
Bools = Annotated[NDArray[np.bool_], "A NumPy array of booleans, such as a mask over rows."]
Texts = Annotated[NDArray[np.object_], "A NumPy array of Python strings, with dtype object."]
Words = NDArray[np.uint64]


@dataclass(frozen=True, eq=False)
class Ragged:
    """Lists of integers, stored end to end: list `i` is `values[starts[i]:starts[i + 1]]`."""

    starts: Ints
    """Where each list starts in `values`, and then where the last one ends."""
    values: Ints
    """The entries of all the lists."""

    @classmethod
    def of(cls, lists: Iterable[Sequence[int] | Ints]) -> "Ragged":
        """From Python lists or arrays."""
        rows = list(lists)
        values = np.fromiter((value for row in rows for value in row), np.int32)
        return cls.from_sizes(np.array([len(row) for row in rows], np.int64), values)

    @classmethod
    def from_sizes(cls, sizes: Ints, values: Ints) -> "Ragged":
        """From each list's length, and all their entries end to end."""
        starts = np.zeros(len(sizes) + 1, np.int64)
        np.cumsum(sizes, out=starts[1:])
        return cls(starts, values)

    @classmethod
    def empty(cls, rows: int) -> "Ragged":
        """That many empty lists."""
        return cls(np.zeros(rows + 1, np.int64), np.empty(0, np.int32))

    @classmethod
    def concatenate(cls, parts: Sequence["Ragged"]) -> "Ragged":
        """The lists of all the parts, in order."""
        return cls.from_sizes(np.concatenate([p.sizes for p in parts]), np.concatenate([p.values for p in parts]))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, row: int | np.integer[Any]) -> Ints:
        return self.values[self.starts[row] : self.starts[row + 1]]

    def __iter__(self) -> Iterator[Ints]:
        return (self[row] for row in range(len(self)))

    @property
    def sizes(self) -> Ints:
        """Each list's length."""
        return np.diff(self.starts)

    @property
    def owners(self) -> Ints:
        """For each entry of `values`, the list that it is in."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def positions(self) -> Ints:
        """For each entry of `values`, its place in its list, from 0."""
        return positions_within(self.sizes)

    def take(self, rows: Ints) -> "Ragged":
        """The lists with these indices."""
        first = self.starts[rows]
        sizes = self.starts[rows + 1] - first
        return Ragged.from_sizes(sizes, self.values[np.repeat(first, sizes) + positions_within(sizes)])

    def keys(self, salt: int = 0) -> Words:
        """A hash of each list that does not depend on its order. Two different sets share one about once in 2^64."""
        running = np.append(np.uint64(0), np.cumsum(scrambled(self.values, salt)))
        return running[self.starts[1:]] - running[self.starts[:-1]]

    def transposed(self, count: int) -> "Ragged":
        """For each number below `count`, the lists that hold it, in rising order."""
        order = np.argsort(self.values, kind="stable")
        return Ragged.from_sizes(np.bincount(self.values, minlength=count), self.owners[order].astype(np.int32))

    def total(self, weights: NDArray[Any]) -> Floats:
        """For each list, the sum of `weights` over its entries."""
        if len(self.values) == len(self) and self.sizes.all():
            return weights.take(self.values).astype(np.float64, copy=False)
        return np.bincount(self.owners, weights[self.values], len(self)).astype(np.float64, copy=False)


def positions_within(sizes: Ints) -> Ints:
    """0, 1, … counted afresh within consecutive runs of the given sizes."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def scrambled(numbers: Ints, salt: int) -> Words:
    """A random-looking word for each number: Steele, Lea and Flood's SplitMix64."""
    words = (numbers.astype(np.int64) + (salt + 1 << 32)).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ words >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ words >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return words ^ words >> np.uint64(31)

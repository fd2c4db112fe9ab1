"""Functions that add up along a route, which is what lets a search rule out bundles without trying them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.market.bundles import Bundles

Rate = Floats | float


@dataclass(frozen=True, eq=False)
class Linear:
    """A function of a bundle that is linear in its tasks, its detour time and its detour distance.

    Each rate is one number, or an array with one for each driver. Add and subtract these functions, multiply one by a
    rate, and call it on bundles: `Linear.total(market.tasks.outsource_cost) - 1.2 * market.linear_cost()`.
    """

    constant: Rate = 0.0
    """What every bundle counts, whatever its tasks."""
    per_minute: Rate = 0.0
    """What each minute of detour adds."""
    per_distance: Rate = 0.0
    """What each unit of detour distance adds."""
    per_task: tuple[tuple[Rate, Floats], ...] = ()
    """Pairs of a rate and a column with a number for each task. The column is summed over the bundle."""

    # An array of rates on the left of an operator then leaves the work to this class.
    __array_ufunc__ = None

    @classmethod
    def total(cls, column: Floats) -> Linear:
        """The sum over a bundle's tasks of a column that has a number for each task of the market."""
        return cls(per_task=((1.0, column),))

    def __call__(self, bundles: Bundles) -> Floats:
        """The value of each bundle."""
        value = np.zeros(len(bundles))
        terms: list[tuple[Rate, Rate]] = [(self.per_minute, bundles.detour_time), (self.constant, 1.0)]
        terms += [(self.per_distance, bundles.detour_distance)]
        for rate, amount in [*terms, *((rate, bundles.tasks.total(column)) for rate, column in self.per_task)]:
            if np.any(rate):  # a bid has no route, and its detours are NaN
                value += (rate[bundles.driver] if isinstance(rate, np.ndarray) else rate) * amount
        return value

    def __add__(self, other: Linear | Rate) -> Linear:
        other = other if isinstance(other, Linear) else Linear(other)
        return Linear(
            self.constant + other.constant,
            self.per_minute + other.per_minute,
            self.per_distance + other.per_distance,
            self.per_task + other.per_task,
        )

    def __mul__(self, rate: Rate) -> Linear:
        per_task = tuple((rate * own, column) for own, column in self.per_task)
        return Linear(rate * self.constant, rate * self.per_minute, rate * self.per_distance, per_task)

    def __sub__(self, other: Linear | Rate) -> Linear:
        return self + other * -1.0

    __radd__, __rmul__ = __add__, __mul__


@dataclass(frozen=True, eq=False)
class Envelope:
    """An upper bound on what bundles are worth. The tighter it is, the fewer bundles pricing has to try."""

    pieces: Sequence[Linear]
    """No bundle is worth more than the greatest of these."""
    cap: Linear | None = None
    """No bundle is worth more than this either."""
    index: Linear | None = None
    """A function such that a bundle is worth no more than any part of it with a higher index."""
    loose: bool = False
    """Whether the bound is so far above the worth that listing every bundle is quicker, where it is possible."""

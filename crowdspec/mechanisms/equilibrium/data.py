"""The two-sided market as plain arrays, and what is traded in it.

A *type* is a pickup and a drop-off. A *cell* is a type in a window, and has one price. A *path* is a driver's bundle:
types in the order carried, padded with `NONE`. Each entry of a path is a *slot*, which can hold one parcel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crowdspec.plugin import Acceptance, Bools, Floats, Ints

NONE = -1


@dataclass(frozen=True)
class Sensitivity:
    """Inverse scales of one side's Gumbel noise. Multinomial logit has the two equal."""

    joining: float
    """Between opting out and taking part (θ, φ)."""
    within: float
    """Among windows, or among bundles (θ̂, φ̂)."""

    @classmethod
    def of(cls, choice: Acceptance, side: str) -> "Sensitivity":
        joining = getattr(choice, f"{side}_sensitivity")
        return cls(joining, getattr(choice, f"{side}_nest_sensitivity") or joining)


@dataclass(frozen=True, eq=False)
class ShipperGroups:
    """Shippers, in groups that share a type and published costs."""

    group: Ints
    """For each shipper."""
    type: Ints
    """For each group."""
    value: Floats
    """For each group and window, the cost of opting out less the cost of the window. -inf closes the window."""
    sensitivity: Sensitivity

    @cached_property
    def size(self) -> Ints:
        return np.bincount(self.group, minlength=len(self.type))


@dataclass(frozen=True, eq=False)
class DriverGroups:
    """Drivers, in groups that share a window, a trip, cost rates and `max_tasks`.

    A bundle costs the sum of its *legs* (the paper's edges). With J types, leg j goes from the origin through type j,
    leg J + j from there to the destination, and leg 2J + iJ + j from the drop-off of i through j.
    """

    group: Ints
    """For each driver."""
    window: Ints
    """For each group, as are the next four."""
    max_tasks: Ints
    first: Floats
    last: Floats
    """The last leg's cost less that of the driver's own trip, so that legs add up to a detour."""
    rates: Ints
    """The table of `links` that applies."""
    links: Floats
    """For each pair of cost rates, a square table of legs between types."""
    sensitivity: Sensitivity

    @cached_property
    def size(self) -> Ints:
        return np.bincount(self.group, minlength=len(self.window))

    @property
    def types(self) -> int:
        return self.first.shape[1]

    @cached_property
    def depth(self) -> int:
        """The length of a path (K)."""
        return int(self.max_tasks.max(initial=1))

    @property
    def legs(self) -> int:
        return self.types * (2 + (self.types if self.depth > 1 else 0))

    def leg_costs(self, groups: Ints, legs: Ints) -> Floats:
        """Published costs, with a row for each of `groups`. `legs` is one row for all, or a row for each."""
        types, groups = self.types, groups[:, None]
        ends = np.where(legs < types, self.first[groups, legs % types], self.last[groups, legs % types])
        between = self.links.reshape(len(self.links), -1)[self.rates[groups], np.maximum(legs - 2 * types, 0)]
        return np.where(legs < 2 * types, ends, between)


@dataclass(frozen=True, eq=False)
class TwoSided:
    """All that the platform knows before anyone bids."""

    shippers: ShipperGroups
    drivers: DriverGroups

    @property
    def shape(self) -> tuple[int, int]:
        """Windows and types: the shape of every array of cells."""
        return self.shippers.value.shape[1], self.drivers.types

    @property
    def agents(self) -> int:
        return len(self.shippers.group) + len(self.drivers.group)

    @cached_property
    def shipper_type(self) -> Ints:
        return self.shippers.type[self.shippers.group]

    @cached_property
    def driver_window(self) -> Ints:
        return self.drivers.window[self.drivers.group]

    def slot_cells(self, paths: Ints) -> Ints:
        """The flat cell of every slot, in the order of `paths[paths != NONE]`."""
        return (self.driver_window[:, None] * self.drivers.types + paths)[paths != NONE]

    def parcel_cells(self, windows: Ints) -> Ints:
        """The flat cell of every parcel sent, in the order of the shippers."""
        return (windows * self.drivers.types + self.shipper_type)[windows != NONE]

    def count(self, cells: Ints) -> Ints:
        return np.bincount(cells, minlength=self.shape[0] * self.shape[1]).reshape(self.shape)


@dataclass(frozen=True, eq=False)
class Trade:
    """What every agent gets, and for how much."""

    paths: Ints
    pay: Floats
    windows: Ints
    """For each shipper, its window or `NONE`."""
    charges: Floats

    @property
    def working(self) -> Bools:
        return self.paths[:, 0] != NONE


def legs_of(paths: Ints, types: int) -> Ints:
    """The legs of each path, padded with `NONE`. The last leg comes last, however short the path."""
    sizes = (paths != NONE).sum(axis=1)
    final = paths[np.arange(len(paths)), sizes - 1]
    links = np.where(paths[:, 1:] != NONE, (2 + paths[:, :-1]) * types + paths[:, 1:], NONE)
    return np.column_stack([paths[:, 0], links, np.where(sizes > 0, types + final, NONE)])


def members(label: Ints, labels: int) -> list[Ints]:
    """For each label, the positions that have it, in order."""
    return np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label, minlength=labels))[:-1])[:labels]


def distinct(*columns: Ints | Floats) -> tuple[Ints, Ints]:
    """The first row of each distinct combination, in the order met, and every row's place among those."""
    rows = len(columns[0])
    # Rows that came from one `count` lie together, so only the head of each run needs sorting.
    changed = np.arange(rows) == 0
    for column in columns:
        changed[1:] |= column[1:] != column[:-1]
    heads = np.flatnonzero(changed)
    table = np.column_stack([column[heads] for column in columns])
    _, first, place = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return heads[np.sort(first)], np.argsort(np.argsort(first))[place.ravel()][np.cumsum(changed) - 1]

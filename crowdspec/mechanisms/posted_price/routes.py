"""The routes that are posted: one visit to a pickup point, then the drop-offs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crowdspec.plugin import Bundles, Columns, Floats, Ints, Market, Ragged

_LONGEST_CUT = 50


@dataclass(frozen=True, eq=False)
class Point:
    """A depot, or a place where tasks have their own pickup, with the tasks to be collected there."""

    depot: int
    """-1 for a place that is no depot."""
    place: int
    tasks: Ints


@dataclass(frozen=True, eq=False)
class PostedRoutes(Columns):
    depot: Ints
    """-1 where the tasks have a pickup of their own, which is then the same place for all."""
    tasks: Ragged
    """In the order of delivery."""

    @classmethod
    def of(cls, depot: int, orders: Sequence[Sequence[int] | Ints]) -> "PostedRoutes":
        return cls(np.full(len(orders), depot, np.int32), Ragged.of(orders))

    @classmethod
    def singles(cls, depot: Ints, task: Ints) -> "PostedRoutes":
        return cls(depot.astype(np.int32), Ragged(np.arange(len(task) + 1), task.astype(np.int32)))

    @classmethod
    def driven_in(cls, bundles: Bundles, market: Market) -> "PostedRoutes":
        """The routes of bundles. A depot that `market` does not have stands for the tasks' own pickup."""
        stops, depot = bundles.stops.values, np.where(bundles.depot < len(market.depots), bundles.depot, -1)
        return cls(depot, Ragged(bundles.tasks.starts, stops[(stops != Bundles.DEPOT_STOP) & (stops % 2 == 1)] // 2))

    @classmethod
    def joined(cls, parts: Sequence["PostedRoutes"]) -> "PostedRoutes":
        return cls.concatenate([cls.of(-1, []), *parts])

    @property
    def first(self) -> Ints:
        return self.tasks.values[self.tasks.starts[:-1]]

    @property
    def last(self) -> Ints:
        return self.tasks.values[self.tasks.starts[1:] - 1]

    def origins(self, market: Market) -> Ints:
        return np.where(self.depot < 0, market.tasks.pickup[self.first], np.append(market.depots.place, -1)[self.depot])

    def stops(self) -> Ragged:
        """As in `Bundles.stops`."""
        sizes, owners = self.tasks.sizes, self.tasks.owners
        collections = np.where(self.depot < 0, sizes, 1)
        stops = Ragged.from_sizes(
            collections + sizes, np.full((collections + sizes).sum(), Bundles.DEPOT_STOP, np.int32)
        )
        entry, own = stops.starts[owners] + self.tasks.positions, self.depot[owners] < 0
        stops.values[entry[own]] = 2 * self.tasks.values[own]
        stops.values[entry + collections[owners]] = 2 * self.tasks.values + 1
        return stops

    def lengths(self, market: Market) -> tuple[Floats, Floats]:
        """Each route's minutes on the move, and its distance."""
        ends = market.tasks.dropoff[self.tasks.values]
        starts = np.roll(ends, 1)
        starts[self.tasks.starts[:-1]] = self.origins(market)
        minutes, distance = market.travel.between(starts, ends)
        legs = Ragged(self.tasks.starts, np.arange(len(ends)))
        return legs.total(minutes), legs.total(distance)

    def beginnings(self) -> "PostedRoutes":
        """Each route cut short after every one of its drop-offs, unless it is very long."""
        routes = self.take(self.tasks.sizes <= _LONGEST_CUT)
        whole, sizes = routes.take(routes.tasks.owners), routes.tasks.positions + 1
        is_kept = whole.tasks.positions < sizes[whole.tasks.owners]
        return PostedRoutes(whole.depot, Ragged.from_sizes(sizes, whole.tasks.values[is_kept]))

    def points(self, market: Market) -> list[Point]:
        """Routes of one task each, gathered by pickup point. Only points with several tasks are given."""
        key = np.where(self.depot < 0, len(market.depots) + self.origins(market), self.depot)
        rows = np.lexsort([self.first, key])
        rows = rows[np.bincount(key)[key[rows]] > 1]
        groups = np.split(rows, np.flatnonzero(np.diff(key[rows])) + 1) if len(rows) else []
        places, tasks = self.origins(market), self.first
        return [Point(int(self.depot[group[0]]), int(places[group[0]]), tasks[group]) for group in groups]

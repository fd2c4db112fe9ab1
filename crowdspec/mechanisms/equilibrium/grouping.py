"""From a market's rows to types and groups, and from travel to the costs of legs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crowdspec.plugin import Floats, Ints, Market

from .chain import served
from .data import NONE, DriverGroups, Sensitivity, ShipperGroups, TwoSided, distinct

ONLY_WINDOW = "any"
"""The name of the one window of a spec that names none."""


@dataclass(frozen=True, eq=False)
class Grouping:
    """Which tasks form a type, and which drivers a group. A driver has one trip, with the same row number."""

    market: Market
    pickup: Ints
    """For each task, with a depot's place for one that is collected there."""
    type_heads: Ints
    """The first task of each type."""
    task_type: Ints
    group_heads: Ints
    """The first driver of each group."""
    driver_group: Ints

    @classmethod
    def of(cls, market: Market) -> "Grouping":
        tasks, drivers, trips = market.tasks, market.drivers, market.trips
        pickup = tasks.pickup
        if len(market.depots):
            pickup = np.where(pickup >= 0, pickup, market.depots.place[tasks.held_at.argmax(axis=1)])
        rates = drivers.value_of_time, drivers.cost_per_distance
        groups = distinct(np.maximum(drivers.window, 0), trips.origin, trips.destination, trips.max_tasks, *rates)
        return cls(market, pickup, *distinct(pickup, tasks.dropoff), *groups)

    @property
    def windows(self) -> tuple[str, ...]:
        return self.market.windows or (ONLY_WINDOW,)

    @property
    def type_names(self) -> list[str]:
        ids = self.market.tasks.ids
        return list(ids.written[ids.row[self.type_heads]])

    @cached_property
    def two_sided(self) -> TwoSided:
        market, tasks, choice = self.market, self.market.tasks, self.market.acceptance
        drivers = self._drivers(Sensitivity.of(choice, "driver"))
        window_cost = tasks.window_cost if market.windows else np.zeros((len(tasks), 1))
        heads, group = distinct(self.task_type, tasks.outsource_cost, *window_cost.T)
        # No price clears a cell that nobody can serve, so it is closed to shippers instead.
        is_open = served(drivers, len(self.windows)).T[self.task_type[heads]]
        value = np.where(is_open, tasks.outsource_cost[heads, None] - window_cost[heads], -np.inf)
        return TwoSided(ShipperGroups(group, self.task_type[heads], value, Sensitivity.of(choice, "shipper")), drivers)

    def detours(self, drivers: Ints, paths: Ints) -> tuple[Floats, Floats]:
        """The minutes and the distance that each path adds to its driver's trip."""
        travel, trips = self.market.travel, self.market.trips
        totals, at = -np.array([trips.baseline_time[drivers], trips.baseline_distance[drivers]]), trips.origin[drivers]
        for kinds in paths.T:
            going = np.flatnonzero(kinds != NONE)
            heads = self.type_heads[kinds[going]]
            totals[:, going] += (
                np.array(travel.between(at[going], self.pickup[heads])) + self._carrying[:, kinds[going]]
            )
            at[going] = self.market.tasks.dropoff[heads]
        minutes, distance = totals + np.array(travel.leg(at, trips.destination[drivers]))
        return minutes, distance

    @cached_property
    def _carrying(self) -> Floats:
        """Minutes and distance from each type's pickup until its parcel is handed over."""
        tasks, heads = self.market.tasks, self.type_heads
        minutes, distance = self.market.travel.between(self.pickup[heads], tasks.dropoff[heads])
        return np.array([minutes + tasks.service_time[heads], distance])

    def _drivers(self, sensitivity: Sensitivity) -> DriverGroups:
        market, heads, carrying = self.market, self.group_heads, self._carrying[:, None, :]
        pickups, dropoffs = self.pickup[self.type_heads], market.tasks.dropoff[self.type_heads]
        trips, travel = market.trips.take(heads), market.travel
        rates = np.array([market.drivers.value_of_time[heads] / 60, market.drivers.cost_per_distance[heads]])
        rate_heads, rate_table = distinct(*rates)
        first = _generalised_cost(rates[:, :, None], np.array(travel.table(trips.origin, pickups)) + carrying)
        first[trips.max_tasks == 0] = np.inf
        baseline = np.array([trips.baseline_time, trips.baseline_distance])[:, :, None]
        to_destination = np.array(travel.leg(dropoffs[None, :], trips.destination[:, None]))
        last = _generalised_cost(rates[:, :, None], to_destination - baseline)
        between = np.array(travel.table(dropoffs, pickups)) + carrying
        links = _generalised_cost(rates[:, rate_heads, None, None], between[:, None])
        window, max_tasks = np.maximum(market.drivers.window[heads], 0), np.maximum(trips.max_tasks, 1)
        return DriverGroups(
            self.driver_group, window.astype(int), max_tasks.astype(int), first, last, rate_table, links, sensitivity
        )


def _generalised_cost(rates: Floats, measures: Floats) -> Floats:
    """Rates times (minutes, distance), summed over the first axis. Unreachable is infinite, even at a rate of 0."""
    reachable = np.isfinite(measures).all(axis=0)
    return np.where(reachable, (rates * np.where(reachable, measures, 0)).sum(axis=0), np.inf)

"""Which tasks are collected late enough to be cancelled, and what their drivers are then owed."""

from dataclasses import dataclass

import numpy as np

from crowdspec.mechanisms.tariff.turning_back import TurningBack, pickup_places
from crowdspec.plugin import Bundles, Floats, Ints, Market, drive


@dataclass(frozen=True, eq=False)
class LatePickups:
    """One row for each task that its bundle's route reaches after the deadline.

    A driver with no other task turns back, and is owed what it has driven. One with several keeps its timetable, and
    is owed the cancelled task's share of the route's cost. Either way it is not left out of pocket.
    """

    market: Market
    bundles: Bundles
    bundle: Ints
    task: Ints
    arrival: Floats
    share: Floats
    """The task's part of its bundle's base pay; equal parts where that is 0."""

    @classmethod
    def of(cls, market: Market, bundles: Bundles, base_pay: Floats) -> "LatePickups":
        tasks, arrival = bundles.tasks, _arrivals(market, bundles)
        late = np.flatnonzero(
            (arrival > market.tasks.pickup_deadline[tasks.values] + Market.TOLERANCE)
            & (market.tasks.cancel_probability[tasks.values] > 0)
        )
        bundle, task = tasks.owners[late], tasks.values[late]
        whole = tasks.total(base_pay)[bundle]
        share = np.divide(base_pay[task], whole, out=1 / tasks.sizes[bundle], where=whole > 0)
        return cls(market, bundles, bundle, task, arrival[late], share)

    @property
    def chance(self) -> Floats:
        """That each is cancelled (q)."""
        return self.market.tasks.cancel_probability[self.task]

    def owed(self, progress: Floats | None = None) -> Floats:
        """To the driver, should each be cancelled this far from deadline to arrival; by default, on average."""
        owed = self.share * self.market.cost(self.bundles)[self.bundle]
        alone = np.flatnonzero(self.bundles.tasks.sizes[self.bundle] == 1)
        turning = TurningBack(self.market, self.bundles.take(self.bundle[alone]))
        deadline = self.market.tasks.pickup_deadline[self.task[alone]]
        if progress is None:
            owed[alone] = turning.mean_cost_after(deadline)
        else:
            owed[alone] = turning.cost_at(deadline + progress[alone] * (self.arrival[alone] - deadline))
        return owed

    def by_bundle(self, amounts: Floats) -> Floats:
        return np.bincount(self.bundle, amounts, len(self.bundles)).astype(np.float64, copy=False)


def _arrivals(market: Market, bundles: Bundles) -> Floats:
    """For each entry of `bundles.tasks.values`, when the route reaches the place where it is collected."""
    trips, tasks, stops = market.trips, bundles.tasks, bundles.stops
    if len(tasks.values) == len(bundles):
        minutes, _ = market.travel.between(trips.origin[bundles.trip], pickup_places(market, bundles))
        return trips.start[bundles.trip] + minutes / trips.speed_factor[bundles.trip]
    arrival = drive(market, bundles.trip, stops, bundles.depot).arrival
    collected_at = np.where(market.tasks.pickup[tasks.values] < 0, Bundles.DEPOT_STOP, 2 * tasks.values)
    keys = (stops.owners << 32) + stops.values
    order = np.argsort(keys, kind="stable")
    return arrival[order[np.searchsorted(keys[order], (tasks.owners << 32) + collected_at)]]

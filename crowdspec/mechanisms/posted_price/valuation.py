"""The paper's model 1, which chooses bundles and prices together, as a valuation for the engine."""

from dataclasses import replace

import numpy as np

from crowdspec.mechanisms.posted_price.envelope import worth_envelope
from crowdspec.mechanisms.posted_price.pricing import PriceSetter
from crowdspec.mechanisms.posted_price.routes import PostedRoutes
from crowdspec.plugin import (
    Bools,
    Bundles,
    Envelope,
    Floats,
    Ids,
    Ints,
    Market,
    Places,
    Ragged,
    Travel,
    Valuation,
    drive,
)


class PostedBundles(Valuation):
    """Its drivers are stand-ins for the crowd: one for each pickup point and each time at which a task is ready there.

    Every task is a depot task of its point. The spec's depots share their stand-ins, so that a bundle is collected at
    the depot that drivers like best. Only the tasks under the mask `among` may be carried.
    """

    anonymous = True

    def __init__(self, pricer: PriceSetter, among: Bools) -> None:
        market = pricer.crowd.anonymous
        tasks, depots, rows = market.tasks, market.depots, np.flatnonzero(among)
        keys = np.column_stack([tasks.pickup, np.maximum(tasks.ready, market.trips.start[0])])[rows]
        keys, stand_in = np.unique(keys, axis=0, return_inverse=True)
        self._pricer, self._pickup, copies = pricer, keys[:, 0].astype(np.int32), np.zeros(len(keys), np.int64)
        # Stand-ins are in order of time, so a bundle belongs to the last among those of its tasks.
        self._stand_in = np.full(len(tasks), len(keys))
        self._stand_in[rows] = stand_in.ravel()
        self._stores = stores = np.unique(self._pickup[self._pickup >= 0])

        origin = depots.place[0] if len(depots) == 1 else len(market.places)
        if len(depots) > 1:
            places = Places(market.places.style, np.concatenate([market.places.values, market.places.values[:1]]))
            market = market.replace(places=places, travel=_FromAnywhere(market.travel, origin))
        held_at = np.hstack([tasks.held_at, tasks.pickup[:, None] == stores]) & among[:, None]
        names = [*depots.ids.names(), *[""] * len(stores)]
        trips = market.trips.take(copies).replace(
            driver=np.arange(len(keys), dtype=np.int32),
            origin=np.where(self._pickup < 0, origin, self._pickup).astype(np.int32),
            start=keys[:, 1].copy(),
        )
        if pricer.crowd.has_drivers:
            # A second trip takes any one task, since some driver may have it on the way whatever the median limits.
            unlimited = {rule: np.full(len(keys), np.inf) for rule in type(market.rules).model_fields}
            trips = trips.concatenate(
                [
                    trips,
                    trips.replace(
                        **unlimited | {"max_tasks": np.ones(len(keys)), "capacities": trips.capacities + np.inf}
                    ),
                ]
            )
            trips = trips.take(np.argsort(trips.driver, kind="stable"))
        super().__init__(
            market.replace(
                tasks=tasks.replace(pickup=np.full(len(tasks), -1, np.int32), held_at=held_at),
                depots=depots.replace(ids=Ids.of(names), place=np.append(depots.place, stores)),
                drivers=market.drivers.take(copies),
                trips=trips,
            )
        )
        self._envelope = worth_envelope(pricer, self.market)
        self.follows_cost = not (self._envelope.loose or pricer.crowd.has_drivers)

    def allowed(self, trip: int) -> Bools:
        tasks, driver = self._pricer.crowd.market.tasks, self.market.trips.driver[trip]
        is_open = tasks.latest + Market.TOLERANCE >= self.market.trips.start[trip]
        return (tasks.pickup == self._pickup[driver]) & (self._stand_in <= driver) & is_open

    def worth(self, bundles: Bundles) -> Floats:
        return self._worth(bundles, None)

    def worth_at(self, bundles: Bundles, pay: Floats) -> Floats:
        return self._worth(bundles, pay)

    def pay(self, bundles: Bundles) -> Floats:
        return self._pricer.prices(self.market, bundles)[0]

    def pay_range(self, bundles: Bundles) -> tuple[Floats, Floats] | None:
        terms = self._pricer.terms(self.market, bundles)
        return (terms.least, terms.most) if self._pricer.options.opening == "optimal" else None

    def envelope(self, pay_price: Floats | float) -> Envelope:
        least_charge = self.market.linear_cost() * (self._pricer.options.min_pay_factor * pay_price)
        return replace(self._envelope, pieces=[piece - least_charge for piece in self._envelope.pieces])

    def bundles(self, routes: PostedRoutes) -> Bundles:
        """Those of the routes that a stand-in can drive, as bundles of this valuation's market."""
        market = self._pricer.crowd.market
        routes = routes.take(self._owners(routes.tasks) < len(self._pickup))
        store = len(market.depots) + np.searchsorted(self._stores, market.tasks.pickup[routes.first])
        routes = routes.replace(depot=np.where(routes.depot < 0, store, routes.depot).astype(np.int32))
        trip = np.searchsorted(self.market.trips.driver, self._owners(routes.tasks))
        timetable = drive(self.market, trip, routes.stops(), routes.depot)
        return timetable.bundles.take(timetable.feasible)

    def _owners(self, tasks: Ragged) -> Ints:
        return np.maximum.reduceat(self._stand_in[tasks.values], tasks.starts[:-1]).astype(np.int32)

    def _worth(self, bundles: Bundles, opening: Floats | None) -> Floats:
        crowd, worth = self._pricer.crowd, np.full(len(bundles), -np.inf)
        rows = np.flatnonzero(self._owners(bundles.tasks) == bundles.driver)
        if crowd.has_drivers:
            rows = rows[crowd.can_drive(PostedRoutes.driven_in(bundles.take(rows), crowd.market))]
        price, own = self._pricer.prices(
            self.market, some := bundles.take(rows), None if opening is None else opening[rows]
        )
        worth[rows] = np.where(self._pricer.has_a_chance(self.market, some, price), own, -np.inf)
        return worth


class _FromAnywhere(Travel):
    """Travel with one more place, which nothing leads to, and from which every other is reached at once."""

    def __init__(self, travel: Travel, anywhere: int) -> None:
        self._travel, self._anywhere, self.metric = travel, anywhere, travel.metric

    def between(self, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        is_free, is_barred = start == self._anywhere, end == self._anywhere
        legs = self._travel.between(np.where(is_free, 0, start), np.where(is_barred, 0, end))
        minutes, distance = (np.where(is_free, 0.0, np.where(is_barred, np.inf, leg)) for leg in legs)
        return minutes, distance

"""Simulated days: posted bundles put to the anonymous crowd, or to the spec's own drivers."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from crowdspec.mechanisms.posted_price.crowd import Crowd
from crowdspec.mechanisms.posted_price.routes import PostedRoutes
from crowdspec.mechanisms.posted_price.takers import takers
from crowdspec.plugin import Bundles, Floats, Ints, Market, Realised, ReservationPay, Run, delay_cost, work_figures

_MOST_DAYS, _FEWEST_DAYS = 400, 20
# A large market varies less from day to day, and gets fewer days: about this many draws in all.
_DRAWS = 40_000_000


@dataclass(frozen=True, eq=False)
class Audience:
    """Who sees the posted bundles. One row a driver and a bundle that it could take."""

    posted: Ints
    bundles: Bundles
    reservation: ReservationPay
    minimum: Floats
    """The least that each pair may be paid. A driver who comes from afar may be owed more than the posted price."""

    @classmethod
    def of(cls, market: Market, bundles: Bundles, run: Run) -> "Audience":
        inputs = (bundles, market.tasks, market.drivers, market.trips, market.travel, market.acceptance, market.shading)
        if (known := run.recall("audience", inputs)) is None:
            routes = PostedRoutes(bundles.depot, bundles.tasks)
            if len(market.drivers):
                posted, pairs = takers(market, routes)
                known = cls(posted, pairs, market.reservation_pay(pairs), market.minimum_pay(pairs))
            else:
                anonymous, timetable = Crowd.of(market).drive(routes)
                reservation = anonymous.reservation_pay(timetable.bundles)
                known = cls(np.arange(len(routes)), bundles, reservation, np.zeros(len(routes)))
            run.remember("audience", inputs, known)
        return known

    def play(self, market: Market, prices: Floats) -> Realised:
        rows, pay, reservation = self.day(market, prices)
        taken, work = self.bundles.take(rows), {}
        if not len(market.drivers):
            anonymous, timetable = Crowd.of(market).drive(PostedRoutes(taken.depot, taken.tasks))
            work = anonymous_work(anonymous, timetable.bundles, pay[None], np.ones((1, len(pay))))
        return Realised(taken, pay, reservation, work)

    def day(self, market: Market, prices: Floats) -> tuple[Ints, Floats, Floats]:
        """The rows taken on `market.day`, with the pay and the reservation pay of each."""
        return self._drivers_day(market, prices) if len(market.drivers) else self._anonymous_day(market, prices)

    def _anonymous_day(self, market: Market, prices: Floats) -> tuple[Ints, Floats, Floats]:
        shares = np.maximum(market.random("anonymous crowd").random(prices.shape), 2.0**-53)
        reservation = self.reservation.quantile(shares)
        accepts = prices >= reservation - Market.TOLERANCE
        rows = np.flatnonzero(accepts.any(axis=0))
        turn = accepts.argmax(axis=0)[rows]
        return rows, prices[turn, rows], reservation[turn, rows]

    def _drivers_day(self, market: Market, prices: Floats) -> tuple[Ints, Floats, Floats]:
        from crowdspec.mechanisms.posted_price.arrivals import take_in_turn

        driver, count, random = self.bundles.driver, len(market.drivers), market.random("arrivals")
        reservation = np.array(market.asked(self.bundles, self.reservation.quantile(market.quantiles()[driver])), float)
        arrivals = np.array([random.permutation(count) for _ in prices])
        first_pair = np.searchsorted(driver, np.arange(count + 1, dtype=driver.dtype))
        rows, turn = take_in_turn(
            arrivals, first_pair, self.posted, reservation, self.minimum, np.array(prices, float, order="C")
        )
        taken = np.flatnonzero(rows >= 0)
        return rows[taken], np.maximum(prices[turn[taken], taken], self.minimum[rows[taken]]), reservation[rows[taken]]


@dataclass(frozen=True, eq=False)
class Simulated:
    """Means over simulated days."""

    accepted: Floats
    """For each bundle, the share of days on which it was taken."""
    pay: Floats
    """For each bundle, counting 0 on a day when it was not taken."""
    delay: Floats
    """The cost of each bundle's delay, likewise."""
    work: dict[str, float]
    """The top-up, delivery times and hourly pay."""
    days: int
    standard_error: float
    """Of the total cost."""


def simulate(market: Market, audience: Audience, prices: Floats, fee: Floats, run: Run) -> Simulated:
    draws = len(audience.posted) + len(prices) * len(market.drivers)
    days = min(_MOST_DAYS, max(_FEWEST_DAYS, _DRAWS // draws))
    (accepted, paid, delayed), delay = np.zeros((3, len(fee))), delay_cost(market, audience.bundles)
    work: dict[str, list[float]] = defaultdict(list)
    savings: list[float] = []
    while len(savings) < days and (len(savings) < 2 or not run.expired):
        run.progress(f"Simulating day {len(savings) + 1:,} of {days:,}")
        rows, pay, _ = audience.day(market.replace(day=market.day + len(savings)), prices)
        taken = audience.posted[rows]
        accepted[taken] += 1
        paid[taken] += pay
        delayed[taken] += delay[rows]
        # These figures take longer than the day itself, so they come from every day only where they are money.
        if len(savings) < _FEWEST_DAYS or market.pay.guarantee or market.service.delay_cost:
            for name, value in work_figures(market, audience.bundles.take(rows), pay, np.ones(len(pay))).items():
                work[name] += [] if math.isnan(value) else [value]
        savings.append(float((fee[taken] - pay).sum()))
    days = len(savings)
    means = {name: math.fsum(values) / len(values) if values else math.nan for name, values in work.items()}
    error = float(np.std(savings, ddof=1) / np.sqrt(days))
    return Simulated(accepted / days, paid / days, delayed / days, means, days, error)


def anonymous_work(anonymous: Market, bundles: Bundles, prices: Floats, taken_in: Floats) -> dict[str, float]:
    """The work figures of a crowd in which each bundle finds a driver of its own, in each round with that chance."""
    turn, bundle = np.nonzero(taken_in > 0)
    nobody = bundles.take(bundle).replace(driver=np.full(len(bundle), -1, np.int32))
    return work_figures(anonymous, nobody, prices[turn, bundle], taken_in[turn, bundle])

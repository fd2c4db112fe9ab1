"""Puts prices on routes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.mechanisms.posted_price.crowd import Alone, Crowd
from crowdspec.mechanisms.posted_price.ladder import Ladder, PayTerms
from crowdspec.mechanisms.posted_price.routes import PostedRoutes
from crowdspec.plugin import Bools, Bundles, Columns, Floats, Market, delay_cost

if TYPE_CHECKING:
    from crowdspec.mechanisms.posted_price.mechanism import PostedPrice

_PRICES_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class PricedRoutes(Columns):
    """One row a route and its opening price, from which the other rounds' prices follow."""

    opening: Floats
    worth: Floats
    """The expected saving against sending each task to the courier alone."""
    routes: PostedRoutes

    def followed_by(self, other: PricedRoutes) -> PricedRoutes:
        routes = PostedRoutes.joined([self.routes, other.routes])
        return PricedRoutes(np.append(self.opening, other.opening), np.append(self.worth, other.worth), routes)


class PriceSetter:
    """The mechanism's options, applied to one market's crowd."""

    def __init__(self, crowd: Crowd, options: PostedPrice) -> None:
        self.crowd, self.options, self.alone = crowd, options, Alone.of(crowd)
        self.ladder = Ladder(options.rounds, options.increase)
        self.certain = crowd.market.acceptance.certain

    def terms(self, market: Market, bundles: Bundles) -> PayTerms:
        """For bundles of any market whose drivers are copies of the anonymous one."""
        cost, options = market.cost(bundles), self.options
        fee = market.fees(bundles) if options.fallback_factor is None else options.fallback_factor * cost
        least, delay = (
            np.maximum(options.min_pay_factor * cost, market.minimum_pay(bundles)),
            delay_cost(market, bundles),
        )
        most = np.maximum(options.max_pay_factor * cost, least)
        return PayTerms(market.reservation_pay(bundles), least, most, fee - delay, delay)

    def prices(self, market: Market, bundles: Bundles, opening: Floats | None = None) -> tuple[Floats, Floats]:
        """Each bundle's opening, which is the options' unless it is given, and its worth at that opening."""
        step = max(1, _PRICES_AT_ONCE // max(self.options.rounds, 8))
        price, worth = np.empty(len(bundles)), bundles.tasks.total(self.fees_alone).copy()
        for first in range(0, len(bundles), step):
            rows = np.arange(first, min(first + step, len(bundles)))
            terms, rule = self.terms(market, bundles.take(rows)), self.options.opening
            price[rows] = self.ladder.opening(terms, rule, certain=self.certain) if opening is None else opening[rows]
            if opening is None and rule == "optimal" and (market.constraints or market.extension):
                # A constraint may call for a bundle that is best refused.
                is_level = self.ladder.prices(terms, price[rows]).max(axis=0) == price[rows]
                price[rows] = np.where(
                    is_level, np.minimum(terms.reservation.with_a_chance(price[rows]), terms.most), price[rows]
                )
            worth[rows] += terms.saving(self.ladder.prices(terms, price[rows])) - terms.courier_fee
        return price, worth

    def has_a_chance(self, market: Market, bundles: Bundles, opening: Floats) -> Bools:
        """A bundle that nobody would take in any round meets no constraint. Without those, it does no harm."""
        if not (market.constraints or market.extension):
            return np.ones(len(bundles), bool)
        terms = self.terms(market, bundles)
        return terms.reservation.probability(self.ladder.prices(terms, opening).max(axis=0)) > 0

    def price(self, routes: PostedRoutes) -> PricedRoutes:
        market, timetable = self.crowd.drive(routes)
        return PricedRoutes(*self.prices(market, timetable.bundles), routes)

    @cached_property
    def fees_alone(self) -> Floats:
        """What the courier charges for each task if it is in no bundle."""
        market, alone, factor = self.crowd.market, self.alone, self.options.fallback_factor
        if factor is None:
            return market.tasks.outsource_cost
        cost = np.where(alone.fits, alone.cost, self.crowd.cost_of(*alone.home.lengths(market)))
        return np.where(np.isfinite(cost), factor * cost, market.tasks.outsource_cost)


def unassigned(bundles: Bundles) -> Bundles:
    """The bundles as they are posted: to no driver in particular."""
    nobody = np.full(len(bundles), -1, np.int32)
    return bundles.replace(driver=nobody, trip=nobody)

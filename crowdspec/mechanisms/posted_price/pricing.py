"""Puts prices on routes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.market.bundles import Bundles
from crowdspec.market.columns import Columns
from crowdspec.mechanisms.posted_price.crowd import Alone, Crowd
from crowdspec.mechanisms.posted_price.ladder import Ladder, Terms
from crowdspec.mechanisms.posted_price.routes import Routes
from crowdspec.run import Run

if TYPE_CHECKING:
    from crowdspec.mechanisms.posted_price.mechanism import PostedPrice

_PRICES_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class Priced(Columns):
    """One row a route and an opening price, from which the other rounds' prices follow."""

    opening: Floats
    expected_cost: Floats
    cost: Floats
    """To the anonymous driver."""
    detour_time: Floats
    detour_distance: Floats
    routes: Routes

    @classmethod
    def joined(cls, parts: Sequence[Priced]) -> Priced:
        figures = ("opening", "expected_cost", "cost", "detour_time", "detour_distance")
        columns = [np.concatenate([np.empty(0), *(getattr(part, name) for part in parts)]) for name in figures]
        return cls(**dict(zip(figures, columns, strict=True)), routes=Routes.joined([part.routes for part in parts]))

    def bundles(self) -> Bundles:
        nobody, routes = np.full(len(self), -1, np.int32), self.routes
        return Bundles(
            nobody, routes.tasks, nobody, routes.depot, routes.stops(), self.detour_time, self.detour_distance
        )


@dataclass(frozen=True, eq=False)
class Pricer:
    crowd: Crowd
    options: PostedPrice

    @property
    def ladder(self) -> Ladder:
        return Ladder(self.options.rounds, self.options.increase)

    def terms(self, routes: Routes) -> tuple[Terms, Bundles]:
        market, timetable = self.crowd.drive(routes)
        bundles, options = timetable.bundles, self.options
        cost = market.cost(bundles)
        fee = market.fees(bundles) if options.fallback_factor is None else options.fallback_factor * cost
        least, most = options.min_pay_factor * cost, options.max_pay_factor * cost
        return Terms(market.reservation_pay(bundles), least, most, fee), bundles

    def price(self, routes: Routes, run: Run, shifts: Sequence[float] = (0.0,), *, may_stop: bool = False) -> Priced:
        """A row for each route and shift. With `may_stop`, the routes that the time limit leaves are left out.

        A shift moves the opening that share of the way to the least pay, or if it is positive to the greatest.
        """
        step = max(1, _PRICES_AT_ONCE // max(self.options.rounds, 8))

        def price_batch(first: int) -> list[Priced]:
            if may_stop and run.expired:
                return []
            run.progress(f"Pricing bundles: {first:,} of {len(routes):,}")
            return self._priced(routes.take(np.arange(first, min(first + step, len(routes)))), shifts)

        return Priced.joined([part for parts in run.map(price_batch, range(0, len(routes), step)) for part in parts])

    def _priced(self, routes: Routes, shifts: Sequence[float]) -> list[Priced]:
        terms, bundles = self.terms(routes)
        best = self.ladder.opening(terms, self.options.opening, certain=self.crowd.market.acceptance.certain)
        times, lengths, parts = bundles.detour_time, bundles.detour_distance, []
        for shift in shifts:
            opening = best + shift * (terms.most - best if shift > 0 else best - terms.least)
            opening = np.clip(opening, terms.least, terms.most)
            expected_cost = terms.fee - terms.saving(self.ladder.prices(terms, opening))
            priced = Priced(opening, expected_cost, self.crowd.cost_of(times, lengths), times, lengths, routes)
            parts.append(priced.take(opening != best) if shift else priced)
        return parts

    def fees_alone(self, alone: Alone) -> Floats:
        """What the courier charges for each task if it is in no bundle."""
        market, factor = self.crowd.market, self.options.fallback_factor
        if factor is None:
            return market.tasks.outsource_cost
        cost = np.where(alone.fits, alone.cost, self.crowd.cost_of(*alone.home.lengths(market)))
        return np.where(np.isfinite(cost), factor * cost, market.tasks.outsource_cost)

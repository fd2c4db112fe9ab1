"""What an offer is worth: its chance of acceptance times what it then saves against the courier."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.plugin import Bools, Bundles, Envelope, Floats, Linear, Market, Valuation

from .corridor import in_corridor

if TYPE_CHECKING:
    from .mechanism import Offers

STEEP = 1e4
"""How fast the cap on an offer's worth falls, in fees a unit, once its detour is past `max_detour`."""


class ExpectedSavings(Valuation):
    def __init__(self, market: Market, options: Offers, bundles_of: dict[int, Bools] | None = None) -> None:
        """`bundles_of` holds each driver to some of the tasks."""
        super().__init__(market)
        self._options, self._bundles_of = options, bundles_of
        self.pay_may_rise = market.acceptance.certain and options.method != "sequential"
        self.least_pay_price = -1.0 if market.acceptance.certain else 0.0

    def pay(self, bundles: Bundles) -> Floats:
        reservation = self.market.reservation_pay(bundles)
        if self.market.acceptance.certain:
            # Even at a loss: a constraint may call for the bundle, and an offer that is sure to be refused is not made.
            return reservation.quantile(np.full(len(bundles), 0.5))
        return reservation.with_a_chance(reservation.best_pay(self.market.fees(bundles)))

    def worth(self, bundles: Bundles) -> Floats:
        return self.worth_at(bundles, self.pay(bundles))

    def worth_at(self, bundles: Bundles, pay: Floats) -> Floats:
        options, chance = self._options, self.market.reservation_pay(bundles).probability(pay)
        saving = np.where(chance > 0, chance * (self.market.fees(bundles) - pay), -np.inf)
        if options.method != "sequential":
            return saving
        is_good = (chance >= options.min_probability) & (saving >= options.min_saving)
        return np.where(is_good & (bundles.detour_distance <= options.max_detour), saving, -np.inf)

    def pay_range(self, bundles: Bundles) -> tuple[Floats, Floats] | None:
        reservation, zero = self.market.reservation_pay(bundles), np.zeros(len(bundles))
        return self.pay(bundles) if self.market.acceptance.certain else reservation.with_a_chance(zero), zero + np.inf

    def allowed(self, trip: int) -> Bools | None:
        if self._bundles_of is not None:
            return self._bundles_of.get(int(self.market.trips.driver[trip]), np.zeros(len(self.market.tasks), bool))
        return in_corridor(self.market, trip, self._options.half_angle) if self._options.method == "corridor" else None

    def envelope(self, pay_price: Floats | float) -> Envelope:
        market, fees = self.market, Linear.total(self.market.tasks.outsource_cost)
        envelope = market.acceptance.pay_bound(market).offers(market, fees, pay_price)
        if self._options.method != "sequential":
            return envelope
        slope = STEEP * market.tasks.outsource_cost.max(initial=0.0)
        cap = fees + Linear(slope * (self._options.max_detour + market.TOLERANCE), per_distance=-slope)
        return dataclasses.replace(envelope, cap=cap, index=None)

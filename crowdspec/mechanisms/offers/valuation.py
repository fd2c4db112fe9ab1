"""What an offer is worth: its chance of acceptance times what it then saves against the courier."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.plugin import Bools, Bundles, Envelope, Floats, Linear, Market, ReservationPay, Valuation, delay_cost

from .corridor import in_corridor

if TYPE_CHECKING:
    from .mechanism import Offers

_ROUNDING = 1e-12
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
        return self._best_pay(bundles, self._takings(bundles))

    def worth(self, bundles: Bundles) -> Floats:
        takings = self._takings(bundles)
        return self._saving(bundles, takings, self._best_pay(bundles, takings))

    def worth_at(self, bundles: Bundles, pay: Floats) -> Floats:
        return self._saving(bundles, self._takings(bundles), pay)

    def pay_range(self, bundles: Bundles) -> tuple[Floats, Floats] | None:
        reservation = self.market.reservation_pay(bundles)
        return reservation.with_a_chance(self._least(bundles, reservation)), np.full(len(bundles), np.inf)

    def _takings(self, bundles: Bundles) -> Floats:
        return self.market.fees(bundles) - delay_cost(self.market, bundles)

    def _least(self, bundles: Bundles, reservation: ReservationPay) -> Floats:
        """The least pay that the minimum and the least chance allow. `sequential` drops an unlikely offer instead."""
        least, chance = self.market.minimum_pay(bundles), self._options.least_chance
        if self.market.acceptance.certain:
            return np.maximum(least, reservation.quantile(np.full(len(bundles), 0.5)))
        if not chance or self._options.method == "sequential":
            return least
        return np.maximum(least, reservation.quantile(np.full(len(bundles), min(chance, 1 - _ROUNDING))))

    def _best_pay(self, bundles: Bundles, takings: Floats) -> Floats:
        reservation = self.market.reservation_pay(bundles)
        least = self._least(bundles, reservation)
        # Even at a loss: a constraint may call for the bundle, and an offer that is sure to be refused is not made.
        if self.market.acceptance.certain:
            return least
        return reservation.with_a_chance(reservation.best_pay(takings, least if least.any() else 0.0))

    def _saving(self, bundles: Bundles, takings: Floats, pay: Floats) -> Floats:
        options, chance = self._options, self.market.reservation_pay(bundles).probability(pay)
        saving = np.where(chance > 0, chance * (takings - pay), -np.inf)
        if options.method != "sequential":
            return saving
        is_good = (chance >= options.least_chance) & (saving >= options.min_saving)
        return np.where(is_good & (bundles.detour_distance <= options.max_detour), saving, -np.inf)

    def allowed(self, trip: int) -> Bools | None:
        if self._bundles_of is not None:
            return self._bundles_of.get(int(self.market.trips.driver[trip]), np.zeros(len(self.market.tasks), bool))
        return in_corridor(self.market, trip, self._options.half_angle) if self._options.method == "corridor" else None

    def envelope(self, pay_price: Floats | float) -> Envelope:
        market, fees = self.market, Linear.total(self.market.tasks.outsource_cost)
        envelope = market.acceptance.pay_bound(market).offers(market, fees, pay_price)
        if self._options.method != "sequential":
            is_capped = market.pay.minimum and market.acceptance.certain and np.min(pay_price) >= 0
            return dataclasses.replace(envelope, cap=fees - market.linear_minimum()) if is_capped else envelope
        slope = STEEP * market.tasks.outsource_cost.max(initial=0.0)
        cap = fees + Linear(slope * (self._options.max_detour + market.TOLERANCE), per_distance=-slope)
        return dataclasses.replace(envelope, cap=cap, index=None)

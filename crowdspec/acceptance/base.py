"""What an acceptance model is."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from crowdspec.acceptance.bound import PayBound
from crowdspec.base.arrays import Floats
from crowdspec.base.errors import Problems
from crowdspec.base.options import Component, NonNegative
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market

_GRID = 64
_ZOOMS = 40
_LEAST_CHANCE = 1e-9


class ReservationPay(ABC):
    """For each of some bundles, the distribution of its driver's reservation pay, which is never below 0.

    Arguments have one entry a bundle, on their last axis.
    """

    @abstractmethod
    def probability(self, pay: Floats) -> Floats:
        """The chance that `pay`, which is at least 0, is accepted."""

    @abstractmethod
    def quantile(self, share: Floats) -> Floats:
        """The least pay that is accepted with a chance of at least `share`, which is in (0, 1)."""

    @staticmethod
    def surely(amount: Floats) -> "ReservationPay":
        """The distribution of a reservation pay that is known."""
        from crowdspec.acceptance.threshold import KnownPay

        return KnownPay(amount)

    def with_a_chance(self, pay: Floats) -> Floats:
        """This pay; or, where it is sure to be refused, about the least that is not."""
        is_hopeless = self.probability(pay) <= 0
        return (
            np.where(is_hopeless, self.quantile(np.full(pay.shape, _LEAST_CHANCE)), pay) if is_hopeless.any() else pay
        )

    def best_pay(self, worth: Floats, at_least: Floats | float = 0.0) -> Floats:
        """The pay, from `at_least` up, that maximises its chance of acceptance times `worth` less the pay.

        This searches a grid of pays and of quantiles, and refines the best. Override it with a closed form.
        """
        low = np.broadcast_to(at_least, worth.shape).astype(float)
        high = np.maximum(worth, low)
        best, best_gain = low, self.probability(low) * (worth - low)

        def consider(pay: Floats) -> None:
            nonlocal best, best_gain
            pay = np.clip(pay, low, high)
            gain = self.probability(pay) * (worth - pay)
            best, best_gain = np.where(gain > best_gain, pay, best), np.maximum(gain, best_gain)

        for share in (np.arange(_GRID) + 0.5) / _GRID:
            consider(low + share * (high - low))
            consider(self.quantile(np.full(worth.shape, share)))
        step = (high - low) / _GRID
        for _ in range(_ZOOMS):
            step, middle = step / 2, best
            consider(middle - step)
            consider(middle + step)
        return best


class Acceptance(Component):
    """The options of `[acceptance]`, and the distribution that follows from them."""

    certain: ClassVar[bool] = False
    """Whether the platform knows every reservation pay, so that nothing is drawn."""
    follows_cost: ClassVar[bool] = True
    """Whether reservation pay comes from the two cost rates, so that leaving both at 0 is likely a slip."""

    value_of_time: NonNegative = 0.0
    """The cost of an hour of detour, for drivers with none of their own."""
    cost_per_distance: NonNegative = 0.0
    """The cost of a unit of detour distance, for drivers with none of their own."""

    @abstractmethod
    def reservation_pay(self, market: Market, bundles: Bundles) -> ReservationPay:
        """The distribution of the least pay for which each bundle's driver would carry it."""

    def pay_bound(self, market: Market) -> PayBound:
        """A linear lower bound on reservation pay. Without one, a market with too many bundles to list is slow."""
        return PayBound()

    def route_weights(self, market: Market) -> tuple[Floats, Floats]:
        """Each driver's generalised cost of a minute and of a unit of distance of detour. Either may be negative.

        A bundle is served by the route with the least weighted sum, so reservation pay must not fall as that rises.
        """
        return market.drivers.value_of_time / 60, market.drivers.cost_per_distance

    @property
    def floors_route_cost(self) -> bool:
        """Whether all routes whose weighted sum is below 0 are equally good, since none costs less than nothing."""
        return self.follows_cost and type(self).route_weights is Acceptance.route_weights

    def reads_rate(self, rate: str) -> bool:
        """Whether `value_of_time` or `cost_per_distance` has a bearing on reservation pay."""
        return self.follows_cost

    def check(self, market: Market, problems: Problems) -> None:
        """Record what is wrong with using this model on this market."""

"""Reservation pay is a uniformly distributed multiple of the cost. It uses only what any plugin can."""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from crowdspec.plugin import Acceptance, Bundles, Floats, Market, NonNegative, PayBound, ReservationPay, hookimpl


@dataclass(frozen=True, eq=False)
class UniformPay(ReservationPay):
    low: Floats
    width: Floats
    """0 for a bundle that costs nothing."""

    def probability(self, pay: Floats) -> Floats:
        share = (pay - self.low) / np.where(self.width > 0, self.width, 1.0)
        return np.where(self.width > 0, np.clip(share, 0.0, 1.0), 1.0)

    def quantile(self, share: Floats) -> Floats:
        return self.low + share * self.width

    def best_pay(self, worth: Floats, at_least: Floats | float = 0.0) -> Floats:
        """The expected gain is a parabola that peaks halfway between the lowest pay and the worth."""
        return np.maximum(np.minimum((self.low + worth) / 2, np.minimum(self.low + self.width, worth)), at_least)


class Uniform(Acceptance):
    """Reservation pay is anywhere between `low` and `high` times the cost, each value as likely as another."""

    kind: Literal["uniform"] = "uniform"
    yields_name: ClassVar[bool] = True

    low: NonNegative
    """The lowest reservation pay, as a multiple of the cost."""
    high: NonNegative
    """The highest, which is above `low`."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.high <= self.low:
            raise ValueError(f"high ({self.high:g}) is not above low ({self.low:g}). Raise it, or use threshold")
        return self

    def reservation_pay(self, market: Market, bundles: Bundles) -> ReservationPay:
        cost = market.cost(bundles)
        return UniformPay(self.low * cost, (self.high - self.low) * cost)

    def pay_bound(self, market: Market) -> PayBound:
        return PayBound(spread=market.linear_cost(), standard=lambda share: self.low + share * (self.high - self.low))


@hookimpl
def crowdspec_acceptance_models() -> list[type[Acceptance]]:
    return [Uniform]

"""A driver says yes when the pay covers the cost."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from crowdspec.acceptance.base import Acceptance, ReservationPay
from crowdspec.acceptance.bound import PayBound
from crowdspec.base.arrays import Floats
from crowdspec.base.limits import TOLERANCE
from crowdspec.hookspecs import hookimpl
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market


@dataclass(frozen=True, eq=False)
class KnownPay(ReservationPay):
    amount: Floats

    def probability(self, pay: Floats) -> Floats:
        return (pay >= self.amount - TOLERANCE).astype(float)

    def quantile(self, share: Floats) -> Floats:
        return self.amount + np.zeros_like(share)

    def best_pay(self, worth: Floats, at_least: Floats | float = 0.0) -> Floats:
        return np.where(self.amount <= worth, np.maximum(self.amount, at_least), at_least)


class Threshold(Acceptance):
    """Says yes when the pay reaches the cost of the detour."""

    kind: Literal["threshold"] = "threshold"
    certain: ClassVar[bool] = True

    def reservation_pay(self, market: Market, bundles: Bundles) -> ReservationPay:
        return KnownPay(market.cost(bundles))

    def pay_bound(self, market: Market) -> PayBound:
        return PayBound(market.linear_cost())


@hookimpl
def crowdspec_acceptance_models() -> list[type[Acceptance]]:
    return [Threshold]

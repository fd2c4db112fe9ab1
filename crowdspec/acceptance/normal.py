"""Reservation pay is a normally distributed multiple of the cost."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from crowdspec.acceptance.base import Acceptance, ReservationPay
from crowdspec.acceptance.bound import PayBound
from crowdspec.base.arrays import Floats
from crowdspec.base.options import NonNegative, Positive
from crowdspec.hookspecs import hookimpl
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market

_BISECTIONS = 60


@dataclass(frozen=True, eq=False)
class NormalPay(ReservationPay):
    """The mass below 0 counts as 0."""

    mean: Floats
    sd: Floats
    """0 for a bundle that costs nothing, which is always accepted."""

    def probability(self, pay: Floats) -> Floats:
        from scipy.special import ndtr

        return np.where(self.sd > 0, ndtr(self._standard(pay)), 1.0)

    def quantile(self, share: Floats) -> Floats:
        from scipy.special import ndtri

        return np.maximum(0.0, self.mean + self.sd * ndtri(share))

    def best_pay(self, worth: Floats, at_least: Floats | float = 0.0) -> Floats:
        """The expected gain is log-concave, so the best pay solves pay + sd × Φ/φ = worth, whose left side rises."""
        from scipy.special import erfcx

        low = np.broadcast_to(at_least, worth.shape).astype(float)
        high = np.where(self.sd > 0, np.maximum(worth, low), low)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            with np.errstate(over="ignore", invalid="ignore"):
                ratio = np.sqrt(np.pi / 2) * erfcx(-self._standard(middle) / np.sqrt(2))
                rising = middle + self.sd * ratio < worth
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        return low

    def _standard(self, pay: Floats) -> Floats:
        return (pay - self.mean) / np.where(self.sd > 0, self.sd, 1.0)


class Normal(Acceptance):
    """Says yes with probability Φ((pay − mean × cost) / (sd × cost)), and always at cost 0."""

    kind: Literal["normal"] = "normal"

    mean: NonNegative
    """The mean reservation pay, as a multiple of the cost."""
    sd: Positive
    """Its standard deviation, as a multiple of the cost."""

    def reservation_pay(self, market: Market, bundles: Bundles) -> ReservationPay:
        cost = market.cost(bundles)
        return NormalPay(self.mean * cost, self.sd * cost)

    def pay_bound(self, market: Market) -> PayBound:
        multiple = NormalPay(np.array(self.mean), np.array(self.sd))
        return PayBound(spread=market.linear_cost(), standard=multiple.quantile)


@hookimpl
def crowdspec_acceptance_models() -> list[type[Acceptance]]:
    return [Normal]

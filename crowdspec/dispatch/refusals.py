"""What a refusal tells the next round: that driver wants more for those tasks than it was offered."""

from dataclasses import dataclass

import numpy as np

from crowdspec.acceptance.base import ReservationPay
from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market

_LEAST_RISE, _LEAST_RISE_SHARE = 0.01, 0.02
"""A new offer is higher by at least this much, and by this share, so that haggling comes to an end."""
_SURE = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Refused:
    """The `beliefs` of a round's market, in its own rows."""

    refusals: list[tuple[int, Ints, float]]
    """The driver, the tasks and the pay."""

    def floor(self, bundles: Bundles) -> Floats:
        """The highest pay that each bundle's driver has refused for it, or for a part of it; else minus infinity."""
        floor = np.full(len(bundles), -np.inf)
        for driver, tasks, pay in self.refusals:
            rows = np.flatnonzero(bundles.driver == driver)
            own = bundles.tasks.take(rows)
            rows = rows[np.bincount(own.owners, np.isin(own.values, tasks), len(rows)) == len(tasks)]
            floor[rows] = np.maximum(floor[rows], pay)
        return floor

    def __call__(self, market: Market, bundles: Bundles) -> ReservationPay:
        floor, prior = self.floor(bundles), market.acceptance.reservation_pay(market, bundles)
        if not len(rows := np.flatnonzero(floor > -np.inf)):
            return prior
        own = market.acceptance.reservation_pay(market, bundles.take(rows))
        return _Patched(prior, rows, _Above(own, floor[rows]))


class _Above(ReservationPay):
    """A distribution, given that the pay `floor` was refused. If that could not happen, a little more will do."""

    def __init__(self, prior: ReservationPay, floor: Floats) -> None:
        self._prior, self._below = prior, prior.probability(floor)
        self._least = floor + np.maximum(_LEAST_RISE, _LEAST_RISE_SHARE * floor)

    def probability(self, pay: Floats) -> Floats:
        chance = (self._prior.probability(pay) - self._below) / np.maximum(1 - self._below, 1 - _SURE)
        return np.where(pay < self._least - TOLERANCE, 0.0, np.where(self._below > _SURE, 1.0, np.clip(chance, 0, 1)))

    def quantile(self, share: Floats) -> Floats:
        above = self._prior.quantile(np.minimum(self._below + share * (1 - self._below), _SURE))
        return np.where(self._below > _SURE, self._least, np.maximum(above, self._least))


@dataclass(frozen=True, eq=False)
class _Patched(ReservationPay):
    """`whole`, with `part` in its place for some rows."""

    whole: ReservationPay
    rows: Ints
    part: ReservationPay

    def probability(self, pay: Floats) -> Floats:
        return self._joined(self.whole.probability(pay), self.part.probability(pay[..., self.rows]))

    def quantile(self, share: Floats) -> Floats:
        return self._joined(self.whole.quantile(share), self.part.quantile(share[..., self.rows]))

    def best_pay(self, worth: Floats, at_least: Floats | float = 0.0) -> Floats:
        least = np.broadcast_to(at_least, worth.shape)[..., self.rows]
        return self._joined(self.whole.best_pay(worth, at_least), self.part.best_pay(worth[..., self.rows], least))

    def _joined(self, whole: Floats, part: Floats) -> Floats:
        whole = np.array(whole, float)
        whole[..., self.rows] = part
        return whole

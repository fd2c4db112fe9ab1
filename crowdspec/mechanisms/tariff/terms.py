"""What a bundle is offered under a tariff, and what that is worth to the platform."""

import math
from dataclasses import dataclass

import numpy as np

from crowdspec.acceptance.base import ReservationPay
from crowdspec.acceptance.threshold import Threshold
from crowdspec.base.arrays import Bools, Floats
from crowdspec.market.bundles import Bundles
from crowdspec.market.columns import Columns
from crowdspec.market.market import Market
from crowdspec.mechanisms.tariff.cancellation import LatePickups


@dataclass(frozen=True, eq=False)
class Quotes(Columns):
    """One row an offer."""

    base_pay: Floats
    pay: Floats
    """With the bonus (β)."""
    accepted: Floats
    worth: Floats
    """The courier's fees, less what cancellations are expected to cost."""

    @property
    def gain(self) -> Floats:
        """The expected profit, over that of leaving the tasks to the courier."""
        return self.accepted * (self.worth - self.pay)


class Terms:
    """A tariff on one market. Searches maximise the total score, which is the gain unless `fleet` is set.

    Under `fleet` each task served scores more than all drivers together, and each driver used scores -1.
    """

    def __init__(
        self, market: Market, base_pay: Floats, *, bonus: bool = False, cancellation: bool = False, fleet: bool = False
    ) -> None:
        self.market, self.bonus, self.cancellation, self.fleet = market, bonus, cancellation, fleet
        self.unpriced: Bools = np.isinf(base_pay)
        self.base_pay = np.where(self.unpriced, 0.0, base_pay)
        self.task_score = len(market.drivers) + 1.0

    @property
    def profit_without_crowd(self) -> float:
        return math.fsum(self.market.tasks.fare - self.market.tasks.outsource_cost)

    @property
    def places(self) -> Floats:
        """How many tasks each driver could carry."""
        trips, places = self.market.trips, np.zeros(len(self.market.drivers))
        np.maximum.at(places, trips.driver, np.minimum(trips.max_tasks, len(self.market.tasks)))
        return places

    @property
    def margins(self) -> Floats:
        """The most that each task can add to a bundle's score (m), which may be negative."""
        tasks = self.market.tasks
        margins = tasks.outsource_cost - self.base_pay
        if self.fleet:
            margins = np.full(len(tasks), self.task_score)
        elif self.cancellation:
            margins += tasks.cancel_probability * np.maximum(self.base_pay - tasks.fare, 0.0)
        return np.where(self.unpriced, 0.0, margins)

    @property
    def allowance(self) -> Floats | None:
        """For each task: a bundle that costs more than the sum of these has no positive score. None if unknown."""
        if type(self.market.acceptance) is not Threshold or not self.market.travel.metric:
            return None
        if not self.bonus:
            return self.base_pay
        return None if self.fleet else self.base_pay + np.maximum(self.margins, 0.0)

    def late_pickups(self, bundles: Bundles) -> LatePickups:
        return LatePickups.of(self.market, bundles, self.base_pay)

    def quote(self, bundles: Bundles, pay: Floats | None = None) -> Quotes:
        """At the given pay, or else the tariff's."""
        market = self.market
        base_pay, worth = bundles.tasks.total(self.base_pay), market.fees(bundles)
        if self.cancellation:
            late = self.late_pickups(bundles)
            forgone = market.tasks.fare[late.task] - self.base_pay[late.task]
            worth = worth - late.by_bundle(late.chance * (forgone + late.owed()))
        reservation = market.reservation_pay(bundles)
        if pay is None:
            pay = self._with_bonus(reservation, base_pay, worth) if self.bonus else base_pay
        return Quotes(base_pay, pay, reservation.probability(pay), worth)

    def _with_bonus(self, reservation: ReservationPay, base_pay: Floats, worth: Floats) -> Floats:
        if self.market.acceptance.certain:
            # Even at a loss, since a constraint or the need to serve every task may call for the bundle.
            return np.maximum(base_pay, reservation.quantile(np.full(len(worth), 0.5)))
        return reservation.best_pay(worth, base_pay)

    def score(self, bundles: Bundles, quotes: Quotes | None = None) -> Floats:
        """Minus infinity for a bundle that cannot be offered, or that its driver is known to refuse."""
        quotes = self.quote(bundles) if quotes is None else quotes
        score = self.task_score * bundles.tasks.sizes - 1 if self.fleet else quotes.gain
        if self.market.acceptance.certain:
            score[quotes.accepted == 0] = -np.inf
        if self.unpriced.any():
            score[bundles.tasks.total(self.unpriced) > 0] = -np.inf
        return score

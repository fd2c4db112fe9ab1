"""What a bundle is offered under a tariff, and what that is worth to the platform."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from crowdspec.mechanisms.tariff.cancellation import LatePickups
from crowdspec.mechanisms.tariff.fixed_pay import fixed_pay_envelope
from crowdspec.plugin import Bools, Bundles, Envelope, Floats, Linear, Market, ShadowPrices, Valuation, delay_cost

WHOLE_NUMBER_GAP = 1 - 1e-4
"""A count of tasks or drivers that is this near to its bound is optimal."""
_MEDIAN = 0.5
"""Where acceptance is certain, every quantile is the reservation pay, so any will do."""
_REFUSAL_PENALTY = 1e4
"""The big M by which the envelope falls for each unit of cost that the base pay does not cover. Any M is valid."""
_WILLINGNESS_TOLERANCE = 10 * Market.TOLERANCE
"""Covers the tolerance of the test of willingness, and the rounding of its sums."""


@dataclass(frozen=True, eq=False)
class Terms:
    """A tariff on one market."""

    market: Market
    base_pay: Floats
    """For each task; 0 where it is unpriced."""
    unpriced: Bools
    """For each task, whether it has no direct trip to be paid by, and so is offered to nobody."""
    bonus: bool = False
    cancellation: bool = False

    @property
    def profit_without_crowd(self) -> float:
        return math.fsum(self.market.tasks.fare - self.market.tasks.outsource_cost)

    @property
    def task_limits(self) -> Floats:
        """How many tasks each driver may carry."""
        trips, limits = self.market.trips, np.zeros(len(self.market.drivers))
        np.maximum.at(limits, trips.driver, np.minimum(trips.max_tasks, len(self.market.tasks)))
        return limits

    @property
    def margins(self) -> Floats:
        """The most that carrying each task can add to the profit (m), which may be negative."""
        tasks = self.market.tasks
        margins = tasks.outsource_cost - self.base_pay
        if self.cancellation:
            # The platform gains when a task whose base pay is above its fare is cancelled.
            margins += tasks.cancel_probability * np.maximum(self.base_pay - tasks.fare, 0.0)
        return np.where(self.unpriced, 0.0, margins)

    def late_pickups(self, bundles: Bundles) -> LatePickups:
        return LatePickups.of(self.market, bundles, self.base_pay)

    def takings(self, bundles: Bundles) -> Floats:
        """The courier's fees that each bundle saves, less its delay and what cancellations are expected to cost."""
        fees = self.market.fees(bundles)
        if self.market.service.delay_cost:
            fees = fees - delay_cost(self.market, bundles)
        if not self.cancellation:
            return fees
        late = self.late_pickups(bundles)
        forgone = self.market.tasks.fare[late.task] - self.base_pay[late.task]
        return fees - late.by_bundle(late.chance * (forgone + late.owed()))

    def tariff(self, bundles: Bundles) -> Floats:
        """Each bundle's base pay, raised to any minimum."""
        base_pay = bundles.tasks.total(self.base_pay)
        return np.maximum(base_pay, self.market.minimum_pay(bundles)) if self.market.pay.minimum else base_pay

    def pay(self, bundles: Bundles, takings: Floats | None = None) -> Floats:
        """The base pay with any bonus (β). Passing the bundles' `takings` saves working them out again."""
        base_pay = self.tariff(bundles)
        if not self.bonus:
            return base_pay
        reservation = self.market.reservation_pay(bundles)
        if self.market.acceptance.certain:
            # Even at a loss, since a constraint or the need to serve every task may call for the bundle.
            return np.maximum(base_pay, reservation.quantile(np.full(len(bundles), _MEDIAN)))
        takings = self.takings(bundles) if takings is None else takings
        return reservation.with_a_chance(reservation.best_pay(takings, base_pay))


class TariffValuation(Valuation):
    """What both objectives share: which bundles can be offered, and for how much."""

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms.market)
        self.terms = terms
        self._is_raised = terms.bonus or self.market.pay.minimum is not None
        self.least_pay_price = -np.inf if self.market.acceptance.certain and not self._is_raised else 0.0
        self._priced = ~terms.unpriced if terms.unpriced.any() else None

    @abstractmethod
    def upper_bound(self, within_reach: Bools) -> tuple[float, Bools]:
        """A bound on plans that carry only these tasks, which ignores routes; and the tasks that it counts on."""

    def prices_of_bound(self, within_reach: Bools) -> ShadowPrices | None:
        """The duals that give `upper_bound`, which are the shadow prices wherever a plan meets it."""
        return None

    def allowed(self, trip: int) -> Bools | None:
        return self._priced

    def pay(self, bundles: Bundles) -> Floats:
        return self.terms.pay(bundles)

    def _if_offered(self, bundles: Bundles, worth: Floats, accepted: Floats) -> Floats:
        """Minus infinity for a bundle that has an unpriced task, or that its driver is sure to refuse."""
        if self._priced is not None:
            worth = np.where(bundles.tasks.total(self.terms.unpriced) > 0, -np.inf, worth)
        return np.where(accepted > 0, worth, -np.inf)

    def _certain_envelope(self, at_base_pay: Linear, per_bonus: Floats | float) -> Envelope:
        """Where reservation pay is known: the worth at the base pay, less `per_bonus` for each unit of bonus."""
        reservation = self.market.acceptance.pay_bound(self.market).at(_MEDIAN)
        shortfall = reservation - Linear.total(self.terms.base_pay)
        if self._is_raised:
            return Envelope([at_base_pay], cap=at_base_pay - shortfall * per_bonus)
        return Envelope([at_base_pay], cap=at_base_pay - (shortfall - _WILLINGNESS_TOLERANCE) * _REFUSAL_PENALTY)


class Profit(TariffValuation):
    """Models M1 to M5: the expected profit of a bundle, over that of leaving its tasks to the courier."""

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        # A dearer route may be less late. It is also refused more often, which helps a bundle that makes a loss.
        self.follows_cost = not terms.cancellation and (self.market.acceptance.certain or not (terms.margins < 0).any())

    def worth(self, bundles: Bundles) -> Floats:
        takings = self.terms.takings(bundles)
        return self._expected(bundles, takings, self.terms.pay(bundles, takings))

    def worth_at(self, bundles: Bundles, pay: Floats) -> Floats:
        return self._expected(bundles, self.terms.takings(bundles), pay)

    def _expected(self, bundles: Bundles, takings: Floats, pay: Floats) -> Floats:
        accepted = self.market.reservation_pay(bundles).probability(pay)
        return self._if_offered(bundles, accepted * (takings - pay), accepted)

    def pay_range(self, bundles: Bundles) -> tuple[Floats, Floats] | None:
        if not self.terms.bonus or self.market.acceptance.certain:
            return None
        least = self.market.reservation_pay(bundles).with_a_chance(self.terms.tariff(bundles))
        return least, np.full(len(bundles), np.inf)

    def envelope(self, pay_price: Floats | float) -> Envelope:
        market, margins, base_pay = self.market, self.terms.margins, self.terms.base_pay
        priced_pay = Linear.total(base_pay) * pay_price
        if market.acceptance.certain:
            return self._certain_envelope(Linear.total(margins) - priced_pay, 1 + pay_price)
        if self.terms.bonus:
            # No bonus does better than the best personal offer. That offer's `index` does not hold above a base pay.
            offers = market.acceptance.pay_bound(market).offers(market, Linear.total(margins + base_pay), pay_price)
        else:
            offers = fixed_pay_envelope(market, base_pay, margins, pay_price)
        # A bundle that would make a loss loses nothing when it is refused, so negative margins count as 0.
        return Envelope(offers.pieces, cap=Linear.total(np.maximum(margins, 0.0)) - priced_pay, loose=offers.loose)

    def upper_bound(self, within_reach: Bools) -> tuple[float, Bools]:
        """The greatest margins that the drivers have room for."""
        margins = np.where(within_reach, self.terms.margins, 0.0)
        best = np.sort(margins[margins > 0])[::-1][: int(self.terms.task_limits.sum())]
        return math.fsum(best), margins >= best.min(initial=np.inf)

    def prices_of_bound(self, within_reach: Bools) -> ShadowPrices:
        """Each place on board is worth the best margin for which there is no room."""
        margins, limits = np.where(within_reach, np.maximum(self.terms.margins, 0.0), 0.0), self.terms.task_limits
        left_out = np.sort(margins)[::-1][int(limits.sum()) :].max(initial=0.0)
        return ShadowPrices(np.maximum(margins - left_out, 0.0), left_out * limits)


class Headcount(TariffValuation):
    """Model M6 and its relaxations: a bundle earns `per_task` for each task, and costs `per_driver`."""

    def __init__(self, terms: Terms, *, per_task: float, per_driver: float) -> None:
        super().__init__(terms)
        self._per_task, self._per_driver = per_task, per_driver

    def worth(self, bundles: Bundles) -> Floats:
        accepted = self.market.reservation_pay(bundles).probability(self.pay(bundles))
        return self._if_offered(bundles, self._per_task * bundles.tasks.sizes - self._per_driver, accepted)

    def envelope(self, pay_price: Floats | float) -> Envelope:
        counted = Linear.total(np.full(len(self.market.tasks), self._per_task)) - self._per_driver
        return self._certain_envelope(counted - Linear.total(self.terms.base_pay) * pay_price, pay_price)

    def upper_bound(self, within_reach: Bools) -> tuple[float, Bools]:
        """As many tasks as there is room for, on the fewest drivers. It holds if a task outweighs a driver."""
        tasks = min(int(np.count_nonzero(within_reach)), int(self.terms.task_limits.sum()))
        return self._per_task * tasks - self._per_driver * self.fewest_drivers(tasks), within_reach

    def fewest_drivers(self, tasks: int) -> int:
        """How many drivers it takes to have room for this many tasks."""
        room = np.cumsum(np.sort(self.terms.task_limits)[::-1])
        return int(np.searchsorted(np.append(0, room), tasks))

"""The two pay rates that `assign` and `grab` share."""

from typing import Any

import numpy as np

from crowdspec.mechanisms.tariff.valuation import Terms
from crowdspec.plugin import Floats, Market, Mechanism, NonNegative, Problems, listed


class Tariff(Mechanism):
    """Every task has a base pay, whoever carries it."""

    pay_per_task: NonNegative = 0.0
    """The base pay for each task."""
    pay_per_distance: NonNegative = 0.0
    """The base pay for each unit of a task's direct distance (e)."""

    def base_pay(self, market: Market) -> Floats:
        """For each task. It is infinite where the pay goes by a direct trip that cannot be driven."""
        distance = market.tasks.direct_distance if self.pay_per_distance else np.zeros(len(market.tasks))
        return self.pay_per_task + self.pay_per_distance * np.where(np.isnan(distance), np.inf, distance)

    def rates(self, market: Market) -> dict[str, tuple[float, float] | list[Any]]:
        """Each up to where it alone would match the courier's fee."""
        fees, distance = market.tasks.outsource_cost, market.tasks.direct_distance
        is_known = np.isfinite(distance) & (distance > 0)
        by_distance = float(fees[is_known].sum() / distance[is_known].sum()) if is_known.any() else 0.0
        tops = {"pay_per_task": float(fees.max(initial=0.0)), "pay_per_distance": by_distance}
        return {name: (0.0, top) for name, top in tops.items() if top > 0}

    def _terms(self, market: Market, *, bonus: bool = False, cancellation: bool = False) -> Terms:
        unpriced = np.isinf(base_pay := self.base_pay(market))
        return Terms(market, np.where(unpriced, 0.0, base_pay), unpriced, bonus, cancellation)

    def check(self, market: Market, problems: Problems) -> None:
        if len(unpriced := np.flatnonzero(np.isinf(self.base_pay(market)))):
            problems.warn(
                market.where("mechanism.pay_per_distance"),
                f"task {listed(market.tasks.ids.names(unpriced))} has no direct trip to be paid by, so it is offered "
                "to no driver. Give the distance from its pickup to its drop-off.",
            )

    def warn_if_unpaid(self, market: Market, problems: Problems) -> None:
        if not (self.pay_per_task or self.pay_per_distance or market.pay.minimum):
            problems.warn(market.where("mechanism"), "drivers are paid nothing. Set pay_per_task or pay_per_distance.")

"""Shippers and drivers pick the best of all their options, each with tastes of their own."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from crowdspec.acceptance.base import Acceptance, ReservationPay
from crowdspec.acceptance.bound import PayBound
from crowdspec.acceptance.logit import LogisticPay, log_odds
from crowdspec.hookspecs import hookimpl
from crowdspec.market.bundles import Bundles
from crowdspec.market.linear import Linear
from crowdspec.market.market import Market

LogOddsRate = Annotated[float, Field(ge=1e-9, le=1e9)]


class Choice(Acceptance):
    """Picks the best of all options, with Gumbel noise: multinomial logit, or nested logit with opting out apart.

    A sensitivity is the log-odds that one unit of money adds, so a higher one means less noise.
    """

    kind: Literal["choice"] = "choice"

    shipper_sensitivity: LogOddsRate
    """Of a shipper's choice between opting out and sending (θ)."""
    driver_sensitivity: LogOddsRate
    """Of a driver's choice between opting out and carrying (φ)."""
    shipper_nest_sensitivity: LogOddsRate | None = None
    """Of the choice among windows (θ̂). Absent: equal to `shipper_sensitivity`."""
    driver_nest_sensitivity: LogOddsRate | None = None
    """Of the choice among bundles (φ̂). Absent: equal to `driver_sensitivity`."""

    def reservation_pay(self, market: Market, bundles: Bundles) -> ReservationPay:
        """Offered one bundle, a driver chooses between it and opting out, which is a binary logit."""
        slope = np.full(len(bundles), self.driver_sensitivity)
        return LogisticPay(-slope * market.cost(bundles), slope)

    def pay_bound(self, market: Market) -> PayBound:
        return PayBound(market.linear_cost(), Linear(1 / self.driver_sensitivity), log_odds)


@hookimpl
def crowdspec_acceptance_models() -> list[type[Acceptance]]:
    return [Choice]

"""What a mechanism is."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from crowdspec.base.errors import InputError, Problems
from crowdspec.base.limits import TOLERANCE
from crowdspec.base.options import Component
from crowdspec.market.market import Market, Needs
from crowdspec.outcome.allocation import Allocation, Claim, Realised
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy


class Mechanism(Component):
    """The options of `[mechanism]`, and the rule that follows from them. Only `solve` must be written."""

    sees_draws: ClassVar[bool] = False
    """Whether `solve` depends on the day's draws, as bids do, so that each simulated day is solved afresh."""

    @abstractmethod
    def solve(self, market: Market, run: Run) -> Allocation: ...

    def needs(self) -> Needs:
        return Needs()

    def check(self, market: Market, problems: Problems) -> None:
        """Record what this mechanism refuses in a market, and warn of what it ignores. Nothing slow belongs here."""

    def claims(self, market: Market, run: Run) -> list[Claim]:
        """The properties that it guarantees on this market, and any that it notably does not."""
        return []

    def model(self, market: Market, run: Run) -> linopy.Model:
        """The optimisation model, for `crowdspec export`."""
        raise InputError.at(
            market.where("mechanism.kind"),
            f"{self.kind!r} solves no single linear model, so there is none to export. Choose a mechanism that does.",
        )

    def play(self, market: Market, allocation: Allocation, run: Run) -> Realised:
        """What happens on `market.day`. By default each driver accepts if the pay reaches its drawn reservation pay."""
        reservation = market.drawn_reservation_pay(allocation.bundles)
        accepted = np.flatnonzero(allocation.pay >= reservation - TOLERANCE)
        return Realised(allocation.bundles.take(accepted), allocation.pay[accepted], reservation[accepted])

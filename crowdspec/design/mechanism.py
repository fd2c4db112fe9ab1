"""What a mechanism is."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from crowdspec.base.errors import InputError, Problems
from crowdspec.base.limits import TOLERANCE
from crowdspec.base.options import Component
from crowdspec.market.market import Market, Needs
from crowdspec.outcome.allocation import Allocation, Claim, Realised
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy

    from crowdspec.design.games import Game


class Mechanism(Component):
    """The options of `[mechanism]`, and the rule that follows from them. Only `solve` must be written."""

    sees_draws: ClassVar[bool] = False
    """Whether `solve` depends on the day's draws, as bids do, so that each simulated day is solved afresh."""
    without_reports: ClassVar[str | None] = None
    """Why nobody can lie to it, if it is told nothing private. Truthfulness then does not apply."""
    market_options: ClassVar[frozenset[str]] = frozenset()
    """Options that belong to one market, such as tables that name its agents. Generated markets go without them."""

    @abstractmethod
    def solve(self, market: Market, run: Run) -> Allocation:
        """Choose who carries what for how much, within the run's deadline. Raises `NoSolutionError` if it cannot."""

    def needs(self) -> Needs:
        """Which inputs it requires, reads and ignores."""
        return Needs()

    def check(self, market: Market, problems: Problems) -> None:
        """Record what this mechanism refuses in a market, and warn of what it ignores. Nothing slow belongs here."""

    def claims(self, market: Market, run: Run) -> list[Claim]:
        """The properties that it guarantees on this market, and with `claimed=False` any that it notably lacks."""
        return []

    def rates(self, market: Market) -> dict[str, tuple[float, float] | list[Any]]:
        """The options that `compare --tune` may set, each with its range as `(low, high)`, or a list of choices."""
        return {}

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

    def games(self, market: Market, run: Run) -> list[Game]:
        """The ways in which agents report, for the audit: by default their bids, or else drivers' cost rates.

        The first also says what the result is worth to each agent, even where nothing is reported.
        """
        from crowdspec.design.driver_games import BidGame, CostGame

        if market.bids is not None:
            return [BidGame(market, self.solve, market.bids)]
        return [CostGame(market, self.solve, self.sees_draws)]

    def gain_bound(self, market: Market, game: Game, agent: int, truthful: Allocation, lying: Allocation) -> float:
        """Under a claim of `bounded_gain`: the most that the agent can have gained by the lie that led to `lying`."""
        return 0.0

    def saving_share(self, market: Market, game: Game) -> float:
        """Under a claim of `bounded_loss`: the least share of the greatest possible saving that it achieves."""
        return 1.0

"""A linear lower bound on reservation pay, and the upper bound on the worth of an offer that follows from it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.market.linear import Envelope, Linear, Rate
from crowdspec.market.market import Market

CHORDS = 11
"""Each one costs pricing a table, and twice as many would quarter the bound's error."""
LOG_ODDS = np.arange(-18.0, 14.0, 0.004)
"""The chances of acceptance at which the model is sampled."""
LEAST_PRICED_CHANCE = 1e-3
"""Where pay has a price, lower chances are bounded together: the bound on their pay may fall far below 0."""
LONG_SHOT = -11.0
"""One more chord ends at these log-odds, so that offers which nobody would take are bounded by almost nothing."""
FEES_OVER_SPREAD = 60.0
"""The chords reach at least this far."""


@dataclass(frozen=True, eq=False)
class PayBound:
    """Says that the pay which is accepted with chance α is at least `location + spread × standard(α)`.

    With it, mechanisms can price bundles in markets that have too many to list. The default says only that reservation
    pay is never below 0.
    """

    location: Linear | None = None
    """The part that does not depend on the chance."""
    spread: Linear | None = None
    """The part that grows with the chance. It may be below 0 only where `standard` never is."""
    standard: Callable[[Floats], Floats] | None = None
    """The quantile function of the distribution with location 0 and spread 1. It never falls."""
    paid_above: Rate = np.inf
    """Where the bound is exact but for the floor of 0 on pay: the fees above which the best pay is not 0."""

    def at(self, share: Rate) -> Linear:
        """A lower bound on the pay that is accepted with this chance, which may be given for each driver."""
        bound = self.location or Linear()
        return bound + self.spread * self.standard(np.asarray(share)) if self.spread and self.standard else bound

    def saving(self, worth: Linear, share: Rate, pay_price: Rate = 0.0) -> Envelope:
        """Bounds `worth` less the pay that is accepted with this chance. A unit of pay also costs `pay_price`."""
        return Envelope([worth - self.at(share) * (1 + pay_price)], loose=not (self.location or self.spread))

    def offers(self, market: Market, worth: Linear, pay_price: Rate = 0.0) -> Envelope:
        """Bounds what an offer at any pay is expected to save: its chance of acceptance times `worth` less the pay.

        `worth` is never below 0. Each unit of pay that is offered also costs `pay_price`, accepted or not.
        """
        if not (self.spread and self.standard):
            sure = self.saving(worth, 0.5, pay_price)
            # An offer that would lose money can be made for so little that it is refused.
            return sure if market.acceptance.certain else Envelope([*sure.pieces, Linear()], loose=sure.loose)
        location, reach = self.location or Linear(), self._reach(market, worth)
        prices, of_driver = np.unique(np.broadcast_to(pay_price, len(market.drivers)), return_inverse=True)
        lines = np.array([self._chords(price, reach) for price in prices]).reshape(-1, CHORDS + 3, 3)[of_driver]
        pieces = [worth * a - location * b - self.spread * c for a, b, c in lines.transpose(1, 2, 0)]
        is_paid = market.tasks.outsource_cost.min(initial=np.inf) >= np.max(self.paid_above, initial=0.0)
        return Envelope(pieces, index=worth - location if is_paid and not prices.any() else None)

    def _reach(self, market: Market, worth: Linear) -> float:
        """About the most that a bundle's worth can be in units of the spread. It only places the chords."""
        assert self.spread is not None
        spread = float(np.min(self.spread.constant, initial=np.inf))
        fee = sum(float(np.max(rate, initial=0.0) * column.max(initial=0.0)) for rate, column in worth.per_task)
        tasks = min(market.trips.max_tasks.max(initial=0.0), 4.0)
        return max(FEES_OVER_SPREAD, tasks * fee / spread if spread > 0 else 0.0)

    def _chords(self, pay_price: float, reach: float) -> Floats:
        """The weights of worth, location and spread in each piece.

        With t for worth less location in units of the spread, the saving is the greatest of α t − (α + price) z(α)
        over the chances α. A maximum of lines is convex, so it lies under its chords, and its slope is at most 1.
        """
        assert self.standard is not None
        assert self.spread is not None
        chance = 1 / (1 + np.exp(-LOG_ODDS))
        chance = np.append(chance[chance >= (LEAST_PRICED_CHANCE if pay_price else 0.0)], 1.0)
        z = self.standard(chance[:-1])
        # Between two sampled chances the pay is at least that of the lower.
        slopes = np.concatenate([chance[:-1], chance[1:]])
        costs = (slopes + pay_price) * np.tile(z, 2)

        # The t at which each chance is the best, and chords with equal errors between them. Under a price on pay
        # the lowest chances are never the best, and they take the t of the first that is.
        t = np.minimum.accumulate((np.diff(costs[: len(z)]) / np.diff(chance[:-1]))[::-1])[::-1]
        t = t[: max(2, int(np.searchsorted(t, reach)))]
        is_scale = not np.any(self.spread.constant)
        # A spread that is the route's cost shrinks as t grows, and the error in money with it.
        weight = 1 / (1 + np.abs(t[1:])) if is_scale else 1.0
        error = np.append(0.0, np.cumsum(np.sqrt(np.diff(t) * np.diff(chance[: len(t)]) * weight)))
        ends = np.interp((np.arange(CHORDS + 1) + 0.5) / (CHORDS + 0.5) * error[-1], error, t)
        ends = np.append(min(ends[0] - 1e-3, 0.0 if is_scale else LONG_SHOT), ends + 1e-6 * np.arange(len(ends)))
        height = (ends[:, None] * slopes - costs).max(axis=1)
        slope = np.concatenate([[0.0], np.diff(height) / np.diff(ends), [1.0]])
        cost = slope * np.append(ends[0], ends) - np.append(height[0], height)
        lines = np.column_stack([slope, slope + pay_price, cost])
        # The first piece also covers the chances below the lowest that was sampled.
        lines[0] = [chance[0], 0.0, 0.0] if pay_price else [chance[0], 0.0, min(cost[0], 0.0)]
        return lines

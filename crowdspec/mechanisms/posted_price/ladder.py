"""The price of each round, and what it is expected to cost. Each round is an independent draw from the crowd."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from crowdspec.acceptance.base import ReservationPay
from crowdspec.base.arrays import Floats

Opening = Literal["optimal", "one_round", "base"]
Increase = float | Literal["optimal"]

_GRID = 32
_QUANTILES = (0.001, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999)
_ZOOMS = 26


@dataclass(frozen=True, eq=False)
class Terms:
    """What is known of some bundles before they are priced. Prices have a row for each round, and a column for each."""

    reservation: ReservationPay
    least: Floats
    """The least pay (β)."""
    most: Floats
    """The greatest (β + Δ)."""
    fee: Floats
    """What the courier charges if no round finds a driver (C)."""

    def taken_in(self, prices: Floats) -> Floats:
        """The chance that each bundle is taken in each round."""
        chance = np.array(self.reservation.probability(prices))
        chance[1:] *= np.cumprod(1 - chance[:-1], axis=0)
        return chance

    def saving(self, prices: Floats) -> Floats:
        """The courier's fee less the expected cost."""
        return (self.taken_in(prices) * (self.fee - prices)).sum(axis=0)


@dataclass(frozen=True)
class Ladder:
    rounds: int
    increase: Increase

    @property
    def is_level(self) -> bool:
        return self.rounds == 1 or self.increase == 0

    def prices(self, terms: Terms, opening: Floats) -> Floats:
        if isinstance(self.increase, str):
            return np.vstack([opening, _best_prices(terms, opening, self.rounds - 1)])
        return np.minimum(terms.most, opening * (1 + self.increase * np.arange(self.rounds)[:, None]))

    def opening(self, terms: Terms, rule: Opening, *, certain: bool = False) -> Floats:
        """`certain` says that the reservation pay is known, so that no ladder does better than to offer it at once."""
        if rule == "base":
            return terms.least
        if rule == "optimal" and self.increase == "optimal":
            return _best_prices(terms, terms.least, self.rounds)[0]
        once = _best_price(terms, terms.least, terms.fee)
        if not self.is_searched(rule, certain=certain):
            return once
        return _search(lambda opening: terms.saving(self.prices(terms, opening)), terms, terms.least, once)

    def is_searched(self, rule: Opening, *, certain: bool) -> bool:
        """Whether the opening comes from a search of a function that may have several peaks, which is no proof."""
        return rule == "optimal" and self.rounds > 1 and self.increase != "optimal" and not certain


def _best_prices(terms: Terms, least: Floats, rounds: int) -> Floats:
    """Backward induction: a driver found in one round spares the expected cost of going on to the next."""
    prices, going_on = np.empty((rounds, len(least))), terms.fee
    for price in prices[::-1]:
        price[:] = _best_price(terms, least, going_on)
        going_on = going_on - terms.reservation.probability(price) * (going_on - price)
    return prices


def _best_price(terms: Terms, least: Floats, worth: Floats) -> Floats:
    """The minimum of equation 3, where a refusal costs `worth`."""

    def gain(price: Floats) -> Floats:
        return terms.reservation.probability(price) * (worth - price)

    free = terms.reservation.best_pay(worth, least)
    capped = np.minimum(free, terms.most)
    if (free <= terms.most).all():
        return capped
    # The cap is the best price below a single peak, but a plugin's distribution may have a lesser peak under it.
    is_beaten = (free > terms.most) & (_best_among(gain, capped, _trials(terms, least)) != capped)
    return np.where(is_beaten, _search(gain, terms, least, capped), capped) if is_beaten.any() else capped


def _search(gain: Callable[[Floats], Floats], terms: Terms, least: Floats, start: Floats) -> Floats:
    """The best of a grid of prices, refined by steps that halve."""
    best, step = _best_among(gain, start, _trials(terms, least)), (terms.most - least) / _GRID
    best_gain = gain(best)
    for _ in range(_ZOOMS):
        step, middle = step / 2, best
        for price in (np.maximum(middle - step, least), np.minimum(middle + step, terms.most)):
            best, best_gain = _better(best, best_gain, price, gain(price))
    return best


def _trials(terms: Terms, least: Floats) -> Iterator[Floats]:
    """An even grid, and quantiles, which find a distribution too narrow for the grid."""
    for share in np.arange(_GRID + 1) / _GRID:
        yield np.minimum(least + share * (terms.most - least), terms.most)
    for share in _QUANTILES:
        yield np.clip(terms.reservation.quantile(np.full(len(least), share)), least, terms.most)


def _best_among(gain: Callable[[Floats], Floats], best: Floats, trials: Iterable[Floats]) -> Floats:
    best_gain = gain(best)
    for price in trials:
        best, best_gain = _better(best, best_gain, price, gain(price))
    return best


def _better(best: Floats, best_gain: Floats, price: Floats, gain: Floats) -> tuple[Floats, Floats]:
    return np.where(gain > best_gain, price, best), np.maximum(gain, best_gain)

"""The price of each round, and what it is expected to cost. Each round is an independent draw from the crowd."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from crowdspec.plugin import Floats, ReservationPay

Opening = Literal["optimal", "one_round", "base"]
Increase = float | Literal["optimal"]

_GRID = 24
_QUANTILES = (0.002, 0.03, 0.2, 0.5, 0.8, 0.97, 0.998)
_FIRST_RISES = 24
_HALVINGS = 26
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class PayTerms:
    """What is known of some bundles before they are priced. Prices have a row for each round, and a column for each."""

    reservation: ReservationPay
    least: Floats
    """The least pay (β)."""
    most: Floats
    """The greatest (β + Δ)."""
    fee: Floats
    """What the courier charges if no round finds a driver (C), less the cost of the bundle's `delay`."""
    delay: Floats | float = 0.0

    @property
    def courier_fee(self) -> Floats:
        return self.fee + self.delay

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

    def prices(self, terms: PayTerms, opening: Floats) -> Floats:
        if isinstance(self.increase, str):
            return np.vstack([opening, _best_prices(terms, opening, self.rounds - 1)])
        return np.minimum(terms.most, opening * (1 + self.increase * np.arange(self.rounds)[:, None]))

    def opening(self, terms: PayTerms, rule: Opening, *, certain: bool = False) -> Floats:
        """`certain` says that the reservation pay is known, so that no ladder does better than to offer it at once."""
        if rule == "base":
            return terms.least
        if rule == "optimal" and self.increase == "optimal":
            return _best_prices(terms, terms.least, self.rounds)[0]
        once = _best_price(terms, terms.least, terms.fee)
        if not self.is_searched(rule, certain=certain):
            return once
        rises = _telling_rises(terms, 1 + float(self.increase) * np.arange(self.rounds))
        trials = _trials(terms, terms.least, once, rises)
        return _search(lambda opening: terms.saving(self.prices(terms, opening)), terms, trials)

    def is_searched(self, rule: Opening, *, certain: bool) -> bool:
        """Whether the opening comes from a search of a function that may have several peaks, which is no proof."""
        return rule == "optimal" and self.rounds > 1 and self.increase != "optimal" and not certain


def _best_prices(terms: PayTerms, least: Floats, rounds: int) -> Floats:
    """Backward induction: a driver found in one round spares the expected cost of going on to the next."""
    prices, going_on = np.empty((rounds, len(least))), terms.fee
    for price in prices[::-1]:
        price[:] = _best_price(terms, least, going_on)
        going_on = going_on - terms.reservation.probability(price) * (going_on - price)
    return prices


def _best_price(terms: PayTerms, least: Floats, worth: Floats) -> Floats:
    """The minimum of equation 3, where a refusal costs `worth`."""

    def gain(price: Floats) -> Floats:
        return terms.reservation.probability(price) * (worth - price)

    free = terms.reservation.best_pay(worth, least)
    capped = np.minimum(free, terms.most)
    if (free <= terms.most).all():
        return capped
    # The cap is the best price below a single peak, but a plugin's distribution may have a lesser peak under it.
    trials = _trials(terms, least, capped)
    is_beaten = (free > terms.most) & (gain(trials).max(axis=0) > gain(capped))
    return np.where(is_beaten, _search(gain, terms, trials), capped) if is_beaten.any() else capped


def _telling_rises(terms: PayTerms, rises: Floats) -> list[float]:
    """Each round's price over the opening. Any round may be the one that finds a driver, and so make a peak.

    Rounds that lie close together within every distribution make one peak between them, so most of those are left out.
    """
    middle, upper = (terms.reservation.quantile(np.full(len(terms.least), share)) for share in (0.5, 0.8))
    is_priced = terms.most > terms.least
    spreads = np.divide(upper, middle, out=np.ones(len(middle)), where=middle > 0)
    apart, kept = np.sqrt(spreads[is_priced].min(initial=2.0)), rises[:_FIRST_RISES].tolist()
    for rise in rises[_FIRST_RISES:]:
        if rise >= kept[-1] * apart or rise == rises[-1]:
            kept.append(rise)
    return kept


def _trials(terms: PayTerms, least: Floats, known: Floats, rises: Sequence[float] = (1.0,)) -> Floats:
    """Prices to try, rising. Besides a grid, those that one of the `rises` takes to a quantile or to the cap.

    The quantiles find a distribution that is too narrow for the grid.
    """
    grid = least + np.linspace(0, 1, _GRID + 1)[:, None] * (terms.most - least)
    quantiles = terms.reservation.quantile(np.array(_QUANTILES)[:, None] + np.zeros(len(least)))
    marks = np.vstack([quantiles, terms.most])
    return np.sort(np.clip(np.vstack([grid, known, *(marks / rise for rise in rises)]), least, terms.most), axis=0)


def _search(gain: Callable[[Floats], Floats], terms: PayTerms, trials: Floats) -> Floats:
    """Climbs every peak among the trials, and gives the best price found."""
    # Repeats go to the end, where they cannot pass for peaks.
    trials = np.sort(np.where(np.diff(trials, axis=0, prepend=-1) > 0, trials, np.inf), axis=0)
    trials = trials[: np.isfinite(trials).sum(axis=0).max(initial=1)]
    gains = np.array([np.where(np.isinf(price), -np.inf, gain(np.minimum(price, terms.most))) for price in trials])
    around = np.pad(gains, [(1, 1), (0, 0)], constant_values=-np.inf)
    padded = np.pad(trials, [(1, 1), (0, 0)], mode="edge")
    # Rounding makes ripples on level ground, which are not worth climbing.
    stands_out = gains > np.minimum(around[:-2], around[2:]) + _ROUNDING * (terms.fee + terms.most)
    is_top = (gains > around[:-2]) & (gains >= around[2:]) & (stands_out | (gains == gains.max(axis=0)))
    heights = np.where(is_top, gains, -np.inf)
    best, best_gain, columns = trials[0], np.full(trials.shape[1], -np.inf), np.arange(trials.shape[1])
    for peak in np.argsort(-heights, axis=0, kind="stable"):
        is_peak = np.isfinite(heights[peak, columns])
        if not is_peak.any():
            break
        below, start, above = (np.minimum(padded[peak + side, columns], terms.most) for side in range(3))
        price, climbed = _climb(gain, start, below, above)
        best, best_gain = _better(best, best_gain, price, np.where(is_peak, climbed, -np.inf))
    return best


def _climb(gain: Callable[[Floats], Floats], best: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    best_gain, step = gain(best), np.maximum(most - best, best - least)
    for _ in range(_HALVINGS):
        step, middle = step / 2, best
        for price in (np.maximum(middle - step, least), np.minimum(middle + step, most)):
            best, best_gain = _better(best, best_gain, price, gain(price))
    return best, best_gain


def _better(best: Floats, best_gain: Floats, price: Floats, gain: Floats) -> tuple[Floats, Floats]:
    return np.where(gain > best_gain, price, best), np.maximum(gain, best_gain)

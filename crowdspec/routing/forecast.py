"""Tells from a sample of drivers that a market has too many bundles, long before they have all been listed."""

import numpy as np

_ODDS = 1e9
_STAKES = np.array([0.5, 0.1, 0.02])


class Forecast:
    """Takes the drivers' counts of bundles in random order.

    It bets that each count will pass the average that the limit leaves room for. Within the limit the bets are at best
    fair, so by Ville's inequality they multiply the money by a billion in no more than one order in a billion.
    """

    def __init__(self, drivers: int, most: int) -> None:
        self._drivers, self._room = drivers, most
        self._money = np.ones(len(_STAKES))

    def add(self, count: int, *, at_random: bool = True) -> None:
        if at_random and self._room > 0:
            self._money *= 1 + _STAKES * (count * self._drivers / self._room - 1)
        self._drivers, self._room = self._drivers - 1, self._room - count

    @property
    def is_over(self) -> bool:
        return self._room < 0 or bool(self._money.sum() > _ODDS * len(_STAKES))

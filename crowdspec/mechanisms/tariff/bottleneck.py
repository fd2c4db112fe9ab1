"""A bound between the linear one and the optimum, from the few tasks and drivers that are hard to place.

The others have so many equal uses that they can be taken to be on sale at their prices. Candidates that differ only in
those then become one, and what is left is a small integer program without the ties that stall the whole one.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.mechanisms.tariff.menu import NOISE, Menu
from crowdspec.optimise.highs import solve_program
from crowdspec.run import Run


@dataclass(frozen=True, eq=False)
class Relaxed:
    bound: float
    promising: Ints
    """The candidates that give up what its solution gives up against the prices, and nothing more."""


class Bottleneck:
    def __init__(self, menu: Menu, prices: Floats, scarce: Bools) -> None:
        self._menu, self._prices, self._scarce = menu, np.append(prices, 0.0), np.append(scarce, False)
        self._reduced = menu.reduced(prices)
        self._score = menu.reduced(np.where(scarce, 0.0, prices))
        # Two sets share a sum of random words too rarely to matter. The generator is fixed, since they decide nothing.
        words = np.random.PCG64(0).random_raw(menu.resources + 1) * self._scarce
        self._key = words[menu.uses].sum(axis=1)
        rows = np.flatnonzero((self._score > 0) & (self._key != 0))
        rows = rows[np.argsort(-self._score[rows], kind="stable")]
        self._distinct = rows[np.unique(self._key[rows], return_index=True)[1]]

    def __len__(self) -> int:
        return len(self._distinct)

    def solve(self, run: Run) -> Relaxed:
        part = self._menu.take(self._distinct)
        uses = np.where(self._scarce[part.uses], part.uses, part.resources)
        program = dataclasses.replace(part, uses=uses, score=self._score[self._distinct]).relaxation()
        whole = dataclasses.replace(program, upper=np.ones(len(part)), integer=np.ones(len(part), bool))
        solved = solve_program(whole, run.portion(gap=0.0))
        chosen = self._distinct[:0] if solved.x is None else self._distinct[solved.x > 0.5]
        return Relaxed(solved.bound + math.fsum(self._prices[~self._scarce]), self._promising(chosen))

    def _promising(self, chosen: Ints) -> Ints:
        uses, short = self._menu.uses, chosen[self._reduced[chosen] < -NOISE]
        settled = self._prices > NOISE
        settled[uses[chosen]] = False
        settled[uses[short]] = True
        promising = (self._reduced >= -NOISE) & ~(settled & self._scarce)[uses].any(axis=1)
        alike = np.flatnonzero(np.isin(self._key, self._key[short]))
        # `chosen` is in the order of its keys.
        model = short[np.searchsorted(self._key[short], self._key[alike])]
        promising[alike[self._score[alike] >= self._score[model] - NOISE]] = True
        return np.flatnonzero(promising)

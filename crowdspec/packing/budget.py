"""How much work a solve may do, and when its answer is good enough."""

import copy
import math
from dataclasses import dataclass

from crowdspec.market.market import Market
from crowdspec.run import Run

DEFAULT_STEPS = 5e10
"""With no time limit, a proof is given up after this much work. A step is about ten nanoseconds of one core."""


class Budget:
    """A run's deadline; or where it has none, a number of steps, which unlike time is the same in every run."""

    def __init__(self, run: Run, steps: float | None = None) -> None:
        self.run, self._spent = run, [0.0]
        self._limit = math.inf if math.isfinite(run.remaining) else DEFAULT_STEPS if steps is None else steps

    @property
    def spent(self) -> float:
        return self._spent[0]

    @property
    def left(self) -> float:
        return self._limit - self.spent

    @property
    def is_over(self) -> bool:
        return self.left <= 0 or self.run.expired

    def spend(self, steps: float) -> None:
        self._spent[0] += steps

    def portion(self, share: float = 1.0, *, most: float = math.inf) -> "Budget":
        """A share of what is left, and no more steps than `most`. What it spends, this one does too."""
        part = copy.copy(self)
        part.run, part._limit = self.run.portion(share), self.spent + min(share * self.left, most)
        return part

    def apart(self, share: float = 1.0) -> "Budget":
        """A share of the steps left, counted from 0, for another thread. Spend its total here once it is done."""
        part = copy.copy(self)
        part._spent, part._limit = [0.0], share * self.left
        return part


@dataclass(frozen=True)
class Goal:
    relative: float
    absolute: float
    precision: float = 0.0
    """Values that differ by less than this are equal as far as the solver can tell."""

    def cutoff(self, value: float) -> float:
        """What a packing must be worth to matter, when one of this value is known."""
        if not math.isfinite(value):
            return value
        share = self.relative / max(1 - self.relative, 1e-12) if value > 0 else self.relative
        # Stopping a little inside the tolerance keeps the reported gap within it, whatever the rounding.
        return value + max(self.absolute * (1 - 1e-9), share * abs(value), self._noise(value))

    def is_proved(self, value: float, bound: float) -> bool:
        return math.isfinite(value) and bound <= value + self._noise(value)

    def _noise(self, value: float) -> float:
        return self.precision + 1e-13 * abs(value)


def warn_if_given_up(market: Market, run: Run, value: float, bound: float, tolerance: float) -> None:
    """Say how to ask for more, where a run with no time limit ends short of what it was asked to prove."""
    if (
        math.isinf(run.remaining)
        and math.isfinite(bound)
        and bound > Goal(run.solver.gap, tolerance).cutoff(value) * (1 + 1e-12)
    ):
        run.warn(
            market.where("solver.time_limit"),
            "is not set, so the proof stopped after the default amount of work. Set it to search for longer.",
        )

"""What every way of solving a packing offers."""

from __future__ import annotations

from abc import ABC, abstractmethod

from crowdspec.base.arrays import Floats, Ints
from crowdspec.market.bundles import Bundles
from crowdspec.packing.budget import Budget
from crowdspec.packing.pool import Incumbent


class Solver(ABC):
    best: Incumbent
    bound: float
    """No packing is worth more. Minus infinity proves that there is none."""
    budget: Budget

    @property
    @abstractmethod
    def is_proved(self) -> bool: ...

    @property
    @abstractmethod
    def is_settled(self) -> bool:
        """Whether the best packing is within the tolerance of the bound."""

    @abstractmethod
    def offer(self, order: Ints) -> None:
        """Take as the packing to beat, if it is better, those of these columns that fit in this order."""

    @abstractmethod
    def solve(self, *, prove: bool = True) -> None: ...

    @abstractmethod
    def chosen(self) -> tuple[Bundles, Floats, Floats | None]:
        """The best packing's bundles, with their values and pay."""

    @abstractmethod
    def without(self, driver: int, budget: Budget) -> Solver:
        """After a solve: the same problem less one driver, warm, for another thread."""

    def prepare_removals(self, budget: Budget) -> None:  # noqa: B027
        """Do once the work that every `without` would share."""

    def guess(self) -> None:  # noqa: B027
        """After `without`: look briefly for a good packing."""

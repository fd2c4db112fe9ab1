"""What every way of solving a packing offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from crowdspec.base.arrays import Floats, Ints
from crowdspec.market.bundles import Bundles
from crowdspec.market.prices import ShadowPrices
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
        """The best packing's bundles, with their worth and pay."""

    @abstractmethod
    def shadow_prices(self) -> ShadowPrices | None:
        """After a solve. It may do a little more work. None if the linear relaxation has no solution yet."""

    @abstractmethod
    def removals(self, budget: Budget) -> Callable[[int, Budget], Solver]:
        """After a solve: a function that gives the same problem less one driver, warm, for another thread."""

    def guess(self) -> None:  # noqa: B027
        """In such a problem: look briefly for a good packing."""

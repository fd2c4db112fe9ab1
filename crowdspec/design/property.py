"""What a property is, for a plugin that gives the audit one more to test."""

from abc import abstractmethod
from dataclasses import dataclass

from crowdspec.base.options import Component
from crowdspec.design.mechanism import Mechanism
from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Allocation
from crowdspec.run import Run


@dataclass(frozen=True)
class Breach:
    """How one result breaks a property."""

    story: str
    """A sentence for the user, which names agents by id."""
    amount: float | None = None
    """Its size in money, if it has one."""


class Property(Component):
    """A test of a result. It is run wherever a mechanism has a `Claim` whose name is this `kind`."""

    @abstractmethod
    def check(self, mechanism: Mechanism, market: Market, allocation: Allocation, run: Run) -> Breach | None:
        """How the mechanism's result, with everyone honest, breaks the property; or None if it holds."""

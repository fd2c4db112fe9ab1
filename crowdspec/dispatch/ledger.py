"""What has happened in a day so far. Tasks, drivers and trips are rows of the day's market, which only grows."""

from dataclasses import dataclass, field
from typing import Any

OWN_ORIGIN, AT_FIRST_STOP = -1, -2
"""As `Leg.after`: the driver sets out from its trip's origin; or, being anonymous, from the route's first stop."""


@dataclass(frozen=True)
class Leg:
    """How one driver would carry one bundle."""

    trip: int
    """-1 for an anonymous crowd."""
    after: int
    """The task at whose drop-off the driver sets out."""
    start: float
    end: float
    minimum_pay: float


@dataclass(frozen=True)
class Proposal:
    """A bundle that has been put to one driver, or posted to all who could take it."""

    id: str
    decided: float
    stops: list[int]
    depot: int
    pay: float
    is_posted: bool
    legs: list[Leg]
    """One for each driver who may accept it."""
    columns: dict[str, Any]
    """The mechanism's own figures."""

    @property
    def tasks(self) -> list[int]:
        """In the order of delivery."""
        return [stop // 2 for stop in self.stops if stop > 0 and stop % 2]


@dataclass(frozen=True)
class Refusal:
    driver: int
    tasks: list[int]
    pay: float


@dataclass
class RoundRecord:
    time: float
    open_tasks: int
    free_drivers: int
    offers: int = 0
    refusals: int = 0


@dataclass
class Ledger:
    clock: float | None = None
    """The time of the last round."""
    offers_made: int = 0
    waiting: list[Proposal] = field(default_factory=list)
    """The last round's offers that have no answer yet."""
    carried: list[Proposal] = field(default_factory=list)
    """Each with the one leg of the driver who accepted it, and that driver's pay."""
    refusals: list[Refusal] = field(default_factory=list)
    postings: dict[int, int] = field(default_factory=dict)
    """For a task, how many rounds have posted it."""
    expired: set[int] = field(default_factory=set)
    """The tasks whose last round has been played."""
    cancelled: set[int] = field(default_factory=set)
    reasons: dict[int, str] = field(default_factory=dict)
    """For a task, why the last round that saw it did not place it."""
    is_quiet: bool = False
    """Whether playing the last round again, with no newcomer, could change nothing."""
    rounds: list[RoundRecord] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

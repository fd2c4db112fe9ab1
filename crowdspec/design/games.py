"""What agents tell a mechanism, and what its result is truly worth to them: all that an audit needs to know."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from crowdspec.base.arrays import Floats
from crowdspec.base.errors import listed
from crowdspec.outcome.allocation import Allocation
from crowdspec.run import Run


@dataclass(frozen=True, eq=False)
class Report:
    """The numbers that one agent states, and could misstate."""

    who: str
    """Such as `driver 7`, or `the shipper of task 3`."""
    truth: Floats
    """Finite, and perhaps empty."""
    label: Callable[[int], str]
    """Words for an entry, such as `its bid for task 1`. Name agents by id: rows go as a market shrinks."""
    can_withhold: bool = True
    """Whether an entry may be left out, as a bid may."""
    least: float = 0.0
    """The lowest number that may be stated."""


@dataclass(frozen=True, eq=False)
class Lie:
    """What one agent states while all others tell the truth."""

    agent: int
    """The agent who lies, numbered as in `Game`."""
    stated: Floats
    """In place of `Report.truth`; NaN where an entry is withheld."""


@dataclass(frozen=True)
class Share:
    """What one agent gets."""

    words: str
    """Such as `carries task 2 for a pay of 8`."""
    entries: Sequence[int] = ()
    """The indices in `Report.truth` of what it won, such as its winning bid. Lies are tried on them first."""


class Game(ABC):
    """One way in which the agents of one market report to a mechanism. Agents are numbered from 0, drivers first."""

    @abstractmethod
    def report(self, agent: int) -> Report:
        """What this agent would state if it told the truth."""

    @abstractmethod
    def solve(self, lie: Lie, run: Run) -> Allocation:
        """What `Mechanism.solve` gives when told this lie."""

    @abstractmethod
    def utility(self, allocation: Allocation) -> Floats:
        """What each agent gains over staying out, at its true costs or values.

        The allocation comes from `Mechanism.solve` or from `solve` above. Subclass `Allocation` to carry more in it.
        """

    @abstractmethod
    def share(self, allocation: Allocation, agent: int) -> Share:
        """What this agent gets in the allocation."""

    @abstractmethod
    def scenario(self, spec: dict[str, Any], lie: Lie | None) -> dict[str, Any]:
        """A scenario for `spec` under which `crowdspec solve` reproduces this lie, or the truth if `lie` is None.

        `spec` is this market with its agents inline, one row each, under the market's own ids. Reports belong in
        inline tables; the audit drops a row with the agent that its `driver`, `task`, `tasks`, `from` or `to` names.
        """

    def most_saving(self, run: Run) -> float | None:
        """The greatest total gain, of agents and platform together, that any allocation is known to reach."""
        return None


def tasks_in_words(names: Sequence[str]) -> str:
    return f"task{'s' if len(names) > 1 else ''} {listed(names)}" if names else "no task"

"""One market under audit, and its runs with and without a lie."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from crowdspec.auditing.budget import TimeBudget
from crowdspec.auditing.replay import Replay
from crowdspec.base.arrays import Floats
from crowdspec.base.errors import CrowdspecError
from crowdspec.design.claims import claims_of
from crowdspec.design.games import Game, Lie
from crowdspec.outcome.allocation import Allocation, Claim, Realised
from crowdspec.run import Run
from crowdspec.solving import prepare
from crowdspec.spec.spec import Draft, Spec

_LABEL = "audited market"


@dataclass(frozen=True, eq=False)
class Play:
    """One run of the mechanism."""

    allocation: Allocation | None
    fault: str | None
    """Why it could not be carried out, or how the mechanism failed."""

    @property
    def evidence(self) -> Allocation | None:
        """The allocation, or None if it is infeasible or the mechanism withdrew its guarantees."""
        return None if self.fault or self.allocation is None or self.allocation.no_guarantee else self.allocation


class Case:
    """A market under audit. It raises `InputError` if refused, and a run may also raise `NoSolutionError`."""

    def __init__(self, spec: Spec, budget: TimeBudget) -> None:
        job = prepare(spec)
        self.spec, self.mechanism, self.market, self.run, self.budget = (
            spec,
            spec.mechanism,
            job.market,
            job.run,
            budget,
        )
        self.claims: dict[str, Claim] = {
            claim.name: claim for claim in claims_of(self.mechanism, self.market, self.run)
        }
        self.claims["feasible"] = Claim("feasible", True, "every mechanism must keep the spec's rules")
        self.replay = Replay(self.market, budget.check)
        self._utilities: dict[Game, Floats] = {}

    def is_claimed(self, name: str) -> bool:
        return name in self.claims and self.claims[name].claimed

    @cached_property
    def truthful(self) -> Play:
        return self._play(lambda run: self.mechanism.solve(self.market, run))

    def lying(self, game: Game, lie: Lie) -> Play:
        return self._play(lambda run: game.solve(lie, run))

    @cached_property
    def games(self) -> list[Game]:
        with self.budget.solving(self.run) as run:
            return self.mechanism.games(self.market, run)

    @cached_property
    def day(self) -> Realised:
        """Who accepts the truthful result on a simulated day."""
        assert self.truthful.allocation is not None
        with self.budget.solving(self.run) as run:
            return self.mechanism.play(self.market, self.truthful.allocation, run)

    def utility(self, game: Game) -> Floats:
        """What each agent gains when all tell the truth."""
        if game not in self._utilities:
            assert self.truthful.allocation is not None
            self._utilities[game] = game.utility(self.truthful.allocation)
        return self._utilities[game]

    def _play(self, solve: Callable[[Run], Allocation]) -> Play:
        with self.budget.solving(self.run) as run:
            try:
                allocation = solve(run)
            except (CrowdspecError, MemoryError):
                raise
            except Exception as error:  # worth shrinking and saving, like any other violation
                return Play(None, f"The mechanism failed with {type(error).__name__}: {error}")
        return Play(allocation, self.replay.fault(allocation))


def spec_like(spec: Spec, data: dict[str, Any], scenario: str | None = None) -> Spec:
    """A new spec from `data`, with the plugins and the folder of `spec`."""
    draft = Draft(data, _LABEL, spec.draft.files, spec.draft.plugins)
    draft.registry = spec.draft.registry
    return draft.resolve(scenario)

"""The search: the spec's own market first, then small generated ones."""

import contextlib
import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from crowdspec.auditing.budget import TimeBudget
from crowdspec.auditing.case import Case, spec_like
from crowdspec.auditing.families import generated_markets
from crowdspec.auditing.joint_lies import JOINT, NO_SUCH_GAME, can_be_tried, joint_trials
from crowdspec.auditing.lies import lies_on
from crowdspec.auditing.properties import BOUNDS, OF_LIES, STANDARD, Verdicts, Violation, judge_lie, judge_truth
from crowdspec.auditing.report import Audit, Counterexample, Finding
from crowdspec.auditing.shrinking import shrunk
from crowdspec.base.errors import CrowdspecError
from crowdspec.spec.spec import Spec

LIES_PER_GENERATED_MARKET = 6
NO_EVIDENCE = "no run within the budget was evidence of it"
# Shares of the time that is left when each phase starts.
_TRUTH_SHARE, _LIES_SHARE, _SHRINK_SHARE, _GENERATED_SHARE = 0.6, 0.5, 0.5, 0.8
_SMALL = 3
_LIES_PER_JOINT_LIE = 15
_DRAWS_PER_MARKET = 10


@dataclass
class _Tally:
    trials: int = 0
    own_trials: int = 0
    own_worst: Violation | None = None
    example: Counterexample | None = None


class Auditor:
    """One audit. `only` names the properties to judge, if not all. Without `joint`, unclaimed `JOINT` are left out."""

    def __init__(
        self, spec: Spec, budget: TimeBudget, seed: int, only: Collection[str] | None = None, *, joint: bool = False
    ) -> None:
        budget.progress("Reading the tables")
        self._spec, self._budget, self._seed, self._own = spec, budget, seed, Case(spec, budget)
        self._tallies = {name: _Tally() for name in only or [*STANDARD, *self._own.claims, *JOINT * joint]}
        self._listed_tests = {*BOUNDS, *self._own.run.registry.kinds("property")}
        """The properties that are judged only where the mechanism lists them."""
        self._notes: list[str] = []
        self._markets, self._has_assigned = 0, False

    def run(self, lies: int, markets: int) -> Audit:
        stream = generated_markets(self._spec, self._seed) if markets else iter(())
        self._search_own_market(lies)
        with self._budget.phase(_GENERATED_SHARE):
            self._search_generated(itertools.islice(stream, _DRAWS_PER_MARKET * markets), markets)
        if self._budget.cut_short:
            self._notes.append("A time limit cut the search short, so the same seed may give another report.")
        findings = tuple(self._finding(name, tally) for name, tally in self._tallies.items())
        warnings, inputs = tuple(map(str, self._own.run.warnings)), tuple(self._spec.draft.files.inputs)
        kind, cut_short = self._spec.mechanism.kind, self._budget.cut_short
        notes, is_empty = tuple(self._notes), not self._has_assigned
        return Audit(kind, self._seed, findings, self._markets, cut_short, notes, warnings, inputs, is_empty)

    def _judge_truth(self, case: Case) -> Verdicts:
        verdicts, allocation = judge_truth(case, self._open(case)), case.truthful.allocation
        self._has_assigned |= allocation is not None and bool(allocation.accepted.any())
        return verdicts

    def _search_own_market(self, lies: int) -> None:
        own, doubt = self._own, "the audit's time limit is too short to solve and check it"
        with self._budget.phase(_TRUTH_SHARE):
            self._budget.progress("Solving the spec's market")
            self._record_own(self._judge_truth(own))
            doubt = (own.truthful.allocation and own.truthful.allocation.no_guarantee) or ""
        if doubt:
            self._notes.append(f"The spec's own market gave no evidence on the claims: {doubt}.")
        else:
            with self._budget.phase(_LIES_SHARE):
                for count, verdicts in enumerate(self._lie_trials(own, lies, 0), 1):
                    self._budget.progress(f"Lies on the spec's market: {count:,} of {lies:,}")
                    self._record_own(verdicts)
                for verdicts in self._joint_trials(own, lies // _LIES_PER_JOINT_LIE):
                    self._record_own(verdicts)
        for name, tally in self._tallies.items():
            if tally.own_worst is not None:
                with self._budget.phase(_SHRINK_SHARE):
                    tally.example = shrunk(name, own, tally.own_worst, generated=False)

    def _record_own(self, verdicts: Verdicts) -> None:
        for name, violation in verdicts.items():
            tally = self._tallies[name]
            tally.trials, tally.own_trials = tally.trials + 1, tally.own_trials + 1
            # A later lie must be clearly better, since the earlier ones are the simpler.
            if violation and (not tally.own_worst or (violation.amount or 0) > (tally.own_worst.amount or 0) + 1e-6):
                tally.own_worst = violation

    def _search_generated(self, stream: Iterator[dict[str, object]], markets: int) -> None:
        for data in stream:
            self._budget.progress(f"Generated markets: {self._markets:,} of {markets:,}")
            with contextlib.suppress(CrowdspecError):  # a market that is refused, or has no solution, is no evidence
                case = Case(spec_like(self._spec, data), self._budget)
                verdicts = self._judge_truth(case)
                self._markets += 1
                trials = self._lie_trials(case, LIES_PER_GENERATED_MARKET, self._markets)
                for found in itertools.chain([verdicts], trials, self._joint_trials(case, 2)):
                    self._record_generated(case, found)
            if self._markets == markets:
                return
        if self._markets < markets:
            self._notes.append("The mechanism refused most generated markets, or found no solution on them.")

    def _record_generated(self, case: Case, verdicts: Verdicts) -> None:
        for name, violation in verdicts.items():
            tally = self._tallies[name]
            tally.trials += 1
            if violation is not None:
                found = shrunk(name, case, violation, generated=True)
                tally.example = min(filter(None, [tally.example, found]), key=_rank)

    def _lie_trials(self, case: Case, count: int, turn: int) -> Iterator[Verdicts]:
        if case.mechanism.without_reports or case.truthful.evidence is None or not self._open_to_lies(case):
            return
        for game, lie in itertools.islice(lies_on(case, [self._seed, turn], turn), count):
            if not self._open_to_lies(case):
                return
            try:
                verdicts = judge_lie(case, game, lie, self._open(case))
            except CrowdspecError:  # the lie left the market with no solution
                verdicts = {}
            yield verdicts

    def _joint_trials(self, case: Case, count: int) -> Iterator[Verdicts]:
        for name in () if case.mechanism.without_reports else JOINT:
            if name in self._open(case):
                yield from joint_trials(case, name, count)

    def _open_to_lies(self, case: Case) -> bool:
        return any(name in OF_LIES for name in self._open(case))

    def _open(self, case: Case) -> list[str]:
        """The properties to test on this market: those that apply, and have no good counterexample yet."""
        return [name for name, tally in self._tallies.items() if self._is_open(name, tally.example, case)]

    def _is_open(self, name: str, example: Counterexample | None, case: Case) -> bool:
        if name not in (*STANDARD, *JOINT) and not (name in self._listed_tests and name in case.claims):
            return False
        if self._own.is_claimed(name) and not case.is_claimed(name):
            return False  # outside the conditions of the claim, which the spec's market meets
        if example is None or (case.is_claimed(name) and not example.claimed):
            return True
        # One more counterexample is worth looking for, if the spec's own is large or could not be written.
        return not example.generated and _rank(example)[1:3] != (False, False)

    def _finding(self, name: str, tally: _Tally) -> Finding:
        claim, holds = self._own.claims.get(name), tally.example is None if tally.trials else None
        return Finding(
            name=name,
            claimed=self._own.is_claimed(name),
            claim_reason=claim.reason if claim else "",
            holds=holds,
            reason=self._why_untried(name) if holds is None else None,
            trials=tally.trials,
            own_trials=tally.own_trials,
            on_own_market=tally.own_worst.story if tally.own_worst else None,
            own_amount=tally.own_worst.amount if tally.own_worst else None,
            counterexample=tally.example,
        )

    def _why_untried(self, name: str) -> str:
        if name not in (*STANDARD, *JOINT, *self._listed_tests):
            return "the audit has no test for this claim"
        if name in (*OF_LIES, *JOINT) and self._own.mechanism.without_reports:
            return self._own.mechanism.without_reports
        return NO_SUCH_GAME if name in JOINT and not can_be_tried(self._own) else NO_EVIDENCE


def _rank(example: Counterexample) -> tuple[bool, bool, bool, int]:
    """Lower is better: one that breaks a claim, can be saved, and is small."""
    is_large = max(example.drivers, example.tasks) > _SMALL
    return not example.claimed, example.spec is None, is_large, example.drivers + example.tasks

"""From a violation to the smallest market that still shows it, written as a spec."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from crowdspec.auditing.case import Case, spec_like
from crowdspec.auditing.properties import Violation, judge_lie, judge_truth
from crowdspec.auditing.reductions import Data, simplifications, tables_of, without_rows
from crowdspec.auditing.report import LIE_SCENARIO, Counterexample
from crowdspec.base.errors import CrowdspecError
from crowdspec.design.driver_games import BidGame
from crowdspec.design.games import Lie
from crowdspec.market.inlining import inlined
from crowdspec.outcome.allocation import Allocation
from crowdspec.spec.overrides import merged

_MOST_ROWS = 50_000
"""Of agents and bids, in a market that is written inline."""
_MOST_STEPS, _MOST_UNSHRUNK = 400, 20
_SHRINKING_SHARE = 0.8


@dataclass(frozen=True)
class _Told:
    """A lie that refers to its agent and entries by name, since shrinking changes their row numbers."""

    kind: type
    who: str
    stated: dict[str, float]

    @classmethod
    def of(cls, violation: Violation) -> "_Told | None":
        if violation.game is None or violation.lie is None:
            return None
        report, stated = violation.game.report(violation.lie.agent), violation.lie.stated
        changed = np.flatnonzero(stated != report.truth).tolist()
        return cls(type(violation.game), report.who, {report.label(entry): float(stated[entry]) for entry in changed})

    def retold(self, case: Case, name: str) -> Violation | None:
        for game in [game for game in case.games if type(game) is self.kind]:
            for agent in range(len(case.utility(game))):
                if (report := game.report(agent)).who == self.who:
                    stated = [self.stated.get(report.label(at), true) for at, true in enumerate(report.truth.tolist())]
                    if stated != report.truth.tolist():
                        return judge_lie(case, game, Lie(agent, np.array(stated)), [name]).get(name)
        return None


class _Shrinker:
    """Holds the smallest market yet on which the property `name` breaks."""

    def __init__(self, name: str, case: Case, violation: Violation) -> None:
        self.name, self.case, self.violation = name, case, violation
        self.data: Data | None = None
        self._spec, self._told, self._steps = case.spec, _Told.of(violation), 0

    def run(self) -> None:
        if not any(self._holds_on(data, self._told) for data in self._starts()):
            return
        progress = True
        while progress:
            progress = self._drop_rows()
            progress = self._simplify_lie() or progress
        assert self.data is not None
        for change in simplifications(self.data):
            self._change(change)

    def _starts(self) -> Iterator[Data]:
        """Inline specs to shrink from. Those that list the true reports come first: removing agents changes draws."""
        case, market = self.case, self.case.market
        game = self.violation.game or case.games[0]
        bids = len(game.bids) if isinstance(game, BidGame) else 0
        if len(market.tasks) + len(market.drivers) + bids > _MOST_ROWS:
            return
        for attributes in (True, False):  # inline, a column that is a near miss of a field is refused
            data = inlined(case.spec, market, attributes=attributes)
            yield merged(data, game.scenario(data, None))
            yield data

    def _drop_rows(self) -> bool:
        """Large blocks first, then smaller ones, down to single rows."""
        assert self.data is not None
        start = self.data
        size = max(map(len, tables_of(self.data).values())) // 2 or 1
        for keys in (["agents.drivers", "agents.tasks"], list(tables_of(self.data))[2:]):
            for block in [size >> shift for shift in range(size.bit_length())]:
                for key in keys:
                    self._drop_blocks(key, block)
        return self.data is not start

    def _drop_blocks(self, key: str, block: int) -> None:
        first = 0
        while self.data is not None and first < (rows := len(tables_of(self.data).get(key, []))):
            gone = range(first, min(first + block, rows))
            if len(gone) == rows or not self._holds_on(without_rows(self.data, key, gone), self._told):
                first += block

    def _simplify_lie(self) -> bool:
        start = self._told = _Told.of(self.violation)
        if start is None or self.data is None:
            return False
        for label in start.stated:
            assert self._told is not None
            stated = self._told.stated
            rounded = [stated | {label: round(stated[label], digits)} for digits in (0, 1, 2)]
            for simpler in [{key: value for key, value in stated.items() if key != label}, *rounded]:
                if repr(simpler) == repr(stated):  # a withheld entry is NaN, which equals nothing
                    break
                if simpler and self._holds_on(self.data, dataclasses.replace(start, stated=simpler)):
                    break
        return self._told is not start

    def _change(self, change: Callable[[Data], Data]) -> None:
        assert self.data is not None
        if (changed := change(self.data)) != self.data:
            # A market that draws a new warning, such as one whose costs are all 0, is no plainer.
            self._holds_on(changed, self._told, most_warnings=len(self.case.run.warnings))

    def _holds_on(self, data: Data, told: _Told | None, most_warnings: float = math.inf) -> bool:
        """Move to this market, if the violation is there too, and still breaks a claim if it did before."""
        self._steps += 1
        if self._steps > _MOST_STEPS:
            return False
        with contextlib.suppress(CrowdspecError):
            case = Case(spec_like(self._spec, data), self.case.budget)
            case.budget.progress(f"Shrinking: {len(case.market.drivers):,} drivers, {len(case.market.tasks):,} tasks")
            if case.is_claimed(self.name) < self.case.is_claimed(self.name) or (told and case.truthful.fault):
                return False
            if len(case.run.warnings) > most_warnings:
                return False
            violation = told.retold(case, self.name) if told else judge_truth(case, [self.name]).get(self.name)
            if violation is not None:
                self.case, self.violation, self.data, self._told = case, violation, data, told
                return True
        return False


def shrunk(name: str, case: Case, violation: Violation, *, generated: bool) -> Counterexample:
    shrinker, spec = _Shrinker(name, case, violation), None
    if violation.rewrite:
        return _as_found(name, case, violation, generated=generated)
    with case.budget.phase(_SHRINKING_SHARE):
        shrinker.run()
    case, violation = shrinker.case, shrinker.violation
    if shrinker.data is not None:
        with case.budget.phase(1.0):
            spec = _reproduction(case, violation, shrinker.data)
    sizes = len(case.market.drivers), len(case.market.tasks)
    return Counterexample(violation.story, violation.amount, *sizes, generated, case.is_claimed(name), spec)


def _as_found(name: str, case: Case, violation: Violation, *, generated: bool) -> Counterexample:
    """A lie under two names is not shrunk. A generated market usually gives a small one."""
    market, spec = case.market, None
    if violation.rewrite and max(len(market.tasks), len(market.drivers)) <= _MOST_UNSHRUNK:
        data = inlined(case.spec, market, attributes=bool(market.constraints))
        data = merged(data, case.games[0].scenario(data, None))
        spec = data | {"scenarios": {LIE_SCENARIO: violation.rewrite(data)}}
        try:
            Case(spec_like(case.spec, spec, LIE_SCENARIO), case.budget)
        except CrowdspecError:
            spec = None
    sizes = len(market.drivers), len(market.tasks)
    return Counterexample(violation.story, violation.amount, *sizes, generated, case.is_claimed(name), spec)


def _reproduction(case: Case, violation: Violation, data: Data) -> Data | None:
    """The market, with any lie as a scenario; None unless solving that gives what the search saw."""
    if violation.game is None or violation.lie is None:
        return data
    data = data | {"scenarios": {LIE_SCENARIO: violation.game.scenario(data, violation.lie)}}
    try:
        again = Case(spec_like(case.spec, data, LIE_SCENARIO), case.budget).truthful
    except CrowdspecError:
        return None
    seen = case.lying(violation.game, violation.lie)
    return data if _essence(again.allocation) == _essence(seen.allocation) else None


def _essence(allocation: Allocation | None) -> list[tuple[int, list[int], str]] | None:
    if allocation is None:
        return None
    rows = zip(allocation.bundles.driver.tolist(), allocation.bundles.tasks, allocation.pay.tolist(), strict=False)
    return sorted((driver, sorted(tasks.tolist()), f"{pay:z.6f}") for driver, tasks, pay in rows)

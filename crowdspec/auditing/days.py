"""The audit of a whole day: its routes and pay replayed, and drivers who sit a round out or refuse to wait for more."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crowdspec.auditing.budget import TimeBudget
from crowdspec.auditing.case import spec_like
from crowdspec.auditing.families import generated_markets
from crowdspec.auditing.properties import STANDARD, Verdicts, Violation
from crowdspec.auditing.replay import Replay, carrier, load_in_words
from crowdspec.auditing.report import Audit, Counterexample, Finding
from crowdspec.base.arrays import Floats
from crowdspec.base.errors import CrowdspecError, InputError
from crowdspec.design.allocating import underpayment
from crowdspec.design.claims import claims_of
from crowdspec.dispatch.accounts import day_allocation
from crowdspec.dispatch.simulation import Move, played_day
from crowdspec.market.earnings import driver_utility
from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Allocation, Claim
from crowdspec.solving import Job, prepare
from crowdspec.spec.spec import Spec

_ROUNDING = 1e-6
_MOVES_PER_GENERATED_DAY, _DRAWS_PER_DAY = 4, 5
_MOVES = {"sitting_out": "sits out the round at {}", "refusing": "refuses what it is offered at {}"}


@dataclass(frozen=True, eq=False)
class _Day:
    market: Market
    allocation: Allocation

    @property
    def gains(self) -> Floats:
        """Each bundle's pay less its driver's reservation pay. An anonymous driver's is not known."""
        if not len(self.market.drivers):
            return np.zeros(len(self.allocation.pay))
        return self.allocation.pay - self.market.drawn_reservation_pay(self.allocation.bundles)

    def utility(self, driver: int) -> float:
        return driver_utility(self.market, self.allocation.bundles, self.allocation.pay, self.gains, driver)


class DayAuditor:
    def __init__(self, spec: Spec, budget: TimeBudget, seed: int) -> None:
        budget.progress("Reading the tables")
        self._spec, self._budget, self._seed, self._own = spec, budget, seed, prepare(spec, as_day=True)
        self._claims = {claim.name: claim for claim in claims_of(spec.mechanism, self._own.market, self._own.run)}
        self._claims["feasible"] = Claim("feasible", True, "every mechanism must keep the spec's rules")
        self._trials, self._own_trials = Counter[str](), Counter[str]()
        self._own_worst: dict[str, Violation] = {}
        self._examples: dict[str, Counterexample] = {}
        self._days, self._has_assigned = 0, False

    def run(self, lies: int, markets: int) -> Audit:
        with self._budget.phase(0.7 if markets else 1.0):
            self._search(self._own, lies, None)
        notes = []
        with self._budget.phase(1.0):
            try:
                for data in itertools.islice(self._generated_days(), _DRAWS_PER_DAY * markets):
                    self._budget.progress(f"Generated days: {self._days:,} of {markets:,}")
                    with contextlib.suppress(CrowdspecError):  # a day that is refused is no evidence
                        self._search(prepare(spec_like(self._spec, data), as_day=True), _MOVES_PER_GENERATED_DAY, data)
                        self._days += 1
                    if self._days == markets:
                        break
            except InputError:
                notes.append("The mechanism refuses every kind of small market that the audit generates.")
        notes += [
            "A time limit cut the search short, so the same seed may give another report."
        ] * self._budget.cut_short
        notes.append(
            "Over a day, the lies tried are sitting out one round, and refusing one offer in hope of a better."
        )
        findings, own = tuple(map(self._finding, STANDARD)), self._own
        figures = self._spec.mechanism.kind, self._seed, findings, self._days, self._budget.cut_short, tuple(notes)
        return Audit(
            *figures, tuple(map(str, own.run.warnings)), tuple(own.market.files.inputs), not self._has_assigned
        )

    def _generated_days(self) -> Iterator[dict[str, Any]]:
        """Small markets whose tasks come in over a few rounds, to drivers who stay for some."""
        random, day = np.random.default_rng(self._seed), self._spec.data["day"]
        for data in generated_markets(self._spec, self._seed):
            if "bids" in data["agents"]:
                continue
            tasks = [task | {"placed": int(random.choice([0, 0, 5, 10]))} for task in data["agents"]["tasks"]]
            agents = data["agents"] | {"tasks": tasks}
            if "drivers" in agents:
                agents["drivers"] = [{"until": int(random.choice([1, 30, 60]))} | each for each in agents["drivers"]]
            yield data | {"agents": agents, "day": day | {"every": 5, "max_wait": 40}}

    def _search(self, job: Job, lies: int, data: dict[str, Any] | None) -> None:
        honest = self._played(job)
        bundles = honest.allocation.bundles
        self._has_assigned |= len(bundles) > 0
        claimed = {claim.name for claim in claims_of(job.spec.mechanism, job.market, job.run) if claim.claimed}
        self._record(self._judged(honest), job, data, claimed)
        decided = honest.allocation.columns["decided"]
        assert isinstance(decided, list)
        wins = [(time, int(driver)) for time, driver in zip(decided, bundles.driver, strict=True) if driver >= 0]
        order = np.random.default_rng(self._seed).permutation(len(wins)).tolist()
        for count, (at, kind) in enumerate(itertools.islice(itertools.product(order, _MOVES), lies), 1):
            if data is None:
                self._budget.progress(f"Lies on the spec's day: {count:,} of {min(lies, 2 * len(wins)):,}")
            self._record(self._lie(job, honest, kind, wins[at]), job, data, claimed)

    def _played(self, job: Job, **moves: list[Move]) -> _Day:
        with self._budget.solving(job.run) as run:
            run = run.portion()
            run._progress = lambda _: self._budget.check()
            return _Day(*day_allocation(played_day(replace(job, run=run), **moves)._board))

    def _lie(self, job: Job, honest: _Day, kind: str, move: Move) -> Verdicts:
        (time, driver), market = move, job.market
        lying = self._played(job, **{kind: [move]})
        before, after = honest.utility(driver), lying.utility(driver)
        clock = market.calendar.written(time) if market.calendar else f"minute {time:g}"
        story = (
            f"Driver {market.drivers.ids[driver]} {_MOVES[kind].format(clock)}. "
            f"Honest, the day leaves it {before:z.6g}; "
            f"now it leaves {after:z.6g}: a gain of {after - before:.6g}."
        )
        gain = Violation(story, after - before) if after - before > _ROUNDING else None
        return {"truthful": gain, "feasible": self._fault(lying)}

    def _judged(self, day: _Day) -> Verdicts:
        market, bundles, pay = day.market, day.allocation.bundles, day.allocation.pay

        def worst(losses: Floats, words: str) -> Violation | None:
            if not len(losses) or losses[row := int(losses.argmax())] <= _ROUNDING:
                return None
            who, load = carrier(market, bundles, row), load_in_words(market, bundles, row)
            return Violation(
                f"For {load}, {who} is paid {pay[row]:.6g}, which is {losses[row]:.6g} {words}.", float(losses[row])
            )

        loss = -day.allocation.summary["profit"]
        return {
            "individually_rational": worst(-day.gains, "below its reservation pay"),
            "nonnegative_pay": worst(-pay, "below 0"),
            "budget_balanced": Violation(f"The day makes a loss of {loss:.6g}.", loss) if loss > _ROUNDING else None,
            "feasible": self._fault(day),
        }

    def _fault(self, day: _Day) -> Violation | None:
        market, bundles = day.market, day.allocation.bundles
        fault = Replay(market).route_fault(bundles.take(bundles.driver >= 0)) or _clash(day)
        if not fault and (underpaid := underpayment(market, day.allocation)):
            fault = f"The mechanism {underpaid}"
        return Violation(f"{fault}.", None) if fault else None

    def _record(self, verdicts: Verdicts, job: Job, data: dict[str, Any] | None, claimed: set[str]) -> None:
        sizes = len(job.market.drivers), len(job.market.tasks)
        for name, violation in verdicts.items():
            self._trials[name] += 1
            self._own_trials[name] += data is None
            if violation is None:
                continue
            worst = self._own_worst.get(name)
            if data is None and (worst is None or (violation.amount or 0) > (worst.amount or 0) + _ROUNDING):
                self._own_worst[name] = violation
            known = self._examples.get(name)
            is_claimed = name in claimed or name == "feasible"
            if known is None or (not is_claimed, sum(sizes)) < (not known.claimed, known.drivers + known.tasks):
                self._examples[name] = Counterexample(
                    violation.story, violation.amount, *sizes, data is not None, is_claimed, data
                )

    def _finding(self, name: str) -> Finding:
        claim, worst, trials = self._claims.get(name), self._own_worst.get(name), self._trials[name]
        return Finding(
            name=name,
            claimed=bool(claim and claim.claimed),
            claim_reason=claim.reason if claim else "",
            holds=name not in self._examples if trials else None,
            reason=None if trials else "no named driver carried anything within the budget",
            trials=trials,
            own_trials=self._own_trials[name],
            on_own_market=worst.story if worst else None,
            own_amount=worst.amount if worst else None,
            counterexample=self._examples.get(name),
        )


def _clash(day: _Day) -> str | None:
    """What no single route shows: a task carried twice or too soon, or a driver in two places."""
    market, bundles, decided = day.market, day.allocation.bundles, day.allocation.columns["decided"]
    for twice in np.flatnonzero(np.bincount(bundles.tasks.values) > 1):
        return f"Task {market.tasks.ids[twice]} is carried twice"
    free: dict[int, tuple[float, int]] = {}
    for row, time in enumerate(decided):  # type: ignore[arg-type]
        trip, driver, tasks = bundles.trip[row], int(bundles.driver[row]), bundles.tasks[row]
        start, origin = market.trips.start[trip], market.trips.origin[trip]
        who, load = carrier(market, bundles, row), load_in_words(market, bundles, row)
        if market.tasks.placed[tasks].max() > time + _ROUNDING or start < time - _ROUNDING:
            return f"For {load}, {who} is told before the order is placed, or sets out before it is told"
        since, place = free.get(driver, (start, origin))
        if driver >= 0 and (start < since - _ROUNDING or origin != place):
            return f"For {load}, {who} sets out before it is free, or from where it is not"
        free[driver] = (
            start + market.trips.baseline_time[trip] + bundles.detour_time[row],
            market.tasks.dropoff[tasks[-1]],
        )
    return None

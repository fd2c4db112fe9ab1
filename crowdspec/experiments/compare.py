"""Scenarios side by side, on the same simulated days."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from crowdspec.base.errors import InputError, did_you_mean
from crowdspec.base.progress import logged
from crowdspec.experiments.comparison import Comparison, Entry
from crowdspec.experiments.preflight import check_count, starting_point
from crowdspec.experiments.trials import Failure, Played, Trial, error_for, is_solved_daily
from crowdspec.experiments.workers import check_workers, open_workers
from crowdspec.run import Progress
from crowdspec.solving import prepare
from crowdspec.spec.spec import Draft, Spec, SpecLike

DAYS = 50
MOST_DAYS = 100_000


def compare(
    spec: Spec | SpecLike,
    scenarios: Sequence[str] | None = None,
    *,
    days: int = DAYS,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[object] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run a spec's scenarios, all or those named, on the same `days` simulated days.

    `settings` apply to every scenario. The work is shared among `workers` local processes, by default one a core, or
    sent to the Dask scheduler at the address `scheduler`. A scenario that cannot run is reported with its reason.
    """
    draft, _, settings = starting_point(spec, settings, plugins)
    return plan_comparison(draft, scenarios, days, settings).run(workers, scheduler, progress)


@dataclass(frozen=True)
class _Contender:
    scenario: str | None
    mechanism: str | None
    acceptance: str | None
    daily: bool = False
    refusal: Failure | None = None


@dataclass(frozen=True)
class ComparisonPlan:
    """Scenarios that have been checked, with their tables read."""

    draft: Draft
    contenders: list[_Contender]
    days: int
    settings: dict[str, Any]

    def run(self, workers: int | None, scheduler: str | None, progress: Progress | None) -> Comparison:
        check_workers(workers, scheduler)
        progress = logged(progress)
        with open_workers(workers, scheduler, progress) as pool:
            trials = self._trials(pool.size)
            results: dict[int, Played | Failure] = {}
            progress(f"Simulating: 0 of {len(trials)} parts done (a first run also compiles)")
            for index, result in pool.run(self.draft, trials):
                results[index] = result
                progress(f"Simulating: {len(results)} of {len(trials)} parts done")
        entries = []
        for contender in self.contenders:
            parts = [results[index] for index, trial in enumerate(trials) if trial.scenario == contender.scenario]
            name = str(contender.mechanism if contender.scenario is None else contender.scenario)
            entries.append(Entry(name, contender.mechanism, contender.acceptance, contender.refusal or _joined(parts)))
        if len(failures := [entry.result for entry in entries if isinstance(entry.result, Failure)]) == len(entries):
            raise error_for(failures)
        title = self.settings.get("name", self.draft.data.get("name"))
        return Comparison(title, self.days, entries, self.draft.files.inputs)

    def _trials(self, workers: int) -> list[Trial]:
        """A scenario that is solved anew each day is split among the workers by day. Any other is one trial."""
        trials = []
        for contender in sorted(self.contenders, key=lambda contender: contender.daily):
            if contender.refusal is None:
                parts = min(workers, self.days) if contender.daily else 1
                cuts = [self.days * part // parts for part in range(parts + 1)]
                trials += [Trial(contender.scenario, self.settings, range(*ends)) for ends in pairwise(cuts)]
        return trials


def plan_comparison(
    draft: Draft, scenarios: Sequence[str] | None, days: int, settings: dict[str, Any]
) -> ComparisonPlan:
    check_count("days", days, 2, MOST_DAYS)
    named = list(dict.fromkeys([scenarios] if isinstance(scenarios, str) else scenarios or draft.scenarios))
    for name in named:
        if name not in draft.scenarios:
            raise InputError.at(draft.label, f"has no scenario {name!r}. {did_you_mean(name, draft.scenarios)}")
    contenders = [_checked(draft, name, settings) for name in named] or [_checked(draft, None, settings)]
    if len(refusals := [contender.refusal for contender in contenders if contender.refusal]) == len(contenders):
        raise error_for(refusals)
    return ComparisonPlan(draft, contenders, days, settings)


def _checked(draft: Draft, scenario: str | None, settings: dict[str, Any]) -> _Contender:
    kinds: tuple[str | None, str | None] = None, None
    try:
        spec = draft.resolve(scenario, settings)
        kinds = spec.mechanism.kind, spec.acceptance.kind
        return _Contender(scenario, *kinds, is_solved_daily(prepare(spec)))
    except Exception as error:
        return _Contender(scenario, *kinds, refusal=Failure.of(error))


def _joined(parts: list[Played | Failure]) -> Played | Failure:
    """One scenario's runs of days, end to end."""
    played = [part for part in parts if isinstance(part, Played)]
    if len(played) < len(parts):
        return next(part for part in parts if isinstance(part, Failure))
    return dataclasses.replace(
        played[0],
        status="optimal" if all(part.status == "optimal" for part in played) else "feasible",
        guarantees=[name for name in played[0].guarantees if all(name in part.guarantees for part in played)],
        days=[day for part in played for day in part.days],
        warnings=list(dict.fromkeys(warning for part in played for warning in part.warnings)),
    )

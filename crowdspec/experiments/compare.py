"""Scenarios side by side, on the same simulated days."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from crowdspec.base.errors import InputError, did_you_mean
from crowdspec.base.progress import logged
from crowdspec.experiments.comparison import Comparison, Entry, Terms
from crowdspec.experiments.intervals import means_of
from crowdspec.experiments.playing import is_random, is_solved_daily, prepared
from crowdspec.experiments.preflight import check_count, starting_point
from crowdspec.experiments.ranking import Rank
from crowdspec.experiments.searches import REHEARSAL, Search, run_together, split
from crowdspec.experiments.strategy import Shading, settled_shading
from crowdspec.experiments.trials import Failure, Played, Trial, error_for
from crowdspec.experiments.tuning import Rates, best_rates
from crowdspec.experiments.workers import check_workers, open_workers
from crowdspec.run import Progress
from crowdspec.spec.spec import Draft, Spec, SpecLike

DAYS = 50
MOST_DAYS = 100_000
_LEAST_SAMPLES, _MOST_SAMPLES = 40, 300
"""Of a day and a driver, in the search for the shading."""
_MOST_REHEARSED_DAYS, _MOST_REHEARSED_MARKETS = 200, 10
_PLANNED = ("platform_cost", "savings", "profit", "crowd_pay", "outsourcing_cost", "crowd_share", "tasks_by_crowd")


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
    seeds: int = 1,
    rank: str = "platform_cost",
    tune: bool = False,
    strategic: bool = False,
) -> Comparison:
    """Run a spec's scenarios, all or those named, on the same `days` simulated days of each of `seeds` markets.

    `settings` apply to every scenario. The work is shared among `workers` local processes, by default one a core, or
    sent to the Dask scheduler at the address `scheduler`. A scenario that cannot run is reported with its reason.
    `rank` is the figure that decides which is best. `tune` first sets each scenario's free rates for that figure, and
    `strategic` lets the drivers ask for more than their cost where that pays.
    """
    draft, _, settings = starting_point(spec, settings, plugins)
    terms = Terms(days, seeds, Rank.of(rank), tune, strategic)
    return plan_comparison(draft, scenarios, terms, settings).run(workers, scheduler, progress)


@dataclass(frozen=True)
class _Contender:
    scenario: str | None
    mechanism: str | None
    acceptance: str | None
    refusal: Failure | None = None
    seed: int = 0
    is_daily: bool = False
    """Whether each day is much work, and so worth sharing out."""
    is_random: bool = False
    drivers: int = 0
    knows_costs: bool = False
    is_certain: bool = False
    rates: Rates | None = None


@dataclass(frozen=True)
class ComparisonPlan:
    """Scenarios that have been checked, with their tables read."""

    draft: Draft
    contenders: list[_Contender]
    terms: Terms
    settings: dict[str, Any]

    def run(self, workers: int | None, scheduler: str | None, progress: Progress | None) -> Comparison:
        check_workers(workers, scheduler)
        say, terms = logged(progress), self.terms
        doing = " and ".join(["Tuning"] * terms.tune + ["Seeking the shading"] * terms.strategic).capitalize()

        def tell(step: int, done: int, parts: int) -> None:
            note = " (a first run also compiles)" * (step == 1 and not done)
            say(f"{f'{doing}, step {step}' if doing else 'Simulating'}: {done} of {parts} parts done{note}")

        with open_workers(workers, scheduler, say) as pool:
            entries = run_together([self._entry(each, pool.size) for each in self.contenders], pool, self.draft, tell)
        if len(failures := [entry.result for entry in entries if isinstance(entry.result, Failure)]) == len(entries):
            raise error_for(failures)
        return Comparison(
            self.settings.get("name", self.draft.data.get("name")), terms, entries, self.draft, self.settings
        )

    def _entry(self, who: _Contender, workers: int) -> Search[Entry]:
        terms, name = self.terms, str(who.mechanism if who.scenario is None else who.scenario)
        if who.refusal:
            return Entry(name, who.mechanism, who.acceptance, who.refusal)
        tuned: dict[str, Any] = {}
        found: Shading | Failure = Shading()
        # Rates are set for the drivers' shading, and drivers shade against the rates, so each is sought twice.
        for turn in range(2):
            assert isinstance(found, Shading)
            if terms.tune and who.rates and who.rates.start:
                bases = self._rehearsals(who, {}, found.shading)
                before, tuned = (
                    tuned,
                    (yield from best_rates(who.rates, bases, terms.rank, (who.rates.start | tuned) if turn else None)),
                )
                if turn and tuned == before:
                    break
            elif turn:
                break
            if terms.strategic and who.drivers:  # someone in an anonymous crowd sees one price once, and cannot gain
                samples = min(max(terms.days, _LEAST_SAMPLES), _MOST_SAMPLES)
                samples = samples if who.is_random else min(samples, who.drivers)
                found = yield from settled_shading(self._rehearsals(who, tuned, 0.0), samples, workers)
            if isinstance(found, Failure):
                return Entry(name, who.mechanism, who.acceptance, found)
            if not found.shading:
                break
        assert isinstance(found, Shading)
        markets = [self.settings | tuned | ({"seed": who.seed + n} if n else {}) for n in range(terms.seeds)]
        days = split(range(terms.days), workers if who.is_daily and who.is_random and terms.seeds == 1 else 1)
        parts = yield [Trial(who.scenario, each, some, found.shading) for each in markets for some in days]
        result = _joined(parts, by_market=terms.seeds > 1)
        is_truthful = isinstance(result, Played) and "truthful" in result.guarantees
        assumed = {
            "honest_drivers": not (terms.strategic or is_truthful) and who.drivers > 0,
            "untuned_rates": not terms.tune and bool(who.rates and who.rates.start),
            "known_costs": who.knows_costs and not (terms.strategic and who.is_certain),
        }
        extras = ({"tuned": tuned} if terms.tune else {}) | (dataclasses.asdict(found) if terms.strategic else {})
        return Entry(
            name, who.mechanism, who.acceptance, result, extras | {"assumes": [key for key in assumed if assumed[key]]}
        )

    def _rehearsals(self, who: _Contender, tuned: dict[str, Any], shading: float) -> list[Trial]:
        """Trials on days, and any markets, that the comparison does not report on."""
        terms, markets = self.terms, min(self.terms.seeds, _MOST_REHEARSED_MARKETS)
        count = min(terms.days, _MOST_REHEARSED_DAYS) if who.is_random else 1
        # A plan that is made before the draws states its own expected figures, which have no noise.
        if not (who.is_daily or shading) and terms.rank.figure in _PLANNED:
            count = 0
        seeds = [{"seed": who.seed + REHEARSAL + n} for n in range(markets)] if terms.seeds > 1 else [{}]
        days = range(REHEARSAL, REHEARSAL + count)
        return [Trial(who.scenario, self.settings | tuned | seed, days, shading, is_rehearsal=True) for seed in seeds]


def plan_comparison(
    draft: Draft, scenarios: Sequence[str] | None, terms: Terms, settings: dict[str, Any]
) -> ComparisonPlan:
    check_count("seeds", terms.seeds, 1, MOST_DAYS)
    check_count("days", terms.days, 1 if terms.seeds > 1 else 2, MOST_DAYS)
    named = list(dict.fromkeys([scenarios] if isinstance(scenarios, str) else scenarios or draft.scenarios))
    for name in named:
        if name not in draft.scenarios:
            raise InputError.at(draft.label, f"has no scenario {name!r}. {did_you_mean(name, draft.scenarios)}")
    contenders = [_checked(draft, name, settings, terms) for name in named or [None]]  # type: ignore[list-item]
    if len(refusals := [contender.refusal for contender in contenders if contender.refusal]) == len(contenders):
        raise error_for(refusals)
    return ComparisonPlan(draft, contenders, terms, settings)


def _checked(draft: Draft, scenario: str | None, settings: dict[str, Any], terms: Terms) -> _Contender:
    kinds: tuple[str | None, str | None] = None, None
    try:
        spec = draft.resolve(scenario, settings)
        kinds = spec.mechanism.kind, spec.acceptance.kind
        job, mechanism = prepared(spec), spec.mechanism
        market = job.market
        return _Contender(
            scenario,
            *kinds,
            seed=market.seed,
            is_daily=is_solved_daily(job) or market.schedule is not None,
            is_random=is_random(job),
            drivers=len(market.drivers),
            knows_costs=mechanism.needs().drivers and not mechanism.sees_draws and market.acceptance.follows_cost,
            is_certain=market.acceptance.certain,
            rates=Rates.of(job, settings),
        )
    except Exception as error:
        return _Contender(scenario, *kinds, refusal=Failure.of(error))


def _joined(parts: list[Played | Failure], *, by_market: bool) -> Played | Failure:
    """One scenario's runs of days, end to end. The days of one market are not independent, so each counts as one."""
    played = [part for part in parts if isinstance(part, Played)]
    if len(played) < len(parts):
        return next(part for part in parts if isinstance(part, Failure))
    return dataclasses.replace(
        played[0],
        status="optimal" if all(part.status == "optimal" for part in played) else "feasible",
        guarantees=[name for name in played[0].guarantees if all(name in part.guarantees for part in played)],
        days=[means_of(part.days) for part in played] if by_market else [day for part in played for day in part.days],
        warnings=list(dict.fromkeys(warning for part in played for warning in part.warnings)),
    )

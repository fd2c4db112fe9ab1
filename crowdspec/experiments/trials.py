"""The unit of work of a comparison or a sweep: one spec, solved and perhaps played over some simulated days."""

from __future__ import annotations

import math
import sys
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crowdspec.base.errors import CrowdspecError, InputError, NoSolutionError, Problem
from crowdspec.base.files import digests
from crowdspec.design.auction import Auction
from crowdspec.experiments.preflight import noting_files
from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Allocation, Realised
from crowdspec.outcome.summary import summarise
from crowdspec.run import Run
from crowdspec.solving import Job, allocate, prepare
from crowdspec.spec.spec import Draft

Figures = dict[str, float]
_WORTH_TIMING_AGAIN = 4.0


@dataclass(frozen=True)
class Trial:
    scenario: str | None
    settings: dict[str, Any]
    days: range
    """The days to play; none, for the figures of the solve alone."""


@dataclass(frozen=True)
class Failure:
    reason: str
    status: str = "failed"
    """`refused` for bad input, `no_solution`, or `failed` for anything else."""
    problems: tuple[Problem, ...] = ()
    """Those of a refusal."""

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        if isinstance(error, InputError):
            return cls(str(error), "refused", error.problems)
        if isinstance(error, NoSolutionError):
            return cls(str(error), "no_solution")
        if isinstance(error, MemoryError):
            return cls("out of memory. Tighten the bundle rules, or use fewer workers.")
        return cls(str(error) if isinstance(error, CrowdspecError) else f"{type(error).__name__}: {error}")


@dataclass(frozen=True)
class Played:
    """What a trial found, in plain Python types."""

    status: str
    """`optimal` only if every solve was proved."""
    guarantees: list[str]
    """Those that held for every solve."""
    planned: Figures
    """The first solve's summary and objective."""
    days: list[Figures]
    seconds: float
    """The time of the first solve, with empty caches."""
    warnings: list[str]
    files: dict[str, str] = field(default_factory=dict)
    """A digest of each file that was read, by name."""


def error_for(failures: list[Failure]) -> CrowdspecError:
    """The error that ends an experiment in which nothing ran."""
    reasons = list(dict.fromkeys(line for failure in failures for line in failure.reason.splitlines()))[:10]
    if all(failure.status == "no_solution" for failure in failures):
        return NoSolutionError("\n".join(reasons))
    problems = (problem for failure in failures for problem in failure.problems or [Problem("", failure.reason)])
    return InputError(*list(dict.fromkeys(problems))[:10])


def attempt(draft: Draft, trial: Trial, threads: int) -> Played | Failure:
    """Run a trial on `threads` cores, unless its spec says how many. Whatever goes wrong is returned."""
    try:
        spec = draft.resolve(trial.scenario, trial.settings)
        if spec.document.solver.threads is None:
            spec = spec.changed({"solver.threads": threads})
        spec, names = noting_files(spec)
        played = simulate(prepare(spec), trial.days)
        return replace(played, files=digests(draft.files, names))
    except Exception as error:
        return Failure.of(error)


def simulate(job: Job, days: range) -> Played:
    """Solve, and play each day. A mechanism that sees the day's draws is solved again for each."""
    mechanism, daily = job.spec.mechanism, is_solved_daily(job)
    today = Job(job.spec, job.market.replace(day=days[0] if daily and days else 0), job.run)
    allocation, seconds = _timed_solve(today)
    outcomes, figures = [today.outcome(allocation)], []
    warnings = dict.fromkeys(outcomes[0].warnings)
    for day in days:
        today = Job(job.spec, job.market.replace(day=day), job.run.again())
        if daily and day != days[0]:
            allocation = allocate(mechanism, today.market, today.run)
            outcome = today.outcome(allocation)
            if (outcome.status, outcome.guarantees) != (outcomes[-1].status, outcomes[-1].guarantees):
                outcomes.append(outcome)
        figures.append(day_figures(today.market, allocation, mechanism.play(today.market, allocation, today.run)))
        warnings |= dict.fromkeys(map(str, today.run.warnings))
    first = outcomes[0]
    objective = {"objective": first.objective.value, "bound": first.objective.bound, "gap": first.objective.gap}
    planned = {name: math.nan if value is None else value for name, value in (first.summary | objective).items()}
    return Played(
        status="optimal" if all(outcome.status == "optimal" for outcome in outcomes) else "feasible",
        guarantees=[name for name in first.guarantees if all(name in outcome.guarantees for outcome in outcomes)],
        planned=planned | {"crowd_share": _share(job.market, planned)},
        days=figures,
        seconds=seconds,
        warnings=list(warnings),
    )


def is_solved_daily(job: Job) -> bool:
    mechanism, market = job.spec.mechanism, job.market
    # A built-in auction sees a day only through the bids. A plugin's might also draw lots.
    package = job.run.registry.components["mechanism"][mechanism.kind].package
    if isinstance(mechanism, Auction) and package == "crowdspec":
        return market.bids is None and not market.acceptance.certain
    return mechanism.sees_draws


def day_figures(market: Market, allocation: Allocation, realised: Realised) -> Figures:
    carried = np.ones(len(realised.pay))
    figures = summarise(market, realised.bundles, realised.pay, carried, allocation.outsource_cost, realised.summary)
    more = {
        "driver_surplus": math.fsum(realised.pay - realised.reservation_pay),
        "detour_hours": math.fsum(realised.bundles.detour_time) / 60,
        "crowd_share": _share(market, figures),
    }
    return figures | {name: value for name, value in more.items() if name not in figures}


def _share(market: Market, figures: Figures) -> float:
    return figures["tasks_by_crowd"] / len(market.tasks) if len(market.tasks) else math.nan


def _timed_solve(job: Job) -> tuple[Allocation, float]:
    """The first solve in a process also loads libraries. Where that could be most of its time, it is timed again."""
    modules, started, cpu = len(sys.modules), job.run.elapsed, time.process_time()
    allocation = allocate(job.spec.mechanism, job.market, job.run)
    seconds = job.run.elapsed - started
    if len(sys.modules) > modules and min(seconds, time.process_time() - cpu) < _WORTH_TIMING_AGAIN:
        fresh = Run(job.run.solver, job.run.registry)
        allocate(job.spec.mechanism, job.market, fresh)
        seconds = fresh.elapsed
    return allocation, seconds

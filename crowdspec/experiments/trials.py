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
from crowdspec.experiments.playing import (
    Figures,
    Player,
    crowd_share,
    expected_social_cost,
    is_random,
    is_solved_daily,
    prepared,
)
from crowdspec.experiments.preflight import noting_files
from crowdspec.outcome.allocation import Allocation
from crowdspec.run import Run
from crowdspec.solving import Job, allocate
from crowdspec.spec.spec import Draft

_WORTH_TIMING_AGAIN = 4.0


@dataclass(frozen=True)
class Trial:
    scenario: str | None
    settings: dict[str, Any]
    days: range
    """The days to play; none, for the figures of the solve alone."""
    shading: float = 0.0
    """Of every driver."""
    deviations: tuple[float, ...] = ()
    """If any, the trial only measures what one driver gains by moving to each of these shadings."""
    is_rehearsal: bool = False
    """Whether it is a step of a search, whose time and claims nobody reads. Even a plan then rests on its own days."""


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
    is_random: bool = False
    """Whether other draws could give other figures."""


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
        job = prepared(spec)
        if trial.deviations:
            return _deviate(job, trial)
        played = simulate(job, trial.days, trial.shading, trial.is_rehearsal)
        return replace(played, files=digests(draft.files, names))
    except Exception as error:
        return Failure.of(error)


def simulate(job: Job, days: range, shading: float = 0.0, is_rehearsal: bool = False) -> Played:
    """Solve, and play each day. With no days, the figures are those of `solve`, or of `simulate`."""
    shades = np.full(len(job.market.drivers), shading)
    if is_rehearsal:
        job = replace(job, market=job.market.replace(day=days.start))
    player, is_day, is_drawn = Player(job), job.market.schedule is not None, is_random(job)
    first_day, plan, started = days.start if is_day or is_solved_daily(job) else job.market.day, None, job.run.elapsed
    today = Job(job.spec, player.market(first_day, shades if job.spec.mechanism.sees_draws else None), job.run)
    if is_day:
        played = player.play(first_day, shades)
        seconds, outcome = job.run.elapsed - started, played.job.outcome(played.allocation)
        planned = played.figures()
    else:
        plan, seconds = _timed_solve(today, again=not is_rehearsal)
        outcome = today.outcome(plan)
        planned = {name: math.nan if value is None else value for name, value in outcome.summary.items()}
        planned["social_cost"] = math.nan if days else expected_social_cost(today, plan, planned["outsourcing_cost"])
    outcomes, figures, warnings = (
        [outcome],
        list[Figures](),
        dict.fromkeys([*map(str, job.run.warnings), *outcome.warnings]),
    )
    # Where the platform knows each driver's cost, it plans on what the driver has said.
    fits = not shading or job.spec.mechanism.sees_draws or not job.market.acceptance.certain
    for day in days:
        if figures and not is_drawn:
            figures.append(figures[0])
            continue
        if not (is_day and day == first_day):
            played = player.play(day, shades, plan if day == days.start and fits else None)
        if played.allocation is not plan and not is_rehearsal:
            outcome = played.job.outcome(played.allocation)
            if (outcome.status, outcome.guarantees) != (outcomes[-1].status, outcomes[-1].guarantees):
                outcomes.append(outcome)
        figures.append(played.figures())
        warnings |= dict.fromkeys(map(str, played.job.run.warnings))
    first = outcomes[0]
    objective = {"objective": first.objective.value, "bound": first.objective.bound, "gap": first.objective.gap}
    planned |= {name: math.nan if value is None else value for name, value in objective.items()}
    return Played(
        status="optimal" if all(outcome.status == "optimal" for outcome in outcomes) else "feasible",
        guarantees=[name for name in first.guarantees if all(name in outcome.guarantees for outcome in outcomes)],
        planned=planned | {"crowd_share": crowd_share(job.market, planned)},
        days=figures,
        seconds=seconds,
        warnings=list(warnings),
        is_random=is_drawn and bool(days or is_day or is_solved_daily(job)),
    )


def _deviate(job: Job, trial: Trial) -> Played:
    """Each day one driver, in turn, tries each other shading. A day's figures are what it gains by each."""
    player, gains, count = Player(job), [], len(job.market.drivers)
    order = np.random.default_rng(job.market.seed).permutation(count)
    for day in trial.days:
        driver, shades = order[day % count], np.full(count, trial.shading)
        before, gained = player.play(day, shades).utility(driver), {}
        for other in trial.deviations:
            own = np.where(np.arange(count) == driver, other, shades)
            gained[repr(other)] = player.play(day, own).utility(driver) - before
        gains.append(gained)
    return Played("feasible", [], {}, gains, 0.0, [])


def _timed_solve(job: Job, *, again: bool) -> tuple[Allocation, float]:
    """The first solve in a process also loads libraries. Where that could be most of its time, it is timed again."""
    modules, started, cpu = len(sys.modules), job.run.elapsed, time.process_time()
    allocation = allocate(job.spec.mechanism, job.market, job.run)
    seconds = job.run.elapsed - started
    if again and len(sys.modules) > modules and min(seconds, time.process_time() - cpu) < _WORTH_TIMING_AGAIN:
        fresh = Run(job.run.solver, job.run.registry)
        allocate(job.spec.mechanism, job.market, fresh)
        seconds = fresh.elapsed
    return allocation, seconds

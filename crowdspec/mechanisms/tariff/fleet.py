"""The fewest drivers that serve every task (model M6), or why no number of them does."""

import math

import numpy as np

from crowdspec.base.errors import NoSolutionError, listed
from crowdspec.mechanisms.tariff.plan import Findings, Plan
from crowdspec.mechanisms.tariff.terms import Terms
from crowdspec.outcome.allocation import Objective


def check_there_is_room(terms: Terms) -> None:
    market = terms.market
    room, tasks = int(terms.places.sum()), len(market.tasks)
    if room < tasks:
        raise _unserved(
            terms,
            f"the {len(market.drivers):,} drivers can carry at most {room:,} of the {tasks:,} tasks, "
            f"{tasks - room:,} too few. Add drivers, or raise max_tasks.",
        )


def check_every_task_is_wanted(terms: Terms, findings: Findings) -> None:
    if not (findings.complete and findings.exhaustive) or findings.willing.all():
        return
    names, faults = terms.market.tasks.ids.names, []
    if len(tasks := np.flatnonzero(~findings.reachable)):
        faults.append(f"no driver can reach task {listed(names(tasks), 10)}. Loosen the bundle rules, or add drivers.")
    if len(tasks := np.flatnonzero(findings.reachable & terms.unpriced)):
        faults.append(f"task {listed(names(tasks), 10)} has no direct trip to be paid by. Give its distance.")
    if len(tasks := np.flatnonzero(findings.reachable & ~findings.willing & ~terms.unpriced)):
        faults.append(
            f"no driver is willing to take task {listed(names(tasks), 10)}. Raise the pay, or set bonus = true."
        )
    raise _unserved(terms, " Also, ".join(faults))


def fleet_objective(terms: Terms, plan: Plan) -> Objective:
    """Raises `NoSolutionError` if the plan leaves a task out."""
    market, tasks = terms.market, len(terms.market.tasks)
    fewest = terms.task_score * tasks - plan.bound
    left = np.setdiff1d(np.arange(tasks), plan.bundles.tasks.values)
    if not len(left):
        return Objective(
            "drivers", len(plan.bundles), float(math.ceil(fewest - 1e-4)) if math.isfinite(fewest) else None
        )
    names = listed(market.tasks.ids.names(left), 10)
    leaves = f"the best plan found serves {tasks - len(left):,} of the {tasks:,}, and leaves out task {names}"
    if fewest <= len(market.drivers) + 1e-4:
        remedy = (
            "Raise solver.time_limit"
            if plan.findings.exhaustive
            else "Tighten the bundle rules, so that all can be tried"
        )
        raise NoSolutionError(f"{market.label}: no plan that serves every task was found: {leaves}. {remedy}.")
    check_every_task_is_wanted(terms, plan.findings)
    raise _unserved(
        terms,
        f"too few drivers can and will take them; {leaves}. Add drivers, raise the pay, or loosen the bundle rules.",
    )


def _unserved(terms: Terms, why: str) -> NoSolutionError:
    return NoSolutionError(f"{terms.market.label}: not every task can be served: {why}")

"""The fewest drivers that serve every task (model M6), or why no number of them does."""

import dataclasses

import numpy as np

from crowdspec.mechanisms.tariff.planning import WarmStart, warm_start
from crowdspec.mechanisms.tariff.valuation import WHOLE_NUMBER_GAP, Headcount, Terms
from crowdspec.plugin import Bundles, NoSolutionError, Reason, Run, Selection, is_unconstrained, listed, select

_COVERING_SHARE = 0.7
"""Of the time that is left, for finding any plan that serves every task."""
_NAMED_TASKS = 10


def smallest_fleet(terms: Terms, run: Run) -> Selection:
    """Each bundle is worth -1. Raises `NoSolutionError`, naming the tasks that cannot be served or the shortage."""
    market, tasks = terms.market, len(terms.market.tasks)
    if (room := int(terms.task_limits.sum())) < tasks:
        raise _unserved(
            terms,
            f"the {len(market.drivers):,} drivers can carry at most {room:,} of the {tasks:,} tasks, "
            f"{tasks - room:,} too few. Add drivers, or raise max_tasks.",
        )
    fleet = Headcount(terms, per_task=0.0, per_driver=1.0)
    if run.registry.model_extenders:
        return select(fleet, run, serve_all=True)
    # One task outweighs all the drivers, so the heuristics serve what they can before they save a driver.
    start = warm_start(Headcount(terms, per_task=len(market.drivers) + 1.0, per_driver=1.0), run)
    plan, bound = _serving_all(terms, start, run), -float(fleet.fewest_drivers(tasks))
    if start.final and is_unconstrained(market, run):
        worth = fleet.worth(plan)
        return dataclasses.replace(
            start.final, bundles=plan, worth=worth, pay=fleet.pay(plan), value=bound, bound=bound, proved=True
        )
    return select(fleet, run, start=plan, bound=bound, tolerance=WHOLE_NUMBER_GAP, serve_all=True)


def _serving_all(terms: Terms, start: WarmStart, run: Run) -> Bundles:
    """A plan that serves every task, if the constraints are set aside. Raises `NoSolutionError` without one."""
    market, tasks = terms.market, len(terms.market.tasks)
    if len(start.plan.tasks.values) == tasks:
        return start.plan
    if start.final and start.final.proved:
        most, is_impossible = start.final, True
    else:
        free = dataclasses.replace(terms, market=market.replace(constraints=(), extension=None))
        served, exact = Headcount(free, per_task=1.0, per_driver=0.0), run.portion(_COVERING_SHARE, gap=0.0)
        most = select(served, exact, start=start.plan, bound=tasks, tolerance=WHOLE_NUMBER_GAP)
        is_impossible = most.bound < tasks - 1 + WHOLE_NUMBER_GAP
    if not len(left := np.setdiff1d(np.arange(tasks), most.bundles.tasks.values)):
        return most.bundles

    names = listed(market.tasks.ids.names(left), _NAMED_TASKS)
    leaves = f"the best plan found serves {tasks - len(left):,} of the {tasks:,}, and leaves out task {names}"
    unreachable, excluded = (most.reasons[left] == reason.value for reason in (Reason.UNREACHABLE, Reason.EXCLUDED))
    unpriced = terms.unpriced[left] & ~unreachable
    faults = [
        message.format(listed(market.tasks.ids.names(left[at_fault]), _NAMED_TASKS))
        for at_fault, message in (
            (unreachable, "no driver can reach task {}. Loosen the bundle rules, or add drivers."),
            (unpriced, "task {} has no direct trip to be paid by. Give its distance."),
            (excluded & ~unpriced, "no driver is willing to take task {}. Raise the pay, or set bonus = true."),
        )
        if at_fault.any()
    ]
    if not (faults or is_impossible):
        raise NoSolutionError(
            f"{market.label}: no plan that serves every task was found: {leaves}. Set or raise solver.time_limit."
        )
    shortage = (
        f"too few drivers can and will take them; {leaves}. Add drivers, raise the pay, or loosen the bundle rules."
    )
    raise _unserved(terms, " Also, ".join(faults) or shortage)


def _unserved(terms: Terms, why: str) -> NoSolutionError:
    return NoSolutionError(f"{terms.market.label}: not every task can be served: {why}")

"""The least profitable matching that leaves no willing driver and open task unmatched."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from crowdspec.mechanisms.tariff.matching import Matching, best_matching, is_closed
from crowdspec.plugin import Bools, Floats, Ints, Run, new_model, solve_model

if TYPE_CHECKING:
    import linopy

_MODELLED_PAIRINGS = 2_000_000
_NODE_PAIRINGS = 4_000_000
"""Without a time limit, the integer program stops once its nodes times its pairings reach this."""
_STEPS = 4e9
"""The same for the search of open tasks, in its own steps: some tens of seconds."""
_GLPK_SECONDS = 60
"""GLPK has no limit on nodes."""
# The tree is small and its leaves are solutions, so the solver's heuristics and restarts only cost time.
_JUST_BRANCH: dict[str, Any] = {"mip_heuristic_effort": 0.0, "mip_allow_restart": False} | {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}


def worst_matching(willing: sparse.csr_array, margins: Floats, run: Run) -> Matching:
    """`willing` has a 1 for each driver and task. The slack is how much less the worst matching may make."""
    task_of = _cheapest_of_largest(willing, margins, run)
    if not willing.nnz:
        return Matching(task_of, 0.0)
    profit = _profit(task_of, margins)
    lowest = least_conceivable(margins[np.unique(willing.indices)], willing.shape[0])
    floors = lowest + _forced_if_idle(willing, margins)
    # A matching that leaves nobody idle is as large as any, and so makes no less than the one in hand.
    bound = min(profit, floors.min()) if not run.expired else lowest
    if not is_closed(-profit, -bound) and not run.expired:
        if willing.nnz > _MODELLED_PAIRINGS:
            run.warn(
                "mechanism.case", f"with over {_MODELLED_PAIRINGS:,} willing pairs, the worst case is only bounded."
            )
        else:
            run.progress("Seeking the worst case")
            if run.solver.name == "highs" and (margins[willing.indices] >= 0).all():
                found, least = _by_open_tasks(willing, margins, profit, run)
            else:
                found, least = _by_model(willing, margins, floors >= profit, run)
            bound = max(bound, min(profit, least))
            if found is not None and _profit(found, margins) < profit:
                task_of, profit = found, _profit(found, margins)
            if math.isinf(run.remaining) and not run.solver.gap and not is_closed(-profit, -bound):
                run.warn(
                    "mechanism.case", "the worst case is only bounded. Set solver.time_limit to search for longer."
                )
    return Matching(task_of, 0.0 if is_closed(-profit, -bound) else profit - bound)


def worst_case_model(willing: sparse.csr_array, margins: Floats, busy: Bools) -> linopy.Model:
    """`busy` marks drivers who must be matched.

    Once it is settled which drivers are matched, the rest is an assignment problem, so only those are binary.
    The relaxation is far tighter than that of the paper's constraints (9).
    """
    import pandas as pd
    import xarray as xr

    driver, task = willing.tocoo().coords
    drivers, tasks = pd.Index(np.unique(driver), name="driver"), pd.Index(np.unique(task), name="task")
    pairs = pd.RangeIndex(len(driver), name="pair")
    driver_of, task_of = xr.DataArray(driver, [pairs], name="driver"), xr.DataArray(task, [pairs], name="task")
    with new_model() as model:
        paired = model.add_variables(lower=0, upper=1, coords=[pairs], name="paired").to_linexpr()
        working = model.add_variables(binary=True, coords=[drivers], name="working")
        taken = model.add_variables(lower=0, upper=1, coords=[tasks], name="taken")
        model.add_constraints(paired.groupby(driver_of).sum() - working == 0, name="driver_once")
        model.add_constraints(paired.groupby(task_of).sum() - taken == 0, name="task_once")
        if len(open_pairs := np.flatnonzero(~busy[driver])):
            works = working.to_linexpr().sel(driver=driver_of[open_pairs]).drop_vars("driver")
            is_taken = taken.to_linexpr().sel(task=task_of[open_pairs]).drop_vars("task")
            model.add_constraints(works + is_taken >= 1, name="nothing_left_to_grab")
        if len(must_work := drivers[busy[drivers]]):
            model.add_constraints(working.sel(driver=must_work).sum() >= len(must_work), name="busy")
        model.add_objective((taken * xr.DataArray(margins[tasks], [tasks])).sum(), sense="min")
    return model


def _by_open_tasks(willing: sparse.csr_array, margins: Floats, profit: float, run: Run) -> tuple[Ints | None, float]:
    """A matching that makes less than `profit`, if one is found, and a bound. No margin is negative."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    from crowdspec.mechanisms.tariff.left_open import heaviest_open

    drivers, tasks = np.flatnonzero(np.diff(willing.indptr)), np.unique(willing.indices)
    wants, total = willing[drivers][:, tasks], math.fsum(margins[tasks])
    steps = _STEPS if math.isinf(run.remaining) else math.inf
    left = heaviest_open(wants, margins[tasks], total - profit, steps, run)
    if left.tasks is None:
        return None, total - left.bound
    # Those who want an open task must have another. The rest then take whatever is left of those others.
    others, is_busy = np.flatnonzero(~left.tasks), wants @ left.tasks > 0
    taken = np.full(len(drivers), -1)
    taken[is_busy] = others[maximum_bipartite_matching(wants[is_busy][:, others], perm_type="column")]
    for driver in np.flatnonzero(~is_busy):
        if len(free := np.setdiff1d(wants[[driver]].indices, taken)):
            taken[driver] = free[0]
    task_of = np.full(willing.shape[0], -1)
    task_of[drivers[taken >= 0]] = tasks[taken[taken >= 0]]
    return task_of, total - left.bound


def _by_model(willing: sparse.csr_array, margins: Floats, busy: Bools, run: Run) -> tuple[Ints | None, float]:
    """The worst matching found in which the `busy` drivers work, and a bound on such matchings."""
    options: dict[str, dict[str, Any]] = {"highs": dict(_JUST_BRANCH)}
    if math.isinf(run.remaining):
        nodes = max(10, _NODE_PAIRINGS // willing.nnz)
        options["highs"]["mip_max_nodes"] = nodes
        options |= {"scip": {"limits/nodes": nodes}, "cbc": {"maxNodes": nodes}, "glpk": {"tmlim": _GLPK_SECONDS}}
        options |= {"gurobi": {"NodeLimit": nodes}, "cplex": {"mip.limits.nodes": nodes}}
    solution = solve_model(worst_case_model(willing, margins, busy), run, options=options)
    return _made_whole(willing, solution["paired"].values, margins) if solution.found else None, solution.bound


def _made_whole(willing: sparse.csr_array, shares: Floats, margins: Floats) -> Ints:
    """The worst ending among the pairs that the model used, which may split a working driver between tasks."""
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    driver, task = willing.tocoo().coords
    works = np.bincount(driver, shares, willing.shape[0]) > 0.5
    order = margins.copy()
    order[task[~works[driver]]] = -np.inf  # what an idle driver wants must be taken
    used = works[driver] & (shares > 1e-9)
    weights = sparse.csr_array((_ranks(order)[task[used]], (driver[used], task[used])), shape=willing.shape)
    drivers, task_of = np.flatnonzero(works), np.full(willing.shape[0], -1)
    rows, tasks = min_weight_full_bipartite_matching(weights[drivers])
    task_of[drivers[rows]] = tasks
    return task_of


def _profit(task_of: Ints, margins: Floats) -> float:
    return math.fsum(margins[task_of[task_of >= 0]])


def _cheapest_of_largest(willing: sparse.csr_array, margins: Floats, run: Run) -> Ints:
    """Of the matchings with the most pairs, the least profitable."""
    score = len(margins) + 1 - _ranks(margins)
    scores = sparse.csr_array((score[willing.indices], willing.indices, willing.indptr), shape=willing.shape)
    return best_matching(scores, run).task_of


def _ranks(margins: Floats) -> Floats:
    """From 1 for the least. The sets of tasks that can be matched form a matroid, so only the order matters."""
    ranks = np.empty(len(margins))
    ranks[np.argsort(margins, kind="stable")] = np.arange(1, len(margins) + 1)
    return ranks


def least_conceivable(margins: Floats, drivers: int) -> float:
    """The least profit from tasks with these margins: every driver takes one that makes a loss."""
    return math.fsum(np.sort(np.minimum(margins, 0.0))[:drivers])


def _forced_if_idle(willing: sparse.csr_array, margins: Floats) -> Floats:
    """For each driver, the gains that a matching must make if it is idle, since others then take all that it wants."""
    wants = np.diff(willing.indptr)
    return np.where((wants == 0) | (wants >= np.count_nonzero(wants)), np.inf, willing @ np.maximum(margins, 0.0))

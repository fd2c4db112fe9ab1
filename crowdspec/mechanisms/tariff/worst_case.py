"""The least profitable matching that leaves no willing driver and open task unmatched."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.mechanisms.tariff.matching import Matching, best_matching
from crowdspec.optimise.program import Program, is_closed
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy

_MODELLED_PAIRINGS = 2_000_000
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
    floors = _floors_if_idle(willing, margins)
    # A matching that leaves nobody idle is as large as any, and so makes no less than the one in hand.
    bound = min(profit, floors.min()) if not run.expired else _least_conceivable(willing, margins)
    if not is_closed(-profit, -bound) and not run.expired:
        if willing.nnz > _MODELLED_PAIRINGS:
            run.warn(
                "mechanism.case", f"with over {_MODELLED_PAIRINGS:,} willing pairs, the worst case is only bounded."
            )
        else:
            found, least = _by_model(willing, margins, floors >= profit, run)
            bound = max(bound, min(profit, least))
            if found is not None and _profit(found, margins) < profit:
                task_of, profit = found, _profit(found, margins)
    return Matching(task_of, 0.0 if is_closed(-profit, -bound) else profit - bound)


def worst_case_model(willing: sparse.csr_array, margins: Floats, busy: Bools) -> linopy.Model:
    """`busy` marks drivers who must be matched.

    Once it is settled which drivers are matched, the rest is an assignment problem, so only those are binary.
    The relaxation is far tighter than that of the paper's constraints (9).
    """
    import pandas as pd

    from crowdspec.optimise.modelling import grouped_sum, new_model, weighted_sum

    driver, task = willing.tocoo().coords
    drivers, tasks, pairs = np.unique(driver), np.unique(task), np.arange(len(driver))
    with new_model() as model:
        paired = model.add_variables(lower=0, upper=1, coords=[pd.RangeIndex(len(pairs), name="pair")], name="paired")
        working = model.add_variables(binary=True, coords=[pd.Index(drivers, name="driver")], name="working")
        taken = model.add_variables(lower=0, upper=1, coords=[pd.Index(tasks, name="task")], name="taken")
        model.add_constraints(grouped_sum(paired, pairs, driver, "driver") - working == 0, name="driver_once")
        model.add_constraints(grouped_sum(paired, pairs, task, "task") - taken == 0, name="task_once")
        if len(open_pairs := np.flatnonzero(~busy[driver])):
            either = grouped_sum(working, np.searchsorted(drivers, driver[open_pairs]), open_pairs, "pair")
            either += grouped_sum(taken, np.searchsorted(tasks, task[open_pairs]), open_pairs, "pair")
            model.add_constraints(either >= 1, name="nothing_left_to_grab")
        if busy[drivers].any():
            model.add_constraints(
                weighted_sum(working, busy[drivers].astype(float)) >= busy[drivers].sum(), name="busy"
            )
        model.add_objective(weighted_sum(taken, margins[tasks]), sense="min")
    return model


def _by_model(willing: sparse.csr_array, margins: Floats, busy: Bools, run: Run) -> tuple[Ints | None, float]:
    """The worst matching found in which the `busy` drivers work, and a bound on such matchings."""
    from crowdspec.optimise.highs import solve_program
    from crowdspec.optimise.solvers import solve_whole, values_of

    run.progress("Seeking the worst case")
    model = worst_case_model(willing, margins, busy)
    is_highs = run.solver.name == "highs"
    solved = solve_program(Program.of(model), run, **_JUST_BRANCH) if is_highs else solve_whole(model, run)
    if solved.x is None:
        return None, -solved.bound
    return _made_whole(willing, values_of(model.variables["paired"], solved), margins), -solved.bound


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


def _least_conceivable(willing: sparse.csr_array, margins: Floats) -> float:
    return math.fsum(np.sort(np.minimum(margins[np.unique(willing.indices)], 0.0))[: willing.shape[0]])


def _floors_if_idle(willing: sparse.csr_array, margins: Floats) -> Floats:
    """For each driver, the least profit of a matching that leaves it idle, for then others take all that it wants."""
    wants = np.diff(willing.indptr)
    floors = willing @ np.maximum(margins, 0.0) + _least_conceivable(willing, margins)
    return np.where((wants == 0) | (wants >= np.count_nonzero(wants)), np.inf, floors)

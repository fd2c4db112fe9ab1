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
# The tree is small and its leaves are solutions, so the solver's heuristics only cost time.
_NO_HEURISTICS: dict[str, Any] = {"mip_heuristic_effort": 0.0} | {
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

    Once it is settled which drivers and tasks are matched, the rest is an assignment problem, so only those are binary.
    The relaxation is far tighter than that of the paper's constraints (9).
    """
    import pandas as pd

    from crowdspec.optimise.modelling import grouped_sum, new_model, weighted_sum

    driver, task = willing.tocoo().coords
    drivers, tasks, pairs = np.unique(driver), np.unique(task), np.arange(len(driver))
    with new_model() as model:
        paired = model.add_variables(lower=0, upper=1, coords=[pd.RangeIndex(len(pairs), name="pair")], name="paired")
        working = model.add_variables(binary=True, coords=[pd.Index(drivers, name="driver")], name="working")
        taken = model.add_variables(binary=True, coords=[pd.Index(tasks, name="task")], name="taken")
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
    from scipy.sparse.csgraph import maximum_bipartite_matching

    from crowdspec.optimise.highs import solve_program
    from crowdspec.optimise.solvers import solve_model, values_of

    run.progress("Seeking the worst case")
    model = worst_case_model(willing, margins, busy)
    is_highs = run.solver.name == "highs"
    solved = solve_program(Program.of(model), run, **_NO_HEURISTICS) if is_highs else solve_model(model, run)
    if solved.x is None:
        return None, -solved.bound
    drivers, tasks = (
        variable.indexes[variable.dims[0]].to_numpy()[values_of(variable, solved) > 0.5]
        for variable in (model.variables["working"], model.variables["taken"])
    )
    task_of = np.full(willing.shape[0], -1)
    task_of[drivers] = tasks[maximum_bipartite_matching(willing[drivers][:, tasks], perm_type="column")]
    return task_of, -solved.bound


def _profit(task_of: Ints, margins: Floats) -> float:
    return math.fsum(margins[task_of[task_of >= 0]])


def _cheapest_of_largest(willing: sparse.csr_array, margins: Floats, run: Run) -> Ints:
    """Of the matchings with the most pairs, the least profitable.

    The sets of tasks that can be matched form a matroid, so any positive scores in the right order will do.
    """
    rank = np.empty(len(margins))
    rank[np.argsort(margins, kind="stable")] = np.arange(len(margins), 0, -1)
    scores = sparse.csr_array((rank[willing.indices], willing.indices, willing.indptr), shape=willing.shape)
    return best_matching(scores, run).task_of


def _least_conceivable(willing: sparse.csr_array, margins: Floats) -> float:
    return math.fsum(np.sort(np.minimum(margins[np.unique(willing.indices)], 0.0))[: willing.shape[0]])


def _floors_if_idle(willing: sparse.csr_array, margins: Floats) -> Floats:
    """For each driver, the least profit of a matching that leaves it idle, for then others take all that it wants."""
    wants = np.diff(willing.indptr)
    floors = willing @ np.maximum(margins, 0.0) + _least_conceivable(willing, margins)
    return np.where((wants == 0) | (wants >= np.count_nonzero(wants)), np.inf, floors)

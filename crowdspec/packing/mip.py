"""Closes a node with a general solver: for few columns, for a plugin's variables, or where no branch is left.

A packing within g of the LP's bound uses only columns whose loss is below g. So guess g, solve over those columns, and
widen the guess until the best packing found lies within it.
"""

import numpy as np

from crowdspec.base.limits import LARGEST_NUMBER, TOLERANCE
from crowdspec.optimise.highs import solve_program
from crowdspec.packing.budget import Goal
from crowdspec.packing.master import Master
from crowdspec.packing.pool import Incumbent

OPTIONS = {"mip_feasibility_tolerance": 1e-9, "mip_heuristic_run_feasibility_jump": False}
FIRST_COLUMNS = 50
STEPS_AN_ENTRY = 100
"""A node of HiGHS's own search costs about this much for each entry of the matrix."""


def close_by_mip(lp: Master, best: Incumbent, goal: Goal) -> tuple[Incumbent, float]:
    """The best packing known afterwards, and a bound on the packings of the LP's live columns."""
    budget, bound = lp.budget, lp.bound
    loss = np.nan_to_num(lp.loss, nan=0.0) if np.isfinite(lp.bound) else np.zeros(len(lp.alive))
    losses = np.sort(loss)
    count = int((losses <= goal.precision).sum()) + max(FIRST_COLUMNS, lp.rows.count // 2)
    while not budget.is_over and bound > goal.cutoff(best.value):
        guess = min(losses[count] if count < len(losses) else np.inf, lp.bound - goal.cutoff(best.value))
        kept = loss <= guess + goal.precision
        columns, left_out = lp.alive[kept], loss[~kept].min(initial=np.inf)
        program = lp.program(columns)
        known = np.isin(columns, best.columns).astype(float)
        is_whole = np.isfinite(best.value) and not lp.rows.others and known.sum() == len(best.columns)
        start = known if is_whole and program.allows(known, TOLERANCE) else None
        cost = STEPS_AN_ENTRY * (program.matrix.nnz + 100)
        gaps = {
            "mip_rel_gap": goal.relative / 2,
            "mip_abs_gap": min(max(goal.absolute, goal.precision) / 2, LARGEST_NUMBER),
        }
        nodes = int(min(budget.left / cost + 1, 2**31 - 1))
        if budget.run.solver.name == "highs":
            part = solve_program(program, budget.run, start=start, mip_max_nodes=nodes, **gaps, **OPTIONS)
        else:
            from crowdspec.optimise.modelling import model_of
            from crowdspec.optimise.solvers import solve_whole

            part = solve_whole(model_of(program), budget.run) if len(columns) else solve_program(program, budget.run)
        budget.spend(cost * (10 + part.nodes))
        if part.x is not None:
            best = best.or_better(Incumbent(columns[part.x[: len(columns)] > 0.5].astype(np.int64), part.value))
        beyond = lp.bound - left_out if left_out < np.inf else -np.inf
        bound = min(bound, max(part.bound, beyond))
        if beyond <= goal.cutoff(best.value):
            break
        count = 3 * len(columns)
    return best, bound

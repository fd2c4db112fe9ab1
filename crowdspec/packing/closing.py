"""From a relaxation to a proved whole-number optimum, by integer programs over few columns.

A solution within g of the relaxation's bound uses only columns whose reduced value is above -g. So guess g, solve over
those columns, and widen the guess until the best solution found lies within it.
"""

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.optimise.highs import solve_program
from crowdspec.optimise.program import Solved, is_closed
from crowdspec.packing.relaxation import Relaxed
from crowdspec.run import Run

_WHOLE = 1e-7
_MARGIN = 1e-7
_OPTIONS = {"mip_feasibility_tolerance": 1e-9, "mip_heuristic_run_feasibility_jump": False}


def close_gap(relaxed: Relaxed, known: Floats | None, run: Run) -> Solved:
    """`known` is a feasible solution, if there is one."""
    program = relaxed.program
    rounded = np.where(program.integer, np.round(relaxed.x), relaxed.x)
    if np.abs(rounded - relaxed.x).max(initial=0) < _WHOLE and program.allows(rounded, 1e-9):
        value = program.objective(rounded)
        return Solved(rounded, value, value)

    best = Solved(known, -np.inf if known is None else program.objective(known), relaxed.bound)
    # Only a column that is 0 or a whole step above it can be ruled out by its reduced value.
    optional = program.integer & (program.lower == 0)
    loss = np.where(optional, np.maximum(-relaxed.reduced, 0.0), 0.0)
    losses = np.sort(loss[np.isfinite(loss)])
    count = int((losses <= _MARGIN).sum()) + max(50, program.matrix.shape[0] // 2)
    while not run.expired and not _good_enough(best, run):
        guess = min(losses[count] if count < len(losses) else np.inf, relaxed.bound - best.value)
        kept = (loss <= guess + _MARGIN) & np.isfinite(loss)
        left_out = loss[~kept].min(initial=np.inf)
        columns = np.flatnonzero(kept)
        start = best.x[columns] if best.x is not None and not best.x[~kept].any() else None
        run.progress(f"Closing the gap: {len(columns):,} candidates, gap {best.bound - best.value:.4g}")
        part = solve_program(program.columns(columns), run, start=start, **_OPTIONS)
        x, value = best.x, best.value
        if part.x is not None and part.value > value:
            x, value = np.zeros(len(kept)), part.value
            x[columns] = part.x
        best = Solved(x, value, min(best.bound, max(value, part.bound, relaxed.bound - left_out)))
        if left_out == np.inf or relaxed.bound - left_out <= value:
            break
        count = 3 * len(columns)
    return best


def _good_enough(best: Solved, run: Run) -> bool:
    if best.x is None:
        return False
    return is_closed(best.value, best.bound) or best.bound - best.value <= run.solver.gap * abs(best.value)

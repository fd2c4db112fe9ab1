"""A better plan from the routes of several searches, for a limited amount of work.

Such routes overlap so much that proving the best packing of them can take hours, and would prove nothing of the market.
"""

import math

import numpy as np

from crowdspec.base.arrays import Ints
from crowdspec.optimise.highs import solve_program
from crowdspec.optimise.program import Program
from crowdspec.packing.model import formulate
from crowdspec.packing.problem import Packed, Packing
from crowdspec.packing.relaxation import Relaxation, Relaxed
from crowdspec.run import Run

_MOST_ADDED = 600
# Counted rather than timed, so that the seed alone decides the result.
_EFFORT = {"mip_max_nodes": 1, "mip_allow_restart": False, "mip_heuristic_run_feasibility_jump": False}


def recombined(packing: Packing, start: Ints, run: Run) -> Packed:
    """Never worse than `start`. The routes tried are its own, the relaxation's, and those nearest to entering it."""
    count, chosen = len(packing.value), start
    run.progress(f"Recombining {count:,} routes")
    if count and not run.expired:
        program = Program.of(formulate(packing, run))
        if isinstance(relaxed := Relaxation(program, count).solve(np.zeros(count, bool), run), Relaxed):
            unused = np.flatnonzero(relaxed.x <= 0)
            nearest = unused[np.argsort(-relaxed.reduced[unused], kind="stable")[:_MOST_ADDED]]
            rows = np.unique(np.concatenate([start, np.flatnonzero(relaxed.x > 0), nearest]))
            solved = solve_program(program.columns(rows), run, start=np.isin(rows, start).astype(float), **_EFFORT)
            chosen = start if solved.x is None else rows[solved.x > 0.5]
    return Packed(chosen, math.fsum(packing.value[chosen]), math.inf, proved=False)

"""HiGHS, kept quiet, and held to the deadline and to Ctrl-C."""

import threading
from typing import Any

import highspy
import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.optimise.program import Program, Solved, is_closed
from crowdspec.run import Run

Status = highspy.HighsModelStatus
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
# HiGHS does not look at its time limit in every phase. After this long past it, a solve is left behind.
_GRACE_SECONDS = 0.5


def load(program: Program, *, relaxed: bool = False, **options: Any) -> highspy.Highs:
    """A silent, single-threaded solver that holds the program, with no gap allowed unless `options` give one."""
    highs = highspy.Highs()
    defaults = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-7}
    set_options(highs, **(defaults | options))
    matrix = program.matrix
    status = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMaximize),
        0.0,
        program.value,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data.astype(float),
        (program.integer & (not relaxed)).astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refused the model")
    return highs


def set_options(highs: highspy.Highs, **options: Any) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS has no option {name} = {value!r}")


def run_highs(highs: highspy.Highs, run: Run) -> Status | None:
    """Solve within the run's time. None means that the solver did not return, and must not be touched again."""
    # An LP's time limit counts every earlier solve on the same object.
    set_options(highs, time_limit=highs.getRunTime() + min(run.remaining, 1e9))
    # An event, because Ctrl-C during a `join` can mark a running thread as ended.
    done = threading.Event()

    def work() -> None:
        try:
            highs.run()
        finally:
            done.set()

    # A daemon thread that returned from HiGHS while Python shut down would abort the process, so exit waits for this.
    worker = threading.Thread(target=work, name="highs", daemon=False)
    try:
        worker.start()
        while not (done.wait(0.05) or run.expired):
            pass
        if not run.cancellation.is_set:
            done.wait(_GRACE_SECONDS)
    finally:
        if abandoned := not done.is_set():
            highs.setOptionValue("time_limit", 0.0)
    if abandoned:
        return None
    worker.join()
    return highs.getModelStatus()


def solve_program(program: Program, run: Run, *, start: Floats | None = None, **options: Any) -> Solved:
    """Solve a whole program at once, to the run's gap. `start` is a feasible solution, if one is known."""
    known = Solved(start, -np.inf if start is None else program.objective(start), np.inf)
    if not len(program.value):
        return Solved(np.empty(0), 0.0, 0.0) if program.allows(np.empty(0), 1e-9) else Solved(None, -np.inf, -np.inf)
    if run.expired:
        return known
    highs = load(program, mip_rel_gap=options.pop("mip_rel_gap", run.solver.gap), **options)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    status = run_highs(highs, run)
    if status is None:
        return known
    if status in INFEASIBLE and start is None:
        return Solved(None, -np.inf, -np.inf, maybe_unbounded=status != Status.kInfeasible)
    if status == Status.kUnbounded:
        return Solved(known.x, known.value, np.inf, maybe_unbounded=True)
    info, x, value = highs.getInfo(), known.x, known.value
    # A time-out with no solution still reports values, which are all zero.
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        found = np.array(highs.getSolution().col_value)
        found = np.where(program.integer, np.round(found), found)
        if program.objective(found) > value:
            x, value = found, program.objective(found)
    if status == Status.kOptimal and not program.integer.any():
        return Solved(x, value, value, duals=np.array(highs.getSolution().row_dual))
    nodes, gaps = max(0, info.mip_node_count), [highs.getOptionValue(f"mip_{kind}_gap")[1] for kind in ("rel", "abs")]
    if status == Status.kOptimal and gaps[0] == 0 and is_closed(0.0, float(gaps[1])):
        return Solved(x, value, value, nodes=nodes)
    trusted = program.integer.any() and status not in INFEASIBLE and info.mip_dual_bound >= value - 1e-6
    bound = max(value, info.mip_dual_bound) if trusted and np.isfinite(info.mip_dual_bound) else np.inf
    return Solved(x, value, bound, nodes=nodes)

"""Personal offers, beside the times and tables of Çınar et al."""

from collections.abc import Iterator

import crowdspec
from benchmarks.harness import SHARED, Table, duration, reference_case, timed
from crowdspec.mechanisms.offers.valuation import ExpectedSavings
from crowdspec.optimise.highs import solve_program
from crowdspec.optimise.program import Program
from crowdspec.packing.model import formulate
from crowdspec.packing.problem import Packing
from crowdspec.routing.listing import list_bundles
from crowdspec.routing.problem import TooManyBundlesError
from crowdspec.solving import prepare

SEEDS = (1, 2, 3)
PAPER_TIMES = {
    (30, "exact"): "0.7 s",
    (60, "exact"): "17 s",
    (90, "exact"): "1,212 s; 47 of 50 proved",
    (120, "heuristic"): "407 s",
    (120, "exact"): "7,158 s; 20 of 50 proved",
}
BASELINE_TASKS = (14, 18, 22, 26)
BASELINE_SECONDS = 30


def run() -> Iterator[Table]:
    reference_case("offers/offers-30-1-exact")
    yield speed()
    yield baseline()


def speed() -> Table:
    table = Table(
        "Personal offers",
        "The whole command on the reference markets, drawn as the paper's are; `exact` has 600 s. The paper's "
        "times are means over its own markets, in C++ with CPLEX. The targets are 6 s at 60 tasks, a median of 60 s "
        "at 90, and at 120 two proofs in 600 s and the heuristic in 30 s. The gap is to the method's own bound.",
        ["tasks × drivers", "market", "method", "status", "expected savings", "gap", "time", "memory", "paper"],
    )
    for (tasks, method), paper in PAPER_TIMES.items():
        for seed in SEEDS:
            measured = reference_case(f"{group_of(tasks)}/offers-{tasks}-{seed}-{method}")
            status, objective = measured.result["status"], measured.result["objective"]
            figures = f"{objective['value']:.4f}", f"{objective['gap']:.2%}", measured.time, measured.memory
            table.add(f"{tasks} × {tasks // 2}", seed, method, status, *figures, paper)
    return table


def baseline() -> Table:
    table = Table(
        "Personal offers against plain enumeration",
        "The first tasks and drivers of the first 30-task market. The baseline lists every bundle and solves one MILP "
        f"with HiGHS, within {BASELINE_SECONDS} s. Both times leave out start-up.",
        ["tasks × drivers", "bundles", "enumeration and one MILP", "`exact`"],
    )
    plain_enumeration(cut_down(4))
    crowdspec.solve(cut_down(BASELINE_TASKS[-1]))
    for tasks in BASELINE_TASKS:
        spec = cut_down(tasks)
        (bundles, value), seconds = timed(lambda spec=spec: plain_enumeration(spec))
        result, ours = timed(lambda spec=spec: crowdspec.solve(spec))
        if value is not None and abs(value - result.objective.value) > 1e-5:
            raise RuntimeError(f"at {tasks} tasks the baseline gave {value}, and `exact` {result.objective.value}")
        table.add(
            f"{tasks} × {tasks // 2}", bundles, "not finished" if value is None else duration(seconds), duration(ours)
        )
        if value is None:
            break
    return table


def plain_enumeration(spec: crowdspec.Spec) -> tuple[str, float | None]:
    job = prepare(spec)
    try:
        listing = list_bundles(job.market, job.run)
    except TooManyBundlesError:
        return "too many", None
    offers, saving = listing.bundles, ExpectedSavings(job.market, job.spec.mechanism).worth(listing.bundles)
    solved = solve_program(Program.of(formulate(Packing(job.market, offers, saving), job.run)), job.run)
    count = f"{len(offers):,}" if listing.complete else f"over {len(offers):,}"
    return count, solved.value if solved.proved and listing.complete else None


def cut_down(tasks: int) -> crowdspec.Spec:
    settings = {
        "agents.tasks": {"file": "offers-30-1-tasks.csv", "rows": [1, tasks]},
        "agents.drivers": {"file": "offers-30-1-drivers.csv", "rows": [1, tasks // 2]},
        "solver.time_limit": BASELINE_SECONDS,
    }
    return crowdspec.load(SHARED / "cases/offers/offers-30-1.toml", settings=settings)


def group_of(tasks: int) -> str:
    return "offers" if tasks == 30 else "bench"

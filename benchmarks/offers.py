"""Personal offers, beside the times and tables of Çınar et al."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean
from typing import Any

import crowdspec
from benchmarks.harness import SHARED, Measured, Table, duration, reference_case, timed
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
PAPER_LOSS = {30: 4.11, 60: 3.05, 90: 2.28, 120: 2.46}
"""Table 8, at one driver to two tasks."""
PAPER_TERMS = {"one": (0.96, 5.01, 14.39, 2.59), "two": (0.93, 4.82, 15.02, 2.37), "three": (0.82, 4.40, 15.64, 2.26)}
"""Table 9, for mixed classes: acceptance, bundle size, pay and detour."""
BASELINE_TASKS = (14, 18, 22, 26)
BASELINE_SECONDS = 30

Runs = dict[tuple[int, str, int], Measured]


def run() -> Iterator[Table]:
    reference_case("offers/offers-30-1-exact")
    runs: Runs = {}
    yield speed(runs)
    yield baseline()
    yield terms_by_class(runs)
    yield sequential_loss(runs)


def speed(runs: Runs) -> Table:
    table = Table(
        "Personal offers",
        "The whole command on the reference markets, drawn as the paper's are; `exact` has 600 s. The paper's "
        "times are means over its own markets, in C++ with CPLEX. The targets are 6 s at 60 tasks, a median of 60 s "
        "at 90, and at 120 two proofs in 600 s and the heuristic in 30 s. The gap is to the method's own bound.",
        ["tasks × drivers", "market", "method", "status", "expected savings", "gap", "time", "memory", "paper"],
    )
    for (tasks, method), paper in PAPER_TIMES.items():
        for seed in SEEDS:
            measured = runs[tasks, method, seed] = reference_case(f"{group_of(tasks)}/offers-{tasks}-{seed}-{method}")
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


def terms_by_class(runs: Runs) -> Table:
    table = Table(
        "Offers by behavioural class",
        "Means over the exact offers above that have at least a 1% chance, with the paper's table 9 in brackets. The "
        "paper's means also cover markets with fewer drivers.",
        ["class", "offers", "acceptance", "bundle size", "pay", "detour"],
    )
    terms: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
    for (tasks, method, seed), measured in runs.items():
        with (SHARED / "cases" / group_of(tasks) / f"offers-{tasks}-{seed}-drivers.csv").open() as file:
            class_of = {row["id"]: row["class"] for row in csv.DictReader(file)}
        for row in measured.result["assignments"]:
            if method == "exact" and row["accept_probability"] >= 0.01:
                figures = row["accept_probability"], len(row["tasks"]), row["pay"], row["detour_distance"]
                terms[class_of[row["driver"]]].append(figures)
    for name, published in PAPER_TERMS.items():
        means = map(fmean, zip(*terms[name], strict=True))
        table.add(
            name,
            len(terms[name]),
            *(f"{ours:.2f} ({theirs:.2f})" for ours, theirs in zip(means, published, strict=True)),
        )
    return table


def sequential_loss(runs: Runs) -> Table:
    table = Table(
        "What deciding in sequence loses",
        "The expected savings of `sequential` against those of `exact`, as a mean over the three markets, beside the "
        "paper's table 8.",
        ["tasks × drivers", "loss", "paper", "mean time"],
    )
    for tasks, published in PAPER_LOSS.items():
        losses, times = [], []
        for seed in SEEDS:
            path = SHARED / "cases" / group_of(tasks) / f"offers-{tasks}-{seed}.toml"
            spec = crowdspec.load(path, settings={"mechanism.method": "sequential"})
            result, seconds = timed(lambda spec=spec: crowdspec.solve(spec))
            losses.append(1 - result.objective.value / runs[tasks, "exact", seed].result["objective"]["value"])
            times.append(seconds)
        table.add(f"{tasks} × {tasks // 2}", f"{fmean(losses):.2%}", f"{published:.2f}%", duration(fmean(times)))
    return table


def group_of(tasks: int) -> str:
    return "offers" if tasks == 30 else "bench"

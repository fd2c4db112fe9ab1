"""Fixed tariffs: the reference cases, the other modes, and the paper's formulations on HiGHS."""

import json
import multiprocessing
import os
import tempfile
from collections.abc import Iterator
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import crowdspec
from benchmarks.harness import ROOT, Table, command, duration, reference_case, timed
from benchmarks.tariff_paper import City, optimum, two_task_model

PAPER_SECONDS = 60.0
PAPER_SIZES = [(20, 40), (40, 80), (60, 120), (80, 160)]
"""Drivers and tasks, until one takes too long."""

CASES = [
    ("tariff-2400", "2,400 × 4,800", "one task", "591 s", 8),
    ("tariff-2400-bonus", "2,400 × 4,800", "one task, bonus", "not reached", 20),
    ("tariff-200-pairs", "200 × 400", "two tasks", "unsolved in an hour", 10),
    ("tariff-200-pairs-bonus", "200 × 400", "two tasks, bonus", "unsolved in an hour", 10),
    ("tariff-choosy-pairs-bonus", "50 × 100", "two tasks, bonus, dear drivers", "", 10),
]
MODES: list[tuple[str, tuple[int, int], float, dict[str, Any]]] = [
    ("worst case of grabbing", (70, 210), 10, {"kind": "grab"}),
    ("cancellation", (2400, 4800), 10, {"cancellation": True}),
    ("bonus and cancellation", (2400, 4800), 10, {"cancellation": True, "bonus": True}),
    ("fewest drivers, two tasks", (250, 400), 10, {"max_tasks": 2, "objective": "drivers"}),
    ("two tasks, bonus, dear drivers", (200, 400), 55, {"max_tasks": 2, "bonus": True}),
    ("three tasks", (200, 600), 10, {"max_tasks": 3}),
]


def run() -> Iterator[Table]:
    _compile()
    yield reference_cases()
    yield other_modes()
    yield grabbing()
    yield against_the_paper()


def _compile() -> None:
    command("solve", ROOT / "specs" / "tariffs.toml")
    crowdspec.solve(City.drawn(20, 100, 1, 30).spec(2))
    crowdspec.solve(City.drawn(5, 20, 1, 30).spec(3))
    crowdspec.solve(City.drawn(10, 10, 3, 45).spec(kind="grab"))


def reference_cases() -> Table:
    table = Table(
        "Fixed tariffs: reference cases",
        "The whole command, proved optimal. The paper's times are its own, with CPLEX on another machine.",
        ["drivers × tasks", "mode", "paper", "target", "time", "peak memory"],
    )
    for name, size, mode, paper, target in CASES:
        measured = reference_case(f"bench/{name}")
        table.add(size, mode, paper, f"{target} s", measured.time, measured.memory)
    return table


def other_modes() -> Table:
    table = Table(
        "Fixed tariffs: other modes",
        "The whole command, on seeded markets like the paper's, with a limit of 60 s. The target for cancellation is "
        "20 s.",
        ["drivers × tasks", "mode", "status", "time", "peak memory"],
    )
    for mode, (drivers, tasks), value_of_time, options in MODES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "spec.json")
            path.write_text(json.dumps(City.drawn(drivers, tasks, 0, value_of_time).spec(**options)))
            measured = command("solve", path, "--json", "--set", "solver.time_limit=60")
        result = measured.result
        status = "optimal" if result["status"] == "optimal" else f"gap {result['objective']['gap']:.3%}"
        table.add(f"{drivers:,} × {tasks:,}", mode, status, measured.time, measured.memory)
    return table


def grabbing() -> Table:
    table = Table(
        "Fixed tariffs: the worst case of grabbing",
        "From the market to the result, with libraries loaded, on seeded markets of 70 × 210. The target is 2 s.",
        ["seed", "status", "time"],
    )
    for seed in range(5):
        outcome, seconds = timed(partial(crowdspec.solve, City.drawn(70, 210, seed).spec(kind="grab")))
        table.add(seed, outcome.status, duration(seconds))
    return table


def against_the_paper() -> Table:
    table = Table(
        "Fixed tariffs: against the paper's formulation",
        "Two tasks a driver (model M2), from the market to the proved optimum, with libraries loaded on both sides. "
        f"The paper's model is built in linopy and solved by HiGHS, and is stopped after {PAPER_SECONDS:.0f} s.",
        ["drivers × tasks", "paper's model", "ours", "speed-up"],
    )
    for drivers, tasks in PAPER_SIZES:
        city = City.drawn(drivers, tasks)
        outcome, seconds = timed(partial(crowdspec.solve, city.spec(2)))
        if (baseline := _baseline(city)) is None:
            table.add(f"{drivers} × {tasks}", f"over {PAPER_SECONDS:.0f} s", duration(seconds), "")
            break
        profit, paper_seconds = baseline
        if outcome.status != "optimal" or abs(profit - outcome.objective.value) > 1e-4:
            raise RuntimeError(f"the paper's model gives {profit}, and crowdspec {outcome.objective.value}")
        table.add(
            f"{drivers} × {tasks}", duration(paper_seconds), duration(seconds), f"{paper_seconds / seconds:,.0f}×"
        )
    return table


def _baseline(city: City) -> tuple[float, float] | None:
    """The profit and the seconds, from a process of its own, since HiGHS does not always heed a time limit."""
    context = multiprocessing.get_context("spawn")
    answer, sender = context.Pipe(duplex=False)
    process = context.Process(target=_solve_as_printed, args=(city, sender), daemon=True)
    process.start()
    sender.close()
    try:
        answer.recv()
        return answer.recv() if answer.poll(PAPER_SECONDS) else None
    finally:
        process.kill()
        process.join()


def _solve_as_printed(city: City, sender: Connection) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints a banner, and stdout carries the tables
    sender.send("started")
    sender.send(timed(lambda: optimum(two_task_model(city))))

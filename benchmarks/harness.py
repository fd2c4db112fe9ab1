"""What every benchmark uses: timers, the reference cases, and a table to report in."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("CROWDSPEC_SHARED", ROOT.parent / "shared")).resolve()
Result = TypeVar("Result")


@dataclass
class Table:
    title: str
    method: str
    """What was measured and how, in a sentence or two."""
    headings: Sequence[str]
    rows: list[Sequence[object]] = field(default_factory=list)
    page: str = "benchmarks.md"
    """The page of the manual that holds it."""

    def add(self, *cells: object) -> None:
        self.rows.append(cells)
        print(" | ".join(map(str, cells)), file=sys.stderr, flush=True)

    def markdown(self) -> str:
        headings = [heading[:1].upper() + heading[1:] for heading in self.headings]
        lines = [headings, ["---"] * len(self.headings), *self.rows]
        grid = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
        return f"## {self.title}\n\n{self.method}\n\n{grid}\n"


@dataclass(frozen=True)
class Measured:
    """One run of the whole command, in a process of its own."""

    seconds: float
    peak_bytes: int
    stdout: str
    stderr: str

    @property
    def result(self) -> dict[str, Any]:
        return dict(json.loads(self.stdout))

    @property
    def time(self) -> str:
        return duration(self.seconds)

    @property
    def memory(self) -> str:
        return f"{self.peak_bytes / 1e9:.2f} GB"


def duration(seconds: float) -> str:
    return f"{seconds:,.0f} s" if seconds >= 100 else f"{seconds:.{2 if seconds < 1 else 3}g} s"


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def command(*arguments: object, cwd: Path = ROOT, env: dict[str, str] | None = None, exit_code: int = 0) -> Measured:
    """Run `crowdspec` with these arguments. Run a small case first, so that compilation is not counted."""
    with tempfile.NamedTemporaryFile("r") as reading:
        meter = [sys.executable, "-I", str(ROOT / "benchmarks" / "meter.py"), reading.name]
        words = [*meter, sys.executable, "-m", "crowdspec", *map(str, arguments)]
        # An installed package has its bytecode. Without it, each start would also compile the Python source.
        own = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | (env or {})
        process = subprocess.run(words, cwd=cwd, capture_output=True, text=True, env=own)
        if process.returncode != exit_code:
            raise RuntimeError(f"crowdspec {arguments} exited with {process.returncode}: {process.stderr[-500:]}")
        seconds, peak_bytes = reading.read().split()
    return Measured(float(seconds), int(peak_bytes), process.stdout, process.stderr)


def cases_of(group: str) -> dict[str, Any]:
    return dict(json.loads((SHARED / "cases" / group / "cases.json").read_text()))


def reference_case(name: str, *more: object) -> Measured:
    """Run a reference case such as `bench/auction-200-vcg`, and check its answer unless `more` changes it."""
    group, _, key = name.partition("/")
    folder, case = SHARED / "cases" / group, cases_of(group)[key]
    measured = command(*case["args"], *more, "--json", cwd=folder)
    if not more:
        result, expected, tolerance = measured.result, case["expect"], case.get("tolerance", 1e-5)
        value = result["objective"]["value"]
        wanted = expected.get("objective.value", value)
        low, high = (
            (wanted["min"], wanted["max"]) if isinstance(wanted, dict) else (wanted - tolerance, wanted + tolerance)
        )
        if not low <= value <= high or result["status"] != expected.get("status", result["status"]):
            raise RuntimeError(f"{name} gave {value} ({result['status']}), where {wanted} was expected")
    return measured

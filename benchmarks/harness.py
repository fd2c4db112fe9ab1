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

    def add(self, *cells: object) -> None:
        self.rows.append(cells)
        print(" | ".join(map(str, cells)), file=sys.stderr, flush=True)

    def markdown(self) -> str:
        lines = [self.headings, ["---"] * len(self.headings), *self.rows]
        grid = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
        return f"### {self.title}\n\n{self.method}\n\n{grid}\n"


@dataclass(frozen=True)
class Measured:
    """One run of the whole command, in a process of its own."""

    seconds: float
    peak_bytes: int
    stdout: str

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


def command(*arguments: object, cwd: Path = ROOT, env: dict[str, str] | None = None) -> Measured:
    """Run `crowdspec` with these arguments. Run a small case first, so that compilation is not counted."""
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        started = time.perf_counter()
        words = [sys.executable, "-m", "crowdspec", *map(str, arguments)]
        process = subprocess.Popen(words, cwd=cwd, stdout=stdout, stderr=stderr, env=os.environ | (env or {}))
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        stdout.seek(0)
        stderr.seek(0)
        if process.returncode:
            raise RuntimeError(f"crowdspec {arguments} exited with {process.returncode}: {stderr.read()[-500:]}")
        return Measured(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), stdout.read())


def reference_case(name: str, *more: object) -> Measured:
    """Run a reference case such as `bench/auction-200-vcg`, and check its answer unless `more` changes it."""
    group, _, key = name.partition("/")
    folder = SHARED / "cases" / group
    case = json.loads((folder / "cases.json").read_text())[key]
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

"""GLPK and CBC, which are programs and not libraries.

linopy reads their reports for people, which are rounded and do not tell a time-out from a proof of infeasibility. It
also splits their paths at spaces, and cannot stop them.
"""

import contextlib
import math
import re
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from crowdspec.optimise.answers import Answer, SolverError
from crowdspec.optimise.highs import load
from crowdspec.optimise.program import Program
from crowdspec.run import Run

# Neither looks at its time limit in every phase, and GLPK counts in whole seconds.
_GRACE_SECONDS = 1.0
_POLL_SECONDS = 0.05
_MODEL = "model.mps"


def by_glpk(program: Program, run: Run, options: dict[str, Any]) -> Answer:
    if "tmlim" in options:
        options = options | {"tmlim": max(1, int(options["tmlim"]))}
    with _folder_with(program) as folder:
        log = _execute(["glpsol", "--freemps", _MODEL, "--write", "solution", *_flags("--", options)], folder, run)
        if log is None:
            return Answer("stopped")
        if "Invalid option" in log:
            raise ValueError(f"GLPK refused its options: {_last_line(log)}")
        lines = [line.split() for line in _read(folder / "solution", log).decode().splitlines()]
    # The head is "s mip ROWS COLUMNS STATUS VALUE", or for an LP "s bas ROWS COLUMNS PRIMAL DUAL VALUE".
    head = next((line for line in lines if line[:1] == ["s"]), None)
    if head is None or lines[-1] != ["e", "o", "f"]:
        raise SolverError(f"wrote only a part of its solution ({_last_line(log)})")
    status, x = "".join(head[4:-1]), np.array([float(line[2 + (head[1] == "bas")]) for line in lines if line[0] == "j"])
    if status in ("o", "ff") or (status == "f" and "MIP GAP TOLERANCE REACHED" in log):
        return Answer("optimal", x)
    if "TIME LIMIT EXCEEDED" in log:
        return Answer("stopped", x if status[0] == "f" else None)
    if re.search("HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION", log):
        return Answer("infeasible")
    if re.search("HAS (NO DUAL FEASIBLE|UNBOUNDED)", log):
        return Answer("infeasible_or_unbounded")
    raise SolverError(f"ended without an answer ({_last_line(log)})")


def by_cbc(program: Program, run: Run, options: dict[str, Any]) -> Answer:
    # By default it passes over solutions that are better by less than 1e-5, and counts the processor's time.
    flags = _flags("-", {"increment": 1e-7, "timeMode": "elapsed"} | options)
    with _folder_with(program) as folder:
        log = _execute(["cbc", _MODEL, *flags, "-solve", "-solution", "report", "-saveSolution", "values"], folder, run)
        if log is None:
            return Answer("stopped")
        if refused := re.search("No match for .*", log):
            raise ValueError(f"CBC refused its options: {refused[0]}")
        status = _read(folder / "report", log).decode().partition("\n")[0].partition(" - objective")[0]
        if status.startswith(("Optimal", "Stopped on time", "Stopped on iterations")):
            # The file ends with each column's value, and then each one's reduced cost.
            count, saved = len(program.value), _read(folder / "values", log)
            if len(saved) < 16 * count:
                raise SolverError(f"wrote only a part of its solution ({_last_line(log)})")
            x = None if "no integer solution" in status else np.frombuffer(saved[-16 * count :], float, count)
            return Answer("optimal" if status.startswith("Optimal") else "stopped", x)
    if "nfeasible" in status or "nbounded" in status:
        # Its preprocessing calls an unbounded model infeasible.
        is_bounded = np.isfinite(np.where(program.value > 0, program.upper, program.lower)[program.value != 0]).all()
        return Answer("infeasible" if is_bounded else "infeasible_or_unbounded")
    raise SolverError(f"ended without an answer ({status or _last_line(log)})")


EXECUTABLES = {"glpk": by_glpk, "cbc": by_cbc}


@contextlib.contextmanager
def _folder_with(program: Program) -> Iterator[Path]:
    """A temporary folder that holds the program as a minimisation, since neither reads the sense of an MPS file."""
    highs = load(replace(program, value=-program.value))
    highs.changeObjectiveSense(highspy.ObjSense.kMinimize)
    with tempfile.TemporaryDirectory() as folder:
        if highs.writeModel(str(Path(folder, _MODEL))) == highspy.HighsStatus.kError:
            raise SolverError(f"needs the model in a file, which cannot be written in {Path(folder).parent}")
        yield Path(folder)


def _flags(dashes: str, options: dict[str, Any]) -> list[str]:
    """An option whose value is empty is a switch."""
    return [word for name, value in options.items() for word in (dashes + name, str(value)) if word]


def _execute(command: list[str], folder: Path, run: Run) -> str | None:
    """What the program printed, or None if it had to be ended."""
    with (folder / "log").open("wb") as log:
        process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        polls_left = math.ceil(_GRACE_SECONDS / _POLL_SECONDS)
        while process.poll() is None and polls_left:
            polls_left -= run.expired
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_SECONDS)
    finally:
        if was_ended := process.poll() is None:
            process.kill()
            process.wait()
    return None if was_ended else (folder / "log").read_text(errors="replace")


def _read(path: Path, log: str) -> bytes:
    if not path.is_file():
        raise SolverError(f"wrote no solution ({_last_line(log)})")
    return path.read_bytes()


def _last_line(log: str) -> str:
    """The last that says how the solve went."""
    lines = [
        line.strip() for line in log.splitlines() if not re.match(r"\s*$|Time used|Memory used|Writing|\d+ lines", line)
    ]
    return lines[-1] if lines else "it printed nothing"

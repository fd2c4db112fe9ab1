"""Where a command's words go: results to stdout; progress, warnings and errors to stderr."""

from __future__ import annotations

import contextlib
import json
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from crowdspec.base.errors import CrowdspecError, Problem
from crowdspec.base.terminal import literal, printable

if TYPE_CHECKING:
    from rich.console import Console

# Short work shows no progress. In a log, long work writes a line now and then.
_QUIET_SECONDS = 1.0
_LOG_SECONDS = 5.0


def tell(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def error_row(problem: Problem) -> dict[str, str | None]:
    return {"key": problem.key, "where": problem.where, "message": problem.message}


def print_failure(argv: Sequence[str], code: int, errors: Sequence[Problem], warnings: Sequence[Problem] = ()) -> None:
    """Under `--json`, a failure is a document too."""
    if "--json" in argv:
        document = {"exit_code": code, "errors": list(map(error_row, errors)), "warnings": list(map(str, warnings))}
        with contextlib.suppress(OSError, CrowdspecError):  # stdout itself may be what failed
            print(json.dumps({"valid": False} | document if argv[0] == "validate" else document), flush=True)


def stdout_console() -> Console:
    from rich.console import Console

    return Console(highlight=False, width=None if sys.stdout.isatty() else 160)


@contextlib.contextmanager
def showing_progress() -> Iterator[Callable[[str], None]]:
    """A function that takes the current state of the work. Meanwhile, what a plugin prints goes to stderr."""
    latest, finished, started = [""], threading.Event(), time.monotonic()

    def line() -> str:
        return f"[{time.monotonic() - started:.0f} s] {latest[0]}"

    def animate() -> None:
        from rich.console import Console

        console = Console(stderr=True)
        with console.status(literal(line()), spinner="line" if console.options.ascii_only else "dots") as status:
            while not finished.wait(0.2):
                status.update(literal(line()))

    def log() -> None:
        due, shown = 0.0, ""
        while not finished.wait(0.2):
            is_new_phase = latest[0].split(" ")[0] != shown.split(" ")[0]
            if latest[0] and (time.monotonic() > due or (is_new_phase and latest[0].startswith("Compiling"))):
                print(printable(line()), file=sys.stderr)
                due, shown = time.monotonic() + _LOG_SECONDS, latest[0]

    def show() -> None:
        if not finished.wait(_QUIET_SECONDS):
            (animate if sys.stderr.isatty() else log)()

    display = threading.Thread(target=show, daemon=True)
    display.start()
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield lambda message: latest.__setitem__(0, message)
    finally:
        finished.set()
        display.join()

"""How long the command takes before any real work."""

import statistics
import tempfile
from collections.abc import Iterator

from benchmarks.harness import Table, command, duration, reference_case

_REPEATS = 5


def run() -> Iterator[Table]:
    table = Table(
        "Start-up",
        f"The whole command, median of {_REPEATS} runs. The last row is one run with an empty kernel cache.",
        ["command", "time", "target"],
    )
    table.add("`--help`", duration(statistics.median(command("--help").seconds for _ in range(_REPEATS))), "0.4 s")
    toy = statistics.median(reference_case("auction/toy-vcg").seconds for _ in range(_REPEATS))
    table.add("the two-bidder auction of Li and Zhang, which compiles nothing", duration(toy), "2.5 s")
    city = ("solve", "specs/city/evening.toml")
    table.add("the README's example", duration(statistics.median(command(*city).seconds for _ in range(_REPEATS))), "")
    with tempfile.TemporaryDirectory() as empty:
        table.add(
            "the same on its first run, with compilation", command(*city, env={"NUMBA_CACHE_DIR": empty}).time, ""
        )
    yield table

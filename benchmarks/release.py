"""The same commands on this tree and on the first release, in turns."""

import subprocess
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

from benchmarks import scaling
from benchmarks.harness import ROOT, SHARED, Measured, Table, cases_of, command

RELEASE = "1f348dc"
SHORT_SECONDS = 5
"""A command that takes less is run twice on each side, and the quicker run counts."""


def run() -> Iterator[Table]:
    table = Table(
        "Against the first release",
        f"The whole command on commit {RELEASE} and on this tree, in turns, with the same libraries. Where it takes "
        f"under {SHORT_SECONDS} s, the quicker of two runs counts. The target is a ratio of 1.25 or less.",
        ["command", "release", "now", "ratio", "memory, release", "memory, now"],
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sides = [(_unpacked(folder / "release"), {"PYTHONPATH": str(folder / "release")}), (ROOT, {})]

        def both(*arguments: object, **env: str) -> list[Measured]:
            return [command(*arguments, cwd=root, env=own | env) for root, own in sides]

        for warming in _warming():
            both(*warming)
        for title, arguments in _commands(folder):
            runs = [both(*arguments)]
            runs += [both(*arguments)] if runs[0][0].seconds < SHORT_SECONDS else []
            _add(table, title, *(min(side, key=lambda one: one.seconds) for side in zip(*runs, strict=True)))
        first = both("solve", "specs/city/evening.toml", NUMBA_CACHE_DIR=str(folder / "empty"))
        _add(table, "the README's example, with compilation", *first)
    yield table


def _add(table: Table, title: str, old: Measured, new: Measured) -> None:
    table.add(title, old.time, new.time, f"{new.seconds / old.seconds:.2f}", old.memory, new.memory)


def _unpacked(folder: Path) -> Path:
    """The release, with a record of its own entry points, which hides that of the installed package."""
    (record := folder / "crowdspec-0.dist-info").mkdir(parents=True)
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    entries = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["entry-points"]["crowdspec"]
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: crowdspec\nVersion: 0\n")
    (record / "entry_points.txt").write_text("[crowdspec]\n" + "".join(f"{k} = {v}\n" for k, v in entries.items()))
    return folder


def _warming() -> Iterator[list[object]]:
    """Between them, these compile every kernel."""
    for spec in ("offers-60-2.toml", "tariff-200.toml"):
        yield ["solve", SHARED / "cases/bench" / spec, "--set", "bundles.max_tasks=6", "--set", "solver.time_limit=3"]
    yield ["compare", "specs/compare.toml", "--days", 2, "--workers", 1]
    yield ["solve", SHARED / "cases/auction/melbourne-100.toml"]


def _commands(folder: Path) -> Iterator[tuple[str, list[object]]]:
    auction, posted = SHARED / "cases/auction", SHARED / "cases/posted"
    yield "`--help`", ["--help"]
    yield "the two-bidder auction", ["solve", auction / "toy.toml"]
    yield "the README's example", ["solve", "specs/city/evening.toml"]
    for name, case in cases_of("bench").items():
        verb, spec, *more = case["args"]
        yield name, [verb, SHARED / "cases/bench" / spec, *more, "--json"]
    rows = ["--set", "agents.drivers.rows=[1,1000]", "--set", "agents.tasks.rows=[1001,2000]"]
    yield "auction-1000-greedy", ["solve", SHARED / "cases/bench/auction-600.toml", *rows, "--json"]
    optimised = ["--set", "mechanism.bundling=optimized", "--json"]
    yield "posted, Rio de Janeiro, optimised", ["solve", posted / "road-matrix.toml", *optimised]
    yield "`audit` of melbourne-100", ["audit", auction / "melbourne-100.toml"]
    yield "`compare`, 50 days", ["compare", "specs/compare.toml", "--days", 50, "--workers", 2]
    yield "`greedy`, pairs, 10,000 a side", ["solve", scaling.plane(folder, 10_000), "--json"]
    yield "`greedy`, a road network, 1,500 a side", ["solve", scaling.network(folder, 1500), "--json"]

"""How long a comparison takes, and what a second worker gives a sweep."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import ROOT, Measured, Table, command

EXAMPLE = ROOT / "specs" / "compare.toml"
SWEEP = ("--scenario", "vcg", "--over", "acceptance.sd=0.15,0.25,0.35,0.45", "--over", "bundles.max_detour_time=12,15")


def run(days: int = 50, seeds: int = 4) -> Iterator[Table]:
    command("compare", EXAMPLE, "--days", 2, "--workers", 1)
    table = Table(
        "Experiments",
        "Wall-clock time of the whole command on specs/compare.toml, with the start of the workers. The sweep runs "
        "`vcg` over `acceptance.sd`, `bundles.max_detour_time` and seeds, with five days a cell. "
        "Both runs of each command gave the same figures.",
        ["Command", "One worker", "Two workers", "Speed-up"],
    )
    runs = [command("compare", EXAMPLE, "--days", days, "--workers", count, "--json") for count in (1, 2)]
    _add(table, f"`compare`: six mechanisms, {days} days", runs, "scenarios")
    with tempfile.TemporaryDirectory() as folder:
        options = (*SWEEP, "--seeds", seeds, "--days", 5, "--json")
        runs = [command("sweep", EXAMPLE, *options, "--workers", n, "--out", Path(folder, str(n))) for n in (1, 2)]
    _add(table, f"`sweep`: {8 * seeds} cells", runs, "cells")
    yield table


def _add(table: Table, name: str, runs: list[Measured], key: str) -> None:
    one, two = ([row | {"seconds": None} for row in measured.result[key]] for measured in runs)
    if one != two or any(row["reason"] for row in one):
        raise RuntimeError(f"{name}: a row failed, or one worker and two gave different figures")
    table.add(name, runs[0].time, runs[1].time, f"{runs[0].seconds / runs[1].seconds:.2f}×")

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
        "`vcg` over `acceptance.sd`, `bundles.max_detour_time` and seeds, with four days a cell. "
        "Its two runs must give the same figures. The targets are a minute for `compare`, 3 minutes with both "
        "flags, and 1.6× for `sweep`.",
        ["Command", "One worker", "Two workers", "Speed-up"],
    )
    compared = command("compare", EXAMPLE, "--days", days, "--workers", 2, "--json")
    _figures(compared, "scenarios")
    table.add(f"`compare`: six mechanisms, {days} days", "", compared.time, "")
    with tempfile.TemporaryDirectory() as folder:
        command("init", folder)
        fair = command("compare", Path(folder, "spec.toml"), "--tune", "--strategic", "--workers", 2, "--json")
        _figures(fair, "scenarios")
        table.add("`compare --tune --strategic` of the starter", "", fair.time, "")
        options = (*SWEEP, "--seeds", seeds, "--days", 4, "--json")
        one, two = (command("sweep", EXAMPLE, *options, "--workers", n, "--out", Path(folder, str(n))) for n in (1, 2))
    if _figures(one, "cells") != _figures(two, "cells"):
        raise RuntimeError("one worker and two gave different figures")
    table.add(f"`sweep`: {8 * seeds} cells", one.time, two.time, f"{one.seconds / two.seconds:.2f}×")
    yield table


def _figures(measured: Measured, key: str) -> list[dict[str, object]]:
    """The rows of a result without their run times."""
    if reasons := [row["reason"] for row in measured.result[key] if row["reason"]]:
        raise RuntimeError(f"not everything ran: {reasons[0]}")
    return [row | {"seconds": None} for row in measured.result[key]]

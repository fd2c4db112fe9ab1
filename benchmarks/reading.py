"""Reading a dated export, at sizes ten times apart."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import crowdspec
from benchmarks.harness import Table, duration, timed
from crowdspec.solving import prepare


def run() -> Iterator[Table]:
    table = Table(
        "Reading a dated export",
        "From the file to a checked market: orders with two places and three zoned timestamps each. The baseline is "
        "`pandas.read_csv` with `parse_dates`, which checks nothing.",
        ["rows", "time", "times the row above", "baseline"],
    )
    before = None
    for rows in 1_000, 10_000, 100_000, 1_000_000:
        with tempfile.TemporaryDirectory() as folder:
            seconds, baseline = _measured(rows, Path(folder, "orders.csv"))
        if rows > 1_000:  # the first only loads the libraries
            table.add(f"{rows:,}", duration(seconds), f"{seconds / before:.1f}" if before else "", duration(baseline))
            before = seconds
    yield table


def _measured(rows: int, path: Path) -> tuple[float, float]:
    random = np.random.default_rng(0)
    placed = np.datetime64("2025-03-14T10:00:00") + random.integers(0, 40_000, rows)
    times = {"placed": placed, "ready": placed + 600, "latest": placed + 3600}
    orders = {name: np.char.add(values.astype(str), "+01:00") for name, values in times.items()}
    for place in "pickup", "dropoff":
        orders |= {f"{place}_{axis}": random.uniform(0, 20, rows).round(4) for axis in "xy"}
    pd.DataFrame(orders).to_csv(path, index_label="id")
    agents = {"tasks": str(path), "drivers": [{"id": "d", "origin": [0, 0], "start": "10:00", "value_of_time": 9}]}
    spec = crowdspec.load({"agents": agents, "outsourcing": {"base": 5}, "mechanism": {"kind": "vcg"}})
    return timed(lambda: prepare(spec))[1], timed(lambda: pd.read_csv(path, parse_dates=list(times)))[1]

"""Time and memory at a usual size and at ten times it, and of input that is refused."""

import json
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Table, command

_CITY = {
    "travel": {"speed": 30},
    "agents": {"tasks": "tasks.csv", "drivers": "drivers.csv"},
    "outsourcing": {"base": 6, "per_distance": 0.8},
    "bundles": {"max_tasks": 2, "max_detour_time": 10},
    "acceptance": {"value_of_time": 24},
    "mechanism": {"kind": "greedy"},
}


def run() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as name:
        yield _growth(Path(name))
        yield _refusals(Path(name))


def _growth(folder: Path) -> Table:
    table = Table(
        "Ten times the size",
        "The whole command under `greedy`, with every row of the JSON result. A larger market covers a larger area at "
        "the same density, so its bids grow in proportion.",
        ["market", "size", "time", "memory"],
    )
    command("solve", plane(folder, 50))
    for title, write, usual, unit, more in (
        ("coordinates, one task a driver", plane, 1000, "drivers and tasks each", ["--set", "bundles.max_tasks=1"]),
        ("coordinates, pairs", plane, 1000, "drivers and tasks each", []),
        ("a road network, pairs", network, 150, "drivers and tasks each", []),
        ("a table of bids", _bids, 50_000, "rows", []),
    ):
        for size in (usual, 10 * usual):
            measured = command("solve", write(folder, size), "--json", *more)
            table.add(title, f"{size:,} {unit}", measured.time, measured.memory)
    return table


def _refusals(folder: Path) -> Table:
    table = Table(
        "Refusals", "The whole command, until it exits with 2 and names the limit.", ["input", "time", "memory"]
    )
    city = plane(folder, 10_000)
    (folder / "long.csv").write_text("id,fare\n" + "a,1\n" * 6_000_000)
    for title, spec, setting, words in (
        ("a `count` of a million in every row", city, "agents.tasks.defaults.count=1000000", "over the limit"),
        ("a table of six million tasks", city, "agents.tasks=long.csv", "over the limit"),
    ):
        measured = command("solve", spec, "--set", setting, exit_code=2)
        if words not in measured.stderr:
            raise RuntimeError(f"{title} was refused for another reason: {measured.stderr[-500:]}")
        table.add(title, measured.time, measured.memory)
    return table


def plane(folder: Path, size: int) -> Path:
    random = np.random.default_rng(0)
    for name, first, last in (("tasks", "pickup", "dropoff"), ("drivers", "origin", "destination")):
        starts = random.uniform(0, size**0.5, (size, 2))
        trips = np.hstack([starts, starts + random.normal(0, 4, (size, 2))]).round(3).tolist()
        header = f"id,{first}_x,{first}_y,{last}_x,{last}_y"
        _csv(folder / f"{name}.csv", header, ([row, *trip] for row, trip in enumerate(trips)))
    return _spec(folder, _CITY)


def network(folder: Path, size: int) -> Path:
    """A square grid of streets, with four junctions for each task."""
    random, side = np.random.default_rng(0), round(2 * size**0.5)
    nodes = np.arange(side**2).reshape(side, side)
    streets = [*zip(nodes[:-1].flat, nodes[1:].flat, strict=True)]
    streets += zip(nodes[:, :-1].flat, nodes[:, 1:].flat, strict=True)
    links = [(*ends, round(random.uniform(0.5, 1.5), 2)) for street in streets for ends in (street, street[::-1])]
    _csv(folder / "links.csv", "from,to,time", links)
    for name, header in (("tasks", "id,pickup,dropoff"), ("drivers", "id,origin,destination")):
        starts = random.integers(0, side, (size, 2))
        ends = np.clip(starts + random.integers(-8, 9, (size, 2)), 0, side - 1)
        _csv(folder / f"{name}.csv", header, zip(range(size), starts @ [side, 1], ends @ [side, 1], strict=True))
    return _spec(folder, _CITY | {"travel": {"kind": "network", "file": "links.csv"}})


def _bids(folder: Path, size: int) -> Path:
    """Fifty bids a driver, each on up to three nearby tasks."""
    random, tasks = np.random.default_rng(0), size // 50
    driver = np.arange(size) // 50
    bundles = ((driver[:, None] + random.integers(0, 30, (size, 3))) % tasks).tolist()
    joined = ("|".join(map(str, set(bundle))) for bundle in bundles)
    amounts = random.uniform(5, 25, size).round(2)
    _csv(folder / "tasks.csv", "id,outsource_cost", ((task, 10) for task in range(tasks)))
    _csv(folder / "bids.csv", "driver,tasks,amount", zip(driver, joined, amounts, strict=True))
    return _spec(folder, {"agents": {"tasks": "tasks.csv", "bids": "bids.csv"}, "mechanism": {"kind": "greedy"}})


def _csv(path: Path, header: str, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w") as file:
        file.write(f"{header}\n")
        file.writelines(f"{','.join(map(str, row))}\n" for row in rows)


def _spec(folder: Path, spec: dict[str, Any]) -> Path:
    (folder / "spec.json").write_text(json.dumps(spec))
    return folder / "spec.json"

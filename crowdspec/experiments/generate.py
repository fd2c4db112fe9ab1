"""New specs with their tables: a generated market, or the starter."""

import importlib.resources
import os
from pathlib import Path

import tomli_w

from crowdspec.base.errors import InputError, Problem, did_you_mean
from crowdspec.base.limits import AGENTS
from crowdspec.base.writing import csv_text, write_files
from crowdspec.experiments.preflight import check_count
from crowdspec.experiments.styles import STYLES, Draws, NamedColumns

SPEC_FILE = "spec.toml"


def generated_files(style: str, tasks: int | None, drivers: int | None, seed: int) -> dict[str, str]:
    """The text of each file, by name."""
    if style not in STYLES:
        raise InputError.at("", f"there is no style {style!r}. {did_you_mean(style, STYLES)}")
    chosen = STYLES[style]
    draws = Draws(seed, chosen.tasks if tasks is None else tasks, chosen.drivers if drivers is None else drivers)
    check_count("--tasks", draws.tasks, 1, AGENTS)
    check_count("--drivers", draws.drivers, min(1, chosen.drivers), AGENTS)
    check_count("--seed", seed, 0, 2**63 - 1)
    market = chosen.draw(draws)
    agents = {name: f"{name}.csv" for name in market.tables} | market.spec.get("agents", {})
    spec = {"name": f"A market in the style of {chosen.paper}", "seed": seed, "agents": agents}
    spec |= {key: section for key, section in market.spec.items() if key != "agents"}
    command = f"# crowdspec generate {style} --tasks {draws.tasks} --drivers {draws.drivers} --seed {seed}\n"
    return {SPEC_FILE: command + tomli_w.dumps(spec)} | {
        f"{name}.csv": _csv(table) for name, table in market.tables.items()
    }


def starter_files() -> dict[str, str]:
    folder = importlib.resources.files(__package__).joinpath("starter")
    return {name: folder.joinpath(name).read_text("utf-8") for name in (SPEC_FILE, "tasks.csv", "drivers.csv")}


def write_new(folder: Path, files: dict[str, str]) -> list[Path]:
    """Write all of the files, or none if any is there already."""
    paths = {folder / name: text for name, text in files.items()}
    if taken := [path for path in paths if os.path.lexists(path)]:
        remedy = "exists, and will not be overwritten. Move it, or name another folder."
        raise InputError(*(Problem(str(path), remedy) for path in taken))
    write_files(paths)
    return list(paths)


def _csv(table: NamedColumns) -> str:
    return csv_text(list(table), zip(*(column.tolist() for column in table.values()), strict=True))

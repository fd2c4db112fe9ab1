"""New specs with their tables: a generated market, or the starter."""

import importlib.resources
import json
import os
import shlex
from pathlib import Path
from typing import Any

import tomli_w

from crowdspec.base.errors import InputError, Problem
from crowdspec.base.writing import csv_text, write_files
from crowdspec.experiments.preflight import check_count
from crowdspec.market.drawn import recipe_of
from crowdspec.recipes.base import Draws, NamedColumns

SPEC_FILE = "spec.toml"


def generated_files(style: str, options: dict[str, Any], seed: int, *, drawn: bool = False) -> dict[str, str]:
    """The text of each file, by name. A `drawn` spec has no tables, and draws its agents afresh for each seed."""
    check_count("--seed", seed, 0, 2**63 - 1)
    recipe = recipe_of({"style": style} | options, lambda path: _flag(str(path[0]) if path else "style"))
    tables = {} if drawn else recipe.tables(Draws(seed))
    agents: dict[str, Any] = (
        {"generate": {"style": style} | options} if drawn else {name: f"{name}.csv" for name in tables}
    )
    if recipe.window_names() and not drawn:
        agents["windows"] = recipe.window_names()
    spec = {"name": recipe.title, "seed": seed, "agents": agents} | recipe.sections()
    flags = "".join(f" --set {shlex.quote(f'{key}={json.dumps(value)}')}" for key, value in options.items())
    command = f"# crowdspec generate {style}{flags} --seed {seed}{' --drawn' * drawn}\n"
    return {SPEC_FILE: command + tomli_w.dumps(spec)} | {f"{name}.csv": _csv(table) for name, table in tables.items()}


def _flag(option: str) -> str:
    return "" if option == "style" else f"--{option}" if option in ("tasks", "drivers") else f"--set {option}"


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

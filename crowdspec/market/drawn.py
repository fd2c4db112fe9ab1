"""Agents that are drawn afresh for each seed: from a recipe, or as a sample of a table's rows."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from crowdspec.base.errors import InputError, Problems, did_you_mean
from crowdspec.recipes import RECIPES
from crowdspec.recipes.base import Recipe
from crowdspec.spec.messages import KeyPath, validated
from crowdspec.tables.table import Table


def recipe_of(options: dict[str, Any], place: Callable[[KeyPath], str]) -> Recipe:
    """`place` words one of the options' keys for the user."""
    style, problems = str(options.get("style", "")), Problems()
    if style not in RECIPES:
        raise InputError.at(place(("style",)), f"there is no style {style!r}. {did_you_mean(style, RECIPES)}")
    recipe = validated(RECIPES[style], options, (), place, problems)
    problems.raise_if_any()
    assert recipe is not None
    return recipe


def sampled(table: Table, size: int, seed: int, name: str) -> Table:
    """Without replacement, in the file's order. With one seed, a smaller sample is part of a larger one."""
    if size > len(table):
        raise InputError.at(table.label, f"`sample` is {size:,}, but there are {len(table):,} rows. Ask for fewer.")
    rows = np.sort(
        np.random.default_rng([seed, zlib.crc32(f"sample of {name}".encode())]).permutation(len(table))[:size]
    )
    lines = None if table.lines is None else table.lines[rows]
    return replace(table, cells={column: cells[rows] for column, cells in table.cells.items()}, size=size, lines=lines)

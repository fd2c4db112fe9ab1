"""The page of limits says what the code enforces."""

import re

import pytest

from crowdspec.base import limits
from crowdspec.experiments import fit, grid, workers
from crowdspec.experiments.compare import MOST_DAYS
from crowdspec.routing import milp
from crowdspec.tables.grid import MOST_CELLS
from tests.conftest import ROOT

OF_THE_CORE = {
    "A spec file": "SPEC_BYTES",
    "Levels of nesting": "NESTING",
    "A table, matrix or network file": "TABLE_BYTES",
    "Lines in": "TABLE_LINES",
    "Any number": "LARGEST_NUMBER",
    "Tasks, drivers or trips": "AGENTS",
    "Tasks ×": "AGENT_CELLS",
    "Pairs of a task": "DEPOT_PAIRS",
    "Pairs of a driver": "CONSTRAINT_PAIRS",
    "Pairs for which": "MODEL_PAIRS",
    "Pairs of a trip": "PAIRS_WITHIN_REACH",
    "Distinct places": "MATRIX_PLACES",
    "Bundles listed": "BUNDLES",
    "Tasks named": "BID_TASKS",
    "Tasks within reach": "TASKS_WITHIN_REACH",
    "Rounds in": "ROUNDS",
    "Partial routes": "PARTIAL_ROUTES",
}
ENFORCED = {row: getattr(limits, name) for row, name in OF_THE_CORE.items()} | {
    "Cells in a table": MOST_CELLS,
    "Bundles of one size": milp._MOST_BUNDLES,
    "Days of": MOST_DAYS,
    "Cells of a [sweep]": grid.MOST_CELLS,
    "Keys that": grid.MOST_AXES,
    "Workers": workers.MOST_WORKERS,
    "Classes in": fit._MOST_CLASSES,
}
PAGE = (ROOT / "docs/limits.md").read_text(encoding="utf-8")
STATED = {
    row: int(number.replace(",", "")) * (2**20 if unit else 1)
    for row, number, unit in re.findall(r"^\| (.*) \| ([\d,]+)( MB)? \|$", PAGE, re.M)
}


@pytest.mark.parametrize("start", ENFORCED)
def test_a_stated_limit_is_the_one_enforced(start):
    assert [number for row, number in STATED.items() if row.startswith(start)] == [ENFORCED[start]]


def test_every_limit_is_stated_and_every_stated_one_is_checked():
    assert {name for name in vars(limits) if name.isupper()} - {"TOLERANCE"} == set(OF_THE_CORE.values())
    assert len(STATED) == len(ENFORCED)

"""Another solver finds the optimum of `solve` in every mechanism's export."""

import csv
import json
import re
import shutil
import subprocess

import pyscipopt
import pytest

import crowdspec
from tests.experiments.toys import store
from tests.markets import TOY

TARIFF = {"pay_per_task": 3.5, "pay_per_distance": 0.3}
SOFT = {"measure": "tasks", "per": "drivers.id", "at_most": 1, "penalty": 0.7}
# For each: the spec, its constraints, and the optimum of its export given the result and the courier's fees for all.
CASES = {
    "vcg": (store("threshold", {"kind": "vcg"}), [SOFT], lambda value, fees: fees - value),
    "first_price": (
        store("normal", {"kind": "first_price"}),
        [{"measure": "pay", "at_most": 5}],
        lambda value, fees: fees - value,
    ),
    "offers": (store("logit", {"kind": "offers"}), [], lambda value, _: value),
    "offers, budget": (store("logit", {"kind": "offers"}), [{"measure": "pay", "at_most": 7}], lambda value, _: value),
    "offers, floor": (
        store("threshold", {"kind": "offers"}),
        [{"measure": "pay", "at_least": 40}],
        lambda value, _: value,
    ),
    "assign": (store("normal", {"kind": "assign", **TARIFF}), [SOFT], lambda value, _: value),
    "posted_price": (
        store("normal", {"kind": "posted_price", "bundling": "optimized"}, drivers=0),
        [],
        lambda value, fees: fees - value,
    ),
    "grab": (store("threshold", {"kind": "grab", **TARIFF}), [], lambda value, _: value),
    "equilibrium": (store("choice", {"kind": "equilibrium", "method": "exact"}), [], lambda value, _: value),
}


def scip_optimum(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    return model.getObjVal()


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("case", CASES)
def test_scip_finds_the_same_optimum(cli, write_spec, tmp_path, case, suffix):
    spec, constraints, optimum = CASES[case]
    spec, target = write_spec(spec | {"constraints": constraints}), tmp_path / f"model.{suffix}"
    assert cli("export", spec, "--out", target).code == 0
    outcome = crowdspec.solve(spec)
    expected = optimum(outcome.objective.value, outcome.summary["savings"] + outcome.summary["platform_cost"])
    assert expected
    assert scip_optimum(target) == pytest.approx(expected, abs=1e-5)


def test_names_have_ids_and_a_table_describes_the_candidates(cli, write_spec, tmp_path):
    told = json.loads(cli("export", write_spec(TOY), "--out", tmp_path / "toy.lp", "--json").out)
    with open(told["candidates"], newline="") as file:
        rows = [(row["variable"], row["driver"], row["tasks"], float(row["value"])) for row in csv.DictReader(file)]
    assert rows == [("chosen(1,1)", "1", "1", 6), ("chosen(1,2)", "1", "2", 4), ("chosen(2,1)", "2", "1", 5)]
    assert {"chosen(1,2)", "task_once(2):", "driver_once(1):"} <= set((tmp_path / "toy.lp").read_text().split())


@pytest.mark.parametrize(
    ("program", "arguments", "pattern"),
    [
        ("cbc", ["solve", "quit"], r"Objective value: +(\S+)"),
        ("glpsol", ["--freemps", "-o", "/dev/stdout"], r"Objective: +\S+ = (\S+)"),
    ],
)
def test_cbc_and_glpk_solve_the_negated_mps_and_the_plain_one_warns(
    cli, write_spec, tmp_path, program, arguments, pattern
):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    spec, target = write_spec(TOY), tmp_path / "toy.mps"
    assert "--minimise" in cli("export", spec, "--out", target).err
    assert cli("export", spec, "--out", target, "--minimise").err == ""
    printed = subprocess.run([program, target, *arguments], capture_output=True, text=True, check=True).stdout
    assert float(re.search(pattern, printed)[1]) == -9

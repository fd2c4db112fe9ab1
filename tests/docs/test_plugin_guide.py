"""Follows docs/plugins.md in a folder of its own."""

import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
import types
from pathlib import Path

import numpy as np
import pytest

import crowdspec
from crowdspec import plugin
from crowdspec.registry import HOOKS
from tests.brute_force import best_packing, best_routes, columns_from, job_of
from tests.markets import bid_market, random_spec

GUIDE = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text(encoding="utf-8")
# A file is a paragraph that opens with its name, and then a block of code.
FILES = dict(re.findall(r"^`(\w+\.\w+)` [^\n]*\n\n```\w+\n(.*?)^```", GUIDE, re.MULTILINE | re.DOTALL))


@pytest.fixture
def run(tmp_path):
    """Runs a command among the guide's files, with the package visible as an editable install would make it.

    pip would fetch a build backend, and change the environment under test.
    """
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    project = tomllib.loads(FILES["pyproject.toml"])["project"]
    record = tmp_path / f"{project['name'].replace('-', '_')}-{project['version']}.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: {project['version']}\n")
    with (record / "entry_points.txt").open("w") as stream:
        for group, entries in project["entry-points"].items():
            print(f"[{group}]", *(f"{name} = {module}" for name, module in entries.items()), sep="\n", file=stream)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))

    def command(line):
        arguments, environment = [sys.executable, "-m", *shlex.split(line)], os.environ | {"PYTHONPATH": path}
        return subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True)

    return command


def test_the_commands_of_the_guide_succeed(run):
    install, *lines = re.search(r"```sh\n(.*?)```", GUIDE, re.DOTALL)[1].splitlines()
    assert install.startswith("pip install -e .")
    assert len(lines) == 4
    for line in lines:
        ran = run(line)
        assert ran.returncode == 0, ran.stdout + ran.stderr


def test_the_result_is_as_the_guide_says(run):
    result = json.loads(run("crowdspec solve market.toml --json").stdout)
    paid = [(row["driver"], row["tasks"], row["pay"]) for row in result["assignments"]]
    assert paid == [("Ada", ["a"], 7.5), ("Bo", ["b"], 6)]
    assert "Ada carries `a` for 7.5 and Bo carries `b` for 6" in GUIDE


def test_the_audit_catches_the_change_that_the_guide_suggests(run, tmp_path):
    old, new = re.search(r"replace `(.*?)` with `(.*?)`", GUIDE).groups()
    (tmp_path / "crowdspec_turns.py").write_text(FILES["crowdspec_turns.py"].replace(old, new))
    ran = run("crowdspec audit market.toml --json --markets 0")
    [truthful] = [found for found in json.loads(ran.stdout)["properties"] if found["name"] == "truthful"]
    assert (ran.returncode, truthful["claimed"], truthful["holds"]) == (1, True, False)


def test_the_model_hook_of_the_guide():
    module = types.ModuleType("one_large_bundle")
    exec(FILES["one_large_bundle.py"], vars(module))
    spec = bid_market(dict.fromkeys("abcd", 5), [("Ada", "ab", 1), ("Bo", "cd", 2), ("Bo", "c", 2)])
    carried = [
        crowdspec.solve(crowdspec.load(spec, plugins=plugins)).summary["tasks_by_crowd"] for plugins in ([], [module])
    ]
    assert carried == [4, 3]


def test_the_valuation_of_the_guide_is_priced_and_finds_the_best_packing(tmp_path):
    module = types.ModuleType("cost_plus")
    exec(FILES["cost_plus.py"], vars(module))
    spec = random_spec(3, tmp_path, tasks=5, drivers=3) | {"mechanism": {"kind": "cost_plus"}}
    job = job_of(spec, plugins=[module])
    market, values = job.market, {}
    for (driver, tasks), route in best_routes(market).items():
        values[driver, tasks] = market.tasks.outsource_cost[list(tasks)].sum() - 1.2 * max(route.dislike, 0)
    with columns_from("priced"):
        outcome = job.solve()
    assert outcome.status == "optimal"
    assert 0 < outcome.summary["savings"] == pytest.approx(best_packing(values))


@pytest.mark.parametrize("source", ["listed", "priced"])
def test_the_acceptance_model_of_the_guide_gives_the_best_offers(tmp_path, source):
    module = types.ModuleType("premium")
    exec(FILES["premium.py"], vars(module))
    spec = random_spec(3, tmp_path, tasks=5, drivers=3) | {"mechanism": {"kind": "offers"}}
    job, values = job_of(spec | {"acceptance": {"kind": "premium", "mean": 2}}, plugins=[module]), {}
    for (driver, tasks), route in best_routes(job.market).items():
        room = job.market.tasks.outsource_cost[list(tasks)].sum() - route.dislike
        premium = np.linspace(0, max(room, 0), 5000)
        values[driver, tasks] = np.max((room - premium) * (1 - np.exp(-premium / 2)))
    with columns_from(source):
        assert 0 < job.solve().objective.value == pytest.approx(best_packing(values), abs=1e-4)


def test_the_reference_has_every_hook_and_exactly_the_public_names():
    assert re.findall(r"^\| `(crowdspec_\w+)`", GUIDE, re.MULTILINE) == HOOKS
    table = GUIDE.partition("## The names in")[2].partition("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)`", first_cells)) == sorted(plugin.__all__)

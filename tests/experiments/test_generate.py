import json

import numpy as np
import pytest

import crowdspec
from crowdspec.experiments.generate import generated_files
from crowdspec.recipes import RECIPES
from crowdspec.solving import prepare


@pytest.mark.parametrize("style", RECIPES)
def test_a_generated_market_is_valid_and_every_scenario_runs(cli, tmp_path, style):
    tasks, drivers = (500, 450) if style == "equilibrium" else (12, 8)
    spec = json.loads(cli("generate", style, "--tasks", tasks, "--drivers", drivers, "--out", tmp_path, "--json").out)[
        "spec"
    ]
    ran = cli("validate", spec, "--json")
    assert json.loads(ran.out)["warnings"] == []
    assert {(row["tasks"], row["drivers"]) for row in json.loads(ran.out)["checked"]} == {(tasks, drivers)}
    rows = crowdspec.compare(spec, days=2, workers=1).to_dict()["scenarios"]
    assert [row["reason"] for row in rows] == [None] * len(rows)
    assert any(row["figures"]["crowd_share"]["mean"] > 0 for row in rows)


@pytest.mark.parametrize("style", RECIPES)
@pytest.mark.parametrize("size", [1, None])
def test_the_least_and_the_usual_size_are_valid(cli, tmp_path, style, size):
    cli("generate", style, "--out", tmp_path, *(["--tasks", size, "--drivers", size] if size else []))
    assert len(prepare(crowdspec.load(tmp_path / "spec.toml")).market.tasks) == (size or RECIPES[style]().tasks)


@pytest.mark.parametrize("style", RECIPES)
def test_the_seed_decides_the_files(style):
    first, again, other = (generated_files(style, {"tasks": 20, "drivers": 20}, seed) for seed in (1, 1, 2))
    assert first == again
    assert first["tasks.csv"] != other["tasks.csv"]


@pytest.mark.parametrize("style", sorted(RECIPES.keys() - {"equilibrium"}))
def test_a_smaller_market_is_the_start_of_a_larger_one(style):
    small, large = (generated_files(style, {"tasks": n, "drivers": m}, 0) for n, m in ((5, 4), (50, 30)))
    assert all(large[name].startswith(small[name]) for name in ("tasks.csv", "drivers.csv"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["ofers"], "Did you mean 'offers'?"),
        (["offers", "--tasks", 0], "--tasks: 0"),
        (["offers", "--drivers", 10**9], "--drivers: 1000000000"),
        (["offers", "--seed", -1], "--seed: -1"),
    ],
)
def test_bad_arguments_are_refused(cli, tmp_path, arguments, words):
    ran = cli("generate", *arguments, "--out", tmp_path)
    assert ran.code == 2
    assert words in ran.err


def test_the_starter_validates_solves_and_compares_every_mechanism(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "crowdspec solve spec.toml" in cli("init").out
    assert json.loads(cli("validate", "spec.toml", "--json").out)["warnings"] == []
    assert crowdspec.solve("spec.toml").status == "optimal"
    rows = crowdspec.compare("spec.toml", days=2, workers=1).to_dict()["scenarios"]
    components = crowdspec.load("spec.toml").draft.registry.components["mechanism"]
    assert {row["mechanism"] for row in rows} == {k for k, entry in components.items() if entry.package == "crowdspec"}
    assert all(row["figures"]["savings"]["mean"] > 0 for row in rows)


@pytest.mark.parametrize("command", [["init"], ["generate", "offers", "--out"]])
def test_nothing_is_written_where_one_file_is_in_the_way(cli, tmp_path, command):
    (tmp_path / "drivers.csv").write_text("mine")
    ran = cli(*command, tmp_path)
    assert (ran.code, "will not be overwritten" in ran.err) == (2, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"drivers.csv": "mine"}


@pytest.mark.parametrize("style", RECIPES)
def test_a_drawn_spec_is_the_market_of_the_files(cli, tmp_path, style):
    for name, more in (("files", []), ("drawn", ["--drawn"])):
        cli("generate", style, "--tasks", 9, "--drivers", 5, "--seed", 4, "--out", tmp_path / name, *more)
    files, drawn = (prepare(crowdspec.load(tmp_path / name / "spec.toml")).market for name in ("files", "drawn"))
    assert drawn.places.values.tolist() == files.places.values.tolist()
    np.testing.assert_array_equal(drawn.tasks.outsource_cost, files.tasks.outsource_cost)


def test_a_recipes_options_are_set_like_a_specs(cli, tmp_path):
    cli("generate", "offers", "--tasks", 10, "--set", "ratio=0.3", "--set", "classes=two", "--out", tmp_path)
    spec = crowdspec.load(tmp_path / "spec.toml", settings={"mechanism.min_probability": 0.5})
    assignments = crowdspec.solve(spec).assignments
    assert (len(prepare(spec).market.drivers), set(assignments["class"])) == (3, {"two"})
    assert assignments.accept_probability.min() >= 0.5 - 1e-9
    assert "Did you mean 'ratio'" in cli("generate", "offers", "--set", "rato=1", "--out", tmp_path / "other").err

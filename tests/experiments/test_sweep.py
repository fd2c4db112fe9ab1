import csv
import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import crowdspec
from crowdspec.experiments.grid import parse_axes
from crowdspec.outcome.rows import as_json
from tests.experiments import toys
from tests.experiments.toys import TASKS, solves, store, toy_spec

GREEDY = store("normal", {"kind": "greedy"}, seed=7, scenarios={"few": {"bundles": {"max_tasks": 1}}, "many": {}})


@pytest.fixture
def sweep_toy(write_spec, tmp_path):
    """Sweeps the toy's pay, and gives the result with the pays that were solved."""

    def run(pays, tasks=TASKS, sections=(), **options):
        for path in tmp_path.glob("*.solve"):
            path.unlink()
        spec = write_spec(toy_spec(log=str(tmp_path)) | dict(sections), tasks=tasks)
        swept = crowdspec.sweep(
            spec, {"mechanism.pay": pays}, out=tmp_path / "out", plugins=[toys], workers=1, **options
        )
        return swept, [pay for pay, _ in solves(tmp_path)]

    return run


def test_each_cell_is_the_solve_with_its_settings_and_seed():
    over = {"scenario": ["many", "few"], "acceptance.sd": np.array([0.5, 0.1, 0.3])}
    swept = crowdspec.sweep(GREEDY, over, seeds=2, workers=1)
    assert swept.sizes == {"scenario": 2, "acceptance.sd": 3, "seed": 2}
    for scenario in over["scenario"]:
        for sd in over["acceptance.sd"]:
            for seed in (7, 8):
                spec = crowdspec.load(GREEDY, scenario=scenario, settings={"acceptance.sd": sd, "seed": seed})
                outcome, cell = (
                    crowdspec.solve(spec),
                    swept.sel({"scenario": scenario, "acceptance.sd": sd, "seed": seed}),
                )
                assert {name: as_json(cell[name].item()) for name in outcome.summary} == outcome.summary
                assert (float(cell["objective"]), cell["status"].item()) == (outcome.objective.value, outcome.status)


def test_with_days_a_cell_has_the_means_of_a_comparison():
    swept = crowdspec.sweep(GREEDY, {"scenario": ["few", "many"]}, days=4, workers=1)
    for row in crowdspec.compare(GREEDY, days=4, workers=1).to_dict()["scenarios"]:
        cell = swept.sel(scenario=row["scenario"], seed=7)
        assert {name: as_json(cell[name].item()) for name in row["figures"]} == {
            n: f["mean"] for n, f in row["figures"].items()
        }


def test_failed_cells_are_recorded_and_the_files_hold_the_dataset(write_spec, tmp_path):
    over = {"mechanism.fault": ["raises", "none", "infeasible", "=né\0"], "agents.tasks": ["gone.csv", "tasks.csv"]}
    swept = crowdspec.sweep(write_spec(toy_spec(), tasks=TASKS), over, out=tmp_path / "out", plugins=[toys], workers=1)
    assert swept["status"].values[:, 1, 0].tolist() == ["failed", "feasible", "no_solution", "refused"]
    assert "there is no file 'gone.csv'" in swept["reason"].values[1, 0, 0]
    assert swept["platform_cost"].count() == 1
    with xr.open_dataset(tmp_path / "out" / "sweep.nc") as saved:
        xr.testing.assert_identical(saved, swept)
        assert (saved.attrs["format"], saved.attrs["version"]) == ("crowdspec sweep", 1)
    rows = list(csv.DictReader((tmp_path / "out" / "sweep.csv").open(encoding="utf-8-sig")))
    assert [row["platform_cost"] for row in rows] == ["", "", "", "21.0", "", "", "", ""]
    assert rows[-1]["mechanism.fault"].startswith("'=né")


def test_a_second_run_solves_only_what_is_new(sweep_toy):
    assert sweep_toy([1, 2])[1] == [1, 2]
    swept, solved = sweep_toy([3, 2, 1], sections={"name": "renamed", "scenarios": {"unused": {}}})
    assert (solved, swept.attrs["resumed"]) == ([3], 2)
    assert swept["crowd_pay"].values.ravel().tolist() == [3, 2, 1]


@pytest.mark.parametrize(
    ("change", "words", "cost"),
    [
        ({"tasks": TASKS.replace(",20", ",30")}, "file tasks.csv changed", 31),
        ({"sections": {"bundles": {"max_tasks": 1}}}, "the spec changed", 21),
        ({"days": 2}, "the days changed", 21),
    ],
)
def test_a_change_is_noticed_and_undoing_it_costs_nothing(sweep_toy, change, words, cost):
    sweep_toy([1, 2])
    swept, solved = sweep_toy([1, 2], **change)
    assert (solved, swept["platform_cost"].values[0, 0]) == ([1, 2], cost)
    assert words in swept.attrs["warnings"]
    assert sweep_toy([1, 2])[1] == []


def test_a_damaged_line_of_the_journal_loses_only_its_own_cell(sweep_toy, tmp_path):
    sweep_toy([1, 2, 3])
    journal = tmp_path / "out" / "sweep-journal.jsonl"
    journal.write_text(journal.read_text().replace('"crowd_pay": 1.0', '"crowd_pay": 9.0')[:-40])
    swept, solved = sweep_toy([1, 2, 3])
    assert (solved, swept["crowd_pay"].values.ravel().tolist()) == ([1, 3], [1, 2, 3])
    assert sweep_toy([1, 2, 3])[1] == []


def test_another_file_with_the_journals_name_is_left_alone(sweep_toy, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "sweep-journal.jsonl").write_text("mine")
    with pytest.raises(crowdspec.InputError, match="is not a journal"):
        sweep_toy([1])
    assert (tmp_path / "out" / "sweep-journal.jsonl").read_text() == "mine"


def test_a_table_is_never_overwritten(write_spec, tmp_path):
    with pytest.raises(crowdspec.InputError, match="is an input"):
        crowdspec.sweep(
            write_spec(toy_spec(), sweep=TASKS), {"agents.tasks": ["sweep.csv"]}, out=tmp_path, plugins=[toys]
        )
    assert (tmp_path / "sweep.csv").read_text() == TASKS


def test_values_are_split_outside_brackets_and_quotes():
    axes = parse_axes(['a.b=1, 2.5,true,word,"x,y",[1,2],{kind="vcg",max_bids=2}', "scenario=2024,fast"])
    assert axes["a.b"] == [1, 2.5, True, "word", "x,y", [1, 2], {"kind": "vcg", "max_bids": 2}]
    assert axes["scenario"] == ["2024", "fast"]


@given(
    st.sampled_from(["seed", "name", "scenario", "bundles.max_tasks", "a[0]"]),
    st.text("019,.=[]{}'\"-enaif \\", max_size=9),
)
def test_any_axis_gives_a_result_or_a_clear_error(key, values):
    try:
        swept = crowdspec.sweep(
            store("normal", {"kind": "greedy"}, tasks=1), parse_axes([f"{key}={values}"]), workers=1
        )
    except crowdspec.InputError as error:
        told = str(error)
    else:
        told = " ".join(swept["reason"].values.ravel())
        assert swept["platform_cost"].count() > 0
    assert "Error:" not in told


def test_the_command_prints_a_table_or_json_and_resumes(cli, write_spec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ("sweep", write_spec(GREEDY), "--over", "bundles.max_tasks=1,2,0", "--seeds", 3, "--workers", 1)
    ran = cli(*words)
    assert ran.code == 0
    assert "3 cells did not run" in ran.out
    document = json.loads(cli(*words, "--json").out)
    assert (document["resumed"], document["axes"], len(document["cells"])) == (6, ["bundles.max_tasks", "seed"], 9)
    assert f"{np.mean([cell['platform_cost'] for cell in document['cells'][:3]]):.2f} ± " in ran.out
    assert (tmp_path / "spec-sweep" / "sweep.nc").is_file()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "--over: is missing"),
        (["--over", "seed"], "not KEY=V1,V2"),
        (["--over", "seed=1,,2"], "not KEY=V1,V2"),
        (["--over", "seed=1,1"], "lists 1 twice"),
        (["--over", "seed=1,-2"], "-2 is out of range"),
        (["--over", "seed=1", "--over", "seed=2"], "already an axis"),
        (["--over", "seed=1,2", "--seeds", 2], "one or the other"),
        (["--over", "scenario=fwe"], "Did you mean 'few'?"),
        (["--over", "bundles.max_taks=1,2"], "max_tasks"),
        (["--over", "a/b=1"], "NetCDF dimension"),
        (["--over", "name=a,b", "--set", "name=c"], "not both"),
        (["--over", "name=a,b", "--seeds", 100_000], "over the limit"),
        (["--seeds", 2, "--out", "result.nc"], "Name a folder"),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_written(cli, write_spec, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    ran = cli("sweep", write_spec(GREEDY), *arguments)
    assert (ran.code, ran.out) == (2, "")
    assert words in ran.err
    assert [path.name for path in tmp_path.iterdir()] == ["spec.toml"]

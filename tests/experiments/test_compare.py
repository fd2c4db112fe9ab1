import csv
import json
import pickle

import pytest

import crowdspec
from tests.experiments import toys
from tests.experiments.toys import ROOT, TASKS, store, toy_spec

AUCTIONS = {"plain": {"mechanism": {"kind": "greedy"}}, "one_bid": {"mechanism": {"kind": "greedy", "max_bids": 1}}}


@pytest.fixture
def compare_toys(write_spec):
    def run(days=20, workers=1, **options):
        scenarios = {name: {"mechanism": changes} for name, changes in options.items()}
        path = write_spec(toy_spec() | {"scenarios": scenarios}, tasks=TASKS)
        return crowdspec.compare(path, days=days, plugins=[toys], workers=workers)

    return run


def test_the_same_days_reveal_a_difference_far_smaller_than_the_intervals(compare_toys):
    comparison = compare_toys(dear={"pay": 1.01, "noise": 5}, cheap={"pay": 1, "noise": 5})
    document = comparison.to_dict()
    cost = document["scenarios"][0]["figures"]["platform_cost"]
    gap = next(row for row in document["differences"] if row["figure"] == "platform_cost")
    assert cost["high"] - cost["low"] > 0.5
    assert (gap["first"], gap["mean"], gap["within_noise"]) == ("dear", pytest.approx(0.01), False)
    assert comparison.cheapest == "cheap"
    assert "0.01 less than dear, which is more than noise" in str(comparison)


def test_equal_means_are_within_noise_and_equal_days_are_a_tie(compare_toys):
    assert "is within noise. More days" in str(compare_toys(steady={"pay": 3}, wild={"pay": 1, "noise": 4}))
    assert "ties with second on every day" in str(compare_toys(first={"noise": 1}, second={"noise": 1}))


def test_a_scenario_that_cannot_run_is_shown_with_its_reason(compare_toys):
    comparison = compare_toys(
        fine={}, broken={"fault": "raises"}, stuck={"fault": "infeasible"}, refused={"kind": "equilibrium"}
    )
    rows = comparison.to_dict()["scenarios"]
    assert [row["status"] for row in rows] == ["feasible", "failed", "no_solution", "refused"]
    assert "broken did not run (failed): ZeroDivisionError: on purpose" in str(comparison)
    assert "equilibrium cannot use 'threshold'" in rows[3]["reason"]


def test_a_comparison_in_which_nothing_runs_is_an_error(compare_toys):
    with pytest.raises(crowdspec.NoSolutionError, match="nothing fits"):
        compare_toys(stuck={"fault": "infeasible"})
    with pytest.raises(crowdspec.InputError, match="on purpose"):
        compare_toys(stuck={"fault": "infeasible"}, broken={"fault": "raises"})


def test_a_guarantee_is_listed_only_if_it_held_on_every_day(compare_toys):
    guarantees = [compare_toys(days, only={}).to_dict()["scenarios"][0]["guarantees"] for days in (3, 4)]
    assert guarantees == [["nonnegative_pay", "truthful"], ["nonnegative_pay"]]


def test_two_workers_give_the_result_of_one(compare_toys, capfd):
    options = {"wild": {"noise": 4}, "loud": {"noise": 3, "fault": "prints"}}
    two = compare_toys(5, 2, **options).to_dict()
    assert capfd.readouterr().out == ""
    one = compare_toys(5, 1, **options).to_dict()
    for row in (*one["scenarios"], *two["scenarios"]):
        assert row.pop("seconds") >= 0
    assert one == two


def test_scenarios_with_other_tasks_or_other_drivers_are_said_to_be_unlike():
    scenarios = {
        "usual": {},
        "fewer": {"agents": {"tasks": store(tasks=2)["agents"]["tasks"]}},
        "certain": {"acceptance": toys.ACCEPTANCE["threshold"]},
    }
    comparison = crowdspec.compare(store("normal", {"kind": "greedy"}, scenarios=scenarios), days=2, workers=1)
    assert any("not like for like" in warning for warning in comparison.warnings)
    assert "Drivers behave differently in certain (threshold)" in str(comparison)


def test_a_loaded_spec_keeps_its_settings_and_a_comparison_pickles():
    spec = crowdspec.load(store(scenarios=AUCTIONS), scenario="plain", settings={"bundles.max_tasks": 1})
    comparison = pickle.loads(pickle.dumps(crowdspec.compare(spec, days=3, workers=1)))
    days = comparison.to_xarray()
    assert days.sizes == {"scenario": 2, "day": 3}
    assert (days["tasks_by_crowd"] == days["drivers_used"]).all()


def test_the_command_writes_what_it_prints(cli, write_spec, tmp_path):
    spec = write_spec(store(scenarios=AUCTIONS | {"=third": AUCTIONS["plain"]}))
    options = ("--days", 3, "--workers", 1, "--json", "--out", tmp_path / "out")
    ran = cli("compare", spec, "one_bid", "--scenario", "=third", *options)
    document = json.loads(ran.out)
    assert [row["scenario"] for row in document["scenarios"]] == ["one_bid", "=third"]
    assert json.loads((tmp_path / "out" / "comparison.json").read_text()) == document
    table, days = (list(csv.DictReader((tmp_path / "out" / f"{n}.csv").open())) for n in ("comparison", "days"))
    assert table[1]["scenario"] == "'=third"
    mean = sum(float(day["platform_cost"]) for day in days if day["scenario"] == "one_bid") / 3
    assert float(table[0]["platform_cost"]) == pytest.approx(mean)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["plian"], "Did you mean 'plain'?"),
        (["--days", 1], "days: 1 is out of range"),
        (["--workers", 0], "workers: 0 is out of range"),
        (["--set", "bundles.max_taks=1"], "max_tasks"),
        (["--report", "spec.toml"], "is an input of this run"),
        (["--scheduler", ""], "the address is empty"),
    ],
)
def test_bad_arguments_are_refused(cli, write_spec, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    ran = cli("compare", write_spec(store(scenarios=AUCTIONS)), *arguments)
    assert (ran.code, ran.out, ran.err.count("error:")) == (2, "", 1)
    assert words in ran.err


def test_the_example_sets_six_mechanisms_side_by_side(cli):
    ran = cli("compare", ROOT / "specs" / "compare.toml", "--days", 2, "--workers", 1, "--json")
    rows = json.loads(ran.out)["scenarios"]
    assert len({row["mechanism"] for row in rows}) == 6
    assert all(row["figures"]["savings"]["mean"] > 0 for row in rows)

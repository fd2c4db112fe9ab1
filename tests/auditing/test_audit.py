"""The audit as a user meets it."""

import json

import pytest

import crowdspec
from crowdspec.auditing import budget
from tests.auditing.broken import PLUGINS, TOY

GREEDY = TOY | {"mechanism": {"kind": "greedy"}}


def test_greedy_gains_three_on_the_toy_and_solve_reproduces_it(cli, write_spec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = cli("audit", write_spec(GREEDY), "--json", "--markets", 2, "--lies", 20, "--out", "found")
    found = {entry["name"]: entry for entry in json.loads(ran.out)["properties"]}
    assert ran.code == 0
    assert (found["truthful"]["claimed"], found["truthful"]["holds"]) == (False, False)
    assert found["truthful"]["counterexample"]["amount"] == found["truthful"]["own_amount"] == 3
    unclaimed = ("truthful", "collusion_proof", "false_name_proof")
    assert all(entry["claimed"] and entry["holds"] for name, entry in found.items() if name not in unclaimed)
    lie = json.loads(cli("solve", "found/truthful.toml", "--scenario", "lie", "--json").out)
    assert [(row["tasks"], row["pay"]) for row in lie["assignments"]] == [(["2"], 8), (["1"], 5)]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["found", "spec.toml"]


def test_the_report_tells_the_lie_in_words_and_claims_no_proof(cli, write_spec):
    text = " ".join(cli("audit", write_spec(GREEDY), "--markets", 0, "--lies", 5).out.split())
    assert "truthful not claimed VIOLATED on this market" in text
    assert "Driver 1 withholds its bid for task 1" in text
    assert "a gain of 3." in text
    assert "nonnegative_pay claimed held in 1 trial (1 on this market)" in text
    assert "A search is not a proof" in text


def test_exit_code_is_one_when_a_claim_breaks(cli, write_spec, monkeypatch):
    monkeypatch.setattr("crowdspec.mechanisms.auction.greedy.Greedy.gain_bound", lambda *_: 0.0)
    ran = cli("audit", write_spec(GREEDY), "--markets", 0, "--lies", 5)
    assert ran.code == 1
    assert "FAILED: the claim of bounded_gain is broken." in ran.out


@pytest.mark.parametrize("option", ["--lies=-1", "--markets=-1", "--seed=-1", "--time-limit=0", "--time-limit=nan"])
def test_a_bad_budget_is_refused(cli, write_spec, option):
    ran = cli("audit", write_spec(GREEDY), option)
    assert ran.code == 2
    assert "does not fit" in ran.err


def test_a_counterexample_is_never_written_over_the_spec(cli, write_spec, tmp_path):
    spec = write_spec(GREEDY).rename(tmp_path / "truthful.toml")
    before = spec.read_text()
    assert cli("audit", spec, "--out", tmp_path).code == 2
    assert spec.read_text() == before


def test_a_claim_is_judged_on_each_market():
    """Some generated markets have fares below the fees, where no balance is claimed, and none is found."""
    spec = crowdspec.load(TOY | {"mechanism": {"kind": "plain_vcg"}}, plugins=PLUGINS)
    covered = crowdspec.audit(spec, lies=0, markets=20, time_limit=None)
    assert covered["budget_balanced"].holds
    assert 1 < covered["budget_balanced"].trials < covered["nonnegative_pay"].trials
    short = crowdspec.audit(spec.changed({"agents.tasks[1].fare": 1}), lies=0, markets=3, time_limit=None)
    assert (short["budget_balanced"].claimed, short["budget_balanced"].holds, short.passed) == (False, False, True)


def test_vcg_under_max_bids_is_caught_without_failing():
    report = crowdspec.audit(TOY | {"mechanism": {"kind": "vcg", "max_bids": 1}}, lies=4, markets=0, time_limit=None)
    assert (report["truthful"].holds, report.passed) == (False, True)


def test_the_seed_alone_decides_the_report():
    spec = crowdspec.load(TOY | {"mechanism": {"kind": "loose_gap"}}, plugins=PLUGINS)
    first, again, other = (crowdspec.audit(spec, lies=0, markets=8, seed=seed, time_limit=None) for seed in (1, 1, 2))
    assert first.to_json() == again.to_json()
    assert first.properties != other.properties
    assert not first.cut_short


def test_a_search_that_time_ends_says_so(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(budget.TimeBudget, "_elapsed", lambda _: next(ticks))
    report = crowdspec.audit(GREEDY, markets=1000, time_limit=100)
    assert report.cut_short
    assert report.generated_markets < 100
    assert "A time limit cut the search short" in str(report)


def test_a_larger_market_from_files_is_shrunk_to_a_spec_that_needs_none_of_them(cli, write_spec, tmp_path):
    tasks = "".join(f"t{n},{n % 5},{n % 3},{n * 3 % 7},{n * 2 % 5},{9 + n % 4}.25\n" for n in range(8))
    drivers = "".join(f"d{n},{n},0,{7 - n},4\n" for n in range(7))
    market = {"agents": {"tasks": "tasks.csv", "drivers": "drivers.csv"}, "bundles": {"max_tasks": 2}}
    spec = write_spec(
        market
        | {
            "acceptance": {"kind": "normal", "value_of_time": 50, "mean": 1, "sd": 0.2},
            "mechanism": {"kind": "greedy"},
        },
        tasks="id,pickup_x,pickup_y,dropoff_x,dropoff_y,fare\n" + tasks,
        drivers="id,origin_x,origin_y,destination_x,destination_y\n" + drivers,
    )
    report = crowdspec.audit(spec, lies=30, markets=0, time_limit=None)
    example = report["truthful"].counterexample
    assert not example.generated
    assert example.drivers <= 3
    assert example.tasks <= 4
    [saved] = report.save(tmp_path / "elsewhere")
    ran = cli("solve", saved, "--scenario", "lie")
    assert ran.code == 0
    assert "is ignored" not in ran.err


def test_a_lie_in_the_two_sided_market_is_saved_with_every_private_cost():
    agents = {
        "tasks": [{"id": "t", "pickup": [0, 0], "dropoff": [3, 4], "outsource_cost": 20, "count": 2}],
        "drivers": [{"id": "d", "origin": [0, 0], "destination": [3, 0], "count": 2}],
    }
    choice = {"kind": "choice", "value_of_time": 60, "shipper_sensitivity": 1, "driver_sensitivity": 1}
    spec = {"agents": agents, "bundles": {"max_tasks": 1}, "acceptance": choice}
    report = crowdspec.audit(
        spec | {"mechanism": {"kind": "equilibrium", "method": "exact"}}, lies=8, markets=0, time_limit=None
    )
    saved = report["truthful"].counterexample.spec
    truth, lie = (crowdspec.solve(crowdspec.load(saved, scenario=name)).to_dict() for name in (None, "lie"))
    assert saved["mechanism"]["shipper_bids"]
    assert truth["summary"] != lie["summary"]

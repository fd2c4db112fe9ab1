import json
import subprocess
import sys

import numpy as np
import pytest

import crowdspec
from crowdspec.plugin import Packed, Run, pack
from crowdspec_core_pricing import generation


def pay(outcome):
    return {row["driver"]: row["pay"] for row in outcome.to_dict()["assignments"]}


def test_the_winners_share_the_cut_that_a_loser_forces(undercut):
    outcome = crowdspec.solve(undercut)
    assert pay(outcome) == pytest.approx({"Ada": 6, "Bo": 8}, abs=1e-12)
    assert outcome.assignments["vcg_pay"].tolist() == [9, 11]
    assert (outcome.details["vcg_pay"], outcome.details["blocking_coalitions"]) == (20, 1)
    assert set(outcome.guarantees) == {"individually_rational", "budget_balanced", "nonnegative_pay", "in_core"}


def test_it_is_not_truthful(undercut):
    undercut["agents"]["bids"][0]["amount"] = 7
    assert pay(crowdspec.solve(undercut))["Ada"] == pytest.approx(8)


@pytest.mark.parametrize(
    ("bids", "expected"),
    [
        pytest.param([("Ada", "a", 30)], {}, id="no winner"),
        pytest.param([("Ada", "ab", 30)], {"Ada": 40}, id="one bidder"),
        pytest.param([("Ada", "a", 3), ("Bo", "b", 5), ("Cy", "b", 7)], {"Ada": 20, "Bo": 7}, id="vcg is in the core"),
    ],
)
def test_where_nobody_blocks_it_pays_as_vcg_does(auction, bids, expected):
    assert pay(crowdspec.solve(auction({"a": 20, "b": 20}, bids))) == pytest.approx(expected)


def test_a_tie_leaves_the_winners_their_bids(undercut):
    undercut["agents"]["bids"][2]["amount"] = 8
    assert pay(crowdspec.solve(undercut)) in ({"Ada": 3, "Bo": 5}, {"Cy": 8})


def test_separate_contests_are_settled_together(auction):
    bids = [(f"{task} {n}", [f"{task}{n}"], 3) for n in range(10) for task in "ab"]
    bids += [(f"both {n}", [f"a{n}", f"b{n}"], 7 + n / 10) for n in range(10)]
    lines = []
    outcome = crowdspec.solve(auction({tasks[0]: 20 for _, tasks, _ in bids}, bids), progress=lines.append)
    assert pay(outcome) == pytest.approx({f"{task} {n}": 3.5 + n / 20 for n in range(10) for task in "ab"})
    assert sum(line.startswith("Core payments") for line in lines) == 2


def test_the_solver_gap_does_not_loosen_the_core(undercut):
    outcome = crowdspec.solve(undercut | {"solver": {"gap": 0.9}})
    assert pay(outcome) == pytest.approx({"Ada": 6, "Bo": 8})


def test_a_run_that_is_stopped_among_the_coalitions_claims_nothing(undercut, monkeypatch):
    def out_of_time(packing, run):
        return Packed(np.empty(0, int), value=0.0, bound=40.0, proved=False)

    monkeypatch.setattr(generation, "pack", out_of_time)
    outcome = crowdspec.solve(undercut)
    assert (outcome.status, outcome.guarantees) == ("feasible", [])
    assert "no guarantee" in outcome.warnings[0]


def test_a_run_whose_time_ends_between_two_rounds_claims_nothing(undercut, monkeypatch):
    def slow_pack(packing, run):
        packed = pack(packing, run)
        monkeypatch.setattr(Run, "remaining", 0.0)
        return packed

    monkeypatch.setattr(generation, "pack", slow_pack)
    outcome = crowdspec.solve(undercut)
    assert (outcome.status, outcome.guarantees) == ("feasible", [])
    assert pay(outcome) == {"Ada": 9, "Bo": 11}


def test_a_run_with_no_time_at_all_still_pays_between_bid_and_fee(undercut):
    outcome = crowdspec.solve(undercut | {"solver": {"time_limit": 1e-9}})
    assert (outcome.status, outcome.guarantees) == ("feasible", [])
    assert outcome.assignments.eval("bid <= pay <= 40").tolist() in ([True], [True, True])


def test_a_budget_is_refused(undercut):
    with pytest.raises(crowdspec.InputError, match="would void its guarantees"):
        crowdspec.solve(undercut | {"constraints": [{"measure": "pay", "at_most": 10}]})


def test_a_service_level_drops_budget_balance(auction):
    bids = [("Ada", "a", 30), ("Bo", "a", 35)]
    outcome = crowdspec.solve(auction({"a": 20}, bids, constraints=[{"measure": "tasks", "at_least": 1}]))
    assert outcome.summary["profit"] == -15
    assert set(outcome.guarantees) == {"individually_rational", "nonnegative_pay", "in_core"}


def test_a_plugin_that_changes_the_model_binds_coalitions_and_drops_claims(undercut):
    class ChargeForBundles:
        @crowdspec.hookimpl
        def crowdspec_extend_model(self, model, candidates):
            charge = (model["chosen"] * 2 * (candidates["tasks"] - 1)).sum()
            model.add_objective(model.objective.expression - charge, sense="max", overwrite=True)

    outcome = crowdspec.solve(crowdspec.load(undercut, plugins=[ChargeForBundles()]))
    assert pay(outcome) == pytest.approx({"Ada": 7, "Bo": 9})
    assert set(outcome.guarantees) == {"individually_rational", "nonnegative_pay"}


def test_the_commands_know_the_options(undercut, tmp_path):
    def command(*arguments):
        return subprocess.run([sys.executable, "-m", "crowdspec", *arguments], capture_output=True, text=True)

    [listed] = [row for row in json.loads(command("plugins", "--json").stdout)["components"] if row["kind"] == "core"]
    assert (listed["package"], listed["options"]) == ("crowdspec-core-pricing", ["max_bids"])
    assert "max_bids" in json.loads(command("schema").stdout)["$defs"]["Core"]["properties"]
    (tmp_path / "spec.json").write_text(json.dumps(undercut))
    assert command("validate", tmp_path / "spec.json").returncode == 0
    assert "mechanism.max_bids" in command("validate", tmp_path / "spec.json", "--set", "mechanism.max_bids=0").stderr

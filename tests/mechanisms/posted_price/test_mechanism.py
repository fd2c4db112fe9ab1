import json

import pytest

from crowdspec.plugin import InputError
from tests.brute_force import job_of
from tests.conftest import ROOT
from tests.mechanisms.posted_price.markets import LOGIT, scattered, solved, spec_of

TASKS = scattered(4, fees=(15, 25))
TWO_CLASSES = LOGIT | {"classes": {"a": {"pay": 1}, "b": {"pay": 2}}}
WITH_ATTRIBUTE = LOGIT | {"classes": {"a": {"pay": 1, "attributes": {"age": 0.1}}}}
CAP = {"measure": "tasks", "at_most": 2}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (spec_of(TASKS, acceptance={"kind": "threshold"}), "Set value_of_time or cost_per_distance"),
        (spec_of(TASKS, acceptance=LOGIT | {"cost_per_distance": 0}), "Set value_of_time or cost_per_distance"),
        (spec_of(TASKS, acceptance=TWO_CLASSES), "the crowd is anonymous"),
        (spec_of(TASKS, acceptance=WITH_ATTRIBUTE), "no column 'age'"),
        (spec_of([[1, 1]]), "the courier's fee is unknown"),
        (spec_of(TASKS, max_pay_factor=0.5), r"max_pay_factor \(0.5\) is below"),
        (spec_of(TASKS, fallback_factor=0.5), r"fallback_factor \(0.5\) is below"),
        (spec_of(TASKS, increase="best"), "mechanism.increase.*'best'.*\"optimal\""),
        (spec_of(TASKS, increase=-0.1), "mechanism.increase.*-0.1"),
        (spec_of(TASKS, rounds=0), "mechanism.rounds"),
        (spec_of(TASKS) | {"constraints": [CAP]}, 'bundling = "optimized"'),
        (spec_of(TASKS, bundling="optimized") | {"constraints": [CAP | {"drivers": {"class": "a"}}]}, "anyone may"),
    ],
)
def test_what_makes_no_sense_is_refused_with_the_reason(spec, message):
    with pytest.raises(InputError, match=message):
        solved(spec)


def test_an_unreachable_task_needs_a_fee_of_its_own(write_spec):
    spec = spec_of([{"dropoff": "b"}], agents={"depots": [{"id": "depot", "location": "a"}]}, fallback_factor=6)
    spec["travel"] = {"kind": "matrix", "distances": "roads.csv"}
    with pytest.raises(InputError, match="cannot price task t0"):
        solved(write_spec(spec, roads=",a,b\na,0,\nb,1,0\n"))
    spec["agents"]["tasks"][0]["outsource_cost"] = 7
    result = solved(write_spec(spec))
    assert result["objective"]["value"] == 7
    assert "cannot be reached" in result["unassigned"][0]["reason"]


def test_greedy_bundles_have_no_model_to_export():
    job = job_of(spec_of(TASKS))
    with pytest.raises(InputError, match='"optimized"'):
        job.spec.mechanism.model(job.market, job.run)


@pytest.mark.parametrize(
    ("options", "ignored"), [({"increase": 0.1}, "mechanism.increase"), ({"fallback_factor": 6}, "outsource_cost")]
)
def test_an_ignored_input_is_warned_of(options, ignored):
    [warning] = solved(spec_of(TASKS, **options))["warnings"]
    assert ignored in warning
    assert "is ignored" in warning


@pytest.mark.parametrize(
    ("options", "unclaimed"),
    [
        ({}, set()),
        ({"rounds": 3}, {"budget_balanced"}),
        ({"rounds": 3, "increase": "optimal"}, set()),
        ({"fallback_factor": 6}, {"budget_balanced"}),
    ],
)
def test_budget_balance_is_claimed_only_where_no_price_can_pass_the_fee(options, unclaimed):
    result = solved(spec_of(TASKS, rules={"max_tasks": 2}, **options))
    assert {claim["name"] for claim in result["guarantees"] if not claim["claimed"]} == {"truthful", *unclaimed}
    if "budget_balanced" not in unclaimed:
        assert all(max(row["prices"]) <= row["courier_fee"] for row in result["assignments"])


def test_the_example_prints_and_saves_each_rounds_price(cli, tmp_path):
    ran = cli("solve", ROOT / "specs" / "posted-prices.toml", "--out", tmp_path)
    assert (ran.code, "Warning" in ran.err) == (0, False)
    rows = json.loads((tmp_path / "result.json").read_text())["assignments"]
    assert {row["depot"] for row in rows} == {"north", "south"}
    assert all(len(row["prices"]) == 4 and row["prices"] == sorted(row["prices"]) for row in rows)
    assert "prices" in (tmp_path / "assignments.csv").read_text()

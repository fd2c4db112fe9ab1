"""Simulated days against exact values, and the table of pairings against the mechanisms."""

import re

import numpy as np
import pytest

import crowdspec
from crowdspec.solving import prepare
from tests.experiments.toys import ACCEPTANCE, ROOT, store

TARIFF = {"pay_per_task": 2.5, "pay_per_distance": 0.2}
PLANNERS = {
    "offers": ({"kind": "offers"}, 4),
    "assign": ({"kind": "assign", **TARIFF}, 4),
    "assign with a bonus": ({"kind": "assign", "pay_per_task": 1, "bonus": True}, 4),
    "posted_price": ({"kind": "posted_price", "rounds": 3, "opening": "base", "increase": 0.15}, 0),
}


@pytest.mark.parametrize("acceptance", ["normal", "logit"])
@pytest.mark.parametrize("planner", PLANNERS)
def test_simulated_means_agree_with_the_exact_expected_values(planner, acceptance):
    mechanism, drivers = PLANNERS[planner]
    spec = store(acceptance, mechanism, drivers=drivers)
    exact, days = crowdspec.solve(spec).summary, crowdspec.compare(spec, days=1500, workers=1).to_xarray()
    for name in ("platform_cost", "crowd_pay", "profit", "tasks_by_crowd", "drivers_used"):
        error = float(days[name].std()) / np.sqrt(1500)
        assert 0 < error < 0.03 * max(1, abs(exact[name]))
        assert float(days[name].mean()) == pytest.approx(exact[name], abs=4 * error)


def test_an_auctions_day_is_its_solve_with_that_days_bids():
    spec = store("normal", {"kind": "greedy"})
    days = crowdspec.compare(spec, days=4, workers=1).to_xarray().sel(scenario="greedy")
    for day in range(4):
        job = prepare(crowdspec.load(spec))
        won = job.spec.mechanism.solve(job.market.replace(day=day), job.run)
        assert float(days["crowd_pay"][day]) == pytest.approx(won.pay.sum())
        assert float(days["driver_surplus"][day]) == pytest.approx(won.pay.sum() - np.sum(won.columns["bid"]))
    assert len(set(days["crowd_pay"].values)) == 4


def test_one_driver_and_one_task_give_the_figures_worked_by_hand():
    # The detour is 6 minutes and costs 3. A lone bidder is paid the courier's fee of 8.
    spec = store("threshold", {"kind": "vcg"})
    spec["agents"]["tasks"] = [{"id": "t", "dropoff": [3, 0], "outsource_cost": 8}]
    spec["agents"]["drivers"] = [{"id": "d", "origin": [0, 0], "destination": [0, 0]}]
    [row] = crowdspec.compare(spec, workers=1).to_dict()["scenarios"]
    wanted = {"platform_cost": 8, "savings": 0, "driver_surplus": 5, "pay_per_detour_hour": 80, "crowd_share": 1}
    for name, value in wanted.items():
        assert row["figures"][name] == pytest.approx(dict.fromkeys(("mean", "low", "high"), value))


def documented_pairings():
    text = (ROOT / "docs" / "choosing.md").read_text("utf-8").partition("## Pairings")[2].partition("|\n\n")[0]
    header, _, *rows = [re.split(r"\s*\|\s*", line.strip("| ")) for line in text.splitlines() if line.startswith("|")]
    return {
        (row[0].strip("`"), model.strip("`")): not cell.startswith("refused")
        for row in rows
        for model, cell in zip(header[1:], row[1:], strict=True)
    }


def test_the_table_of_pairings_has_every_built_in():
    registry = crowdspec.load(store("normal", {"kind": "vcg"})).draft.registry
    own = {
        role: [kind for kind, entry in registry.components[role].items() if entry.package == "crowdspec"]
        for role in ("mechanism", "acceptance")
    }
    assert set(documented_pairings()) == {(kind, model) for kind in own["mechanism"] for model in own["acceptance"]}


@pytest.mark.parametrize("acceptance", ACCEPTANCE)
def test_each_pairing_runs_or_is_refused_as_the_manual_says(acceptance):
    runs = {kind: works for (kind, model), works in documented_pairings().items() if model == acceptance}
    scenarios = {kind: {"mechanism": {"kind": kind} | (TARIFF if kind in ("assign", "grab") else {})} for kind in runs}
    for row in crowdspec.compare(store(acceptance, scenarios=scenarios), days=5, workers=1).to_dict()["scenarios"]:
        if runs[row["scenario"]]:
            assert row["reason"] is None
            assert row["figures"]["crowd_share"]["mean"] > 0
            assert row["figures"]["driver_surplus"]["mean"] >= -1e-9
        else:
            assert row["status"] == "refused"
            assert acceptance in row["reason"]


TWO_CLASSES = ACCEPTANCE["logit"] | {"classes": {"a": {"pay": 1}, "b": {"pay": 2}}}


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (store("normal", {"kind": "assign", "objective": "drivers", **TARIFF}), "any driver may refuse"),
        (
            store("logit", {"kind": "posted_price"}) | {"acceptance": ACCEPTANCE["logit"] | {"value_of_time": 0}},
            "rates are 0",
        ),
        (store("logit", {"kind": "posted_price"}, drivers=0) | {"acceptance": TWO_CLASSES}, "anonymous"),
    ],
)
def test_the_manuals_other_refusals_are_made(spec, words):
    with pytest.raises(crowdspec.InputError, match=words):
        crowdspec.compare(spec)

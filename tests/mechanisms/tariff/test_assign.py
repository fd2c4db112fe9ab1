"""`assign` against every route and every allocation, on markets that use the whole language."""

import re

import pytest

from crowdspec.base.errors import InputError, NoSolutionError
from crowdspec.testing import assert_claims
from tests.brute_force import best_packing, job_of, packings
from tests.mechanisms.tariff.tariff_markets import (
    assert_optimal,
    offers,
    one_trip,
    result_of,
    tariff_spec,
    without_crowd,
)

NORMAL = {"kind": "normal", "mean": 1.2, "sd": 0.4}


@pytest.mark.parametrize("seed", range(48))
def test_the_profit_is_the_greatest_possible(seed, tmp_path):
    sizes = {"max_tasks": 1 + seed % 3, "tasks": 4 if seed % 3 == 2 else 6, "drivers": 3}
    job = job_of(tariff_spec(seed, tmp_path, mechanism={"bonus": seed % 2 == 0}, **sizes))
    known, result = offers(job), job.solve().to_dict()
    assert_optimal(result, without_crowd(job) + best_packing({key: gain for key, (_, gain) in known.items()}))
    for row in result["assignments"]:
        pay, _ = known[int(row["driver"][1:]), tuple(sorted(int(task[1:]) for task in row["tasks"]))]
        assert row["pay"] == pytest.approx(pay) == row["base_pay"] + row["bonus"]
        assert row["pay"] >= row["cost"] - 1e-9


@pytest.mark.parametrize("seed", range(36))
def test_the_fleet_is_the_smallest_possible(seed, tmp_path):
    mechanism = {"objective": "drivers", "bonus": seed % 2 == 0}
    spec = tariff_spec(seed, tmp_path, mechanism=mechanism, max_tasks=1 + seed % 3, tasks=4, drivers=4)
    if seed % 4 == 0:
        spec["constraints"] = [{"measure": "tasks", "at_most": 4}]
    job = job_of(spec)
    fleets = [len(chosen) for chosen in packings(offers(job)) if sum(len(tasks) for _, tasks in chosen) == 4]
    if fleets:
        assert_optimal(job.solve().to_dict(), min(fleets))
    else:
        with pytest.raises(NoSolutionError, match="every task"):
            job.solve()


@pytest.mark.parametrize("seed", range(20))
def test_shortcuts_agree_with_the_model_under_uncertainty_and_cancellation(seed, tmp_path):
    mechanism = {"bonus": seed % 4 < 2, "cancellation": seed % 3 == 0}
    spec = tariff_spec(seed, tmp_path, mechanism=mechanism, max_tasks=1 + seed % 2, tasks=6, any_signs=seed % 3 == 1)
    if seed % 3 == 2:
        spec["acceptance"] = NORMAL
    if seed % 3 == 0:
        spec["bundles"]["max_tasks"] = 1
        for task in spec["agents"]["tasks"]:
            task |= {"pickup_deadline": 2, "cancel_probability": 0.3}
    modelled = result_of(spec | {"constraints": [{"measure": "tasks", "at_most": 99}]})
    assert_optimal(result_of(spec), modelled["objective"]["value"])


def test_the_bonus_under_uncertainty_has_the_best_expected_profit():
    from scipy.stats import norm

    result = result_of(one_trip(bonus=True) | {"acceptance": NORMAL | {"mean": 2.0}})
    best = max(norm.cdf(pay / 1000, 4, 0.8) * (12 - pay / 1000) for pay in range(3000, 8000, 5))
    assert_optimal(result, best, 1e-4)
    assert result["assignments"][0]["bonus"] > 0


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"driver": {"max_detour_time": 5}}, "no driver can reach"),
        ({"pay_per_task": 1}, "no driver is willing"),
        ({"pay_per_task": 13}, "costs more than the courier"),
    ],
)
def test_an_unassigned_task_is_told_why(changes, reason):
    [row] = result_of(one_trip(**changes))["unassigned"]
    assert reason in row["reason"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"driver": {"max_detour_time": 5}}, "no driver can reach task p"),
        ({"pay_per_task": 1}, "no driver is willing to take task p"),
        ({"task": {"count": 3}, "driver": {"max_tasks": 2}}, "at most 2 of the 3 tasks"),
        (
            {"task": {"count": 3}, "driver": {"capacity": 2, "max_detour_time": 25}},
            "serves 2 of the 3, and leaves out task p#",
        ),
    ],
)
def test_a_fleet_that_cannot_serve_everything_names_the_tasks_or_the_shortage(changes, message):
    with pytest.raises(NoSolutionError, match=re.escape(message)):
        result_of(one_trip(objective="drivers", **changes))


def test_a_fleet_is_refused_where_drivers_may_say_no():
    with pytest.raises(InputError, match="any driver may refuse"):
        result_of(one_trip(objective="drivers") | {"acceptance": NORMAL})


@pytest.mark.parametrize(
    ("spec", "warning"),
    [
        (one_trip(task={"pickup_deadline": 5}), "is ignored by assign"),
        (one_trip() | {"mechanism": {"kind": "assign", "pay_per_task": 3, "cancellation": True}}, "none is cancelled"),
        (one_trip(pay_per_task=0), "paid nothing"),
        (one_trip(kind="grab") | {"bundles": {"max_tasks": 2}}, "is ignored by grab"),
    ],
)
def test_a_setting_with_no_effect_is_warned_of(spec, warning):
    assert [problem for problem in job_of(spec).run.warnings if warning in problem.message]


@pytest.mark.parametrize("kind", ["assign", "grab"])
def test_a_market_with_nothing_to_carry_leaves_all_to_the_courier(kind):
    assert_optimal(result_of(one_trip(kind=kind, task={"latest": 1, "outsource_cost": 9})), 3)


@pytest.mark.parametrize("options", [{"kind": "assign"}, {"kind": "assign", "bonus": True}, {"kind": "grab"}])
def test_the_claims_survive_an_audit(options):
    assert_claims(options | {"pay_per_task": 2.0}, markets=3)

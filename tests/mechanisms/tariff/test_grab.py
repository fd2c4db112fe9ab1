"""Grabbing against every matching."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks.tariff_paper import City
from crowdspec.mechanisms.tariff.worst_case import _made_whole, worst_case_model, worst_matching
from crowdspec.plugin import solve_model
from crowdspec.routing.listing import list_bundles
from tests.brute_force import job_of, packings
from tests.mechanisms.tariff.tariff_markets import (
    assert_optimal,
    offers,
    one_trip,
    result_of,
    tariff_spec,
    without_crowd,
)


def is_maximal(chosen, willing):
    drivers, tasks = {driver for driver, _ in chosen}, {task for _, task in chosen}
    return all(driver in drivers or task in tasks for driver, task in willing)


@pytest.mark.parametrize("seed", range(30))
def test_the_worst_case_is_the_least_profitable_maximal_matching(seed, tmp_path):
    job = job_of(tariff_spec(seed, tmp_path, mechanism={"kind": "grab"}, max_tasks=1, tasks=3 + seed % 4, drivers=4))
    willing = offers(job)
    worst = min(sum(willing[key][1] for key in chosen) for chosen in packings(willing) if is_maximal(chosen, willing))
    assert_optimal(job.solve().to_dict(), without_crowd(job) + worst)


def test_drivers_split_between_tasks_get_the_cheapest_that_leave_nothing_to_grab():
    willing = sparse.csr_array(np.array([[1.0, 1, 1], [1, 1, 1], [0, 0, 1]]))
    shares = np.array([0.25, 0.25, 0.5, 0.25, 0.25, 0.5, 0])
    task_of = _made_whole(willing, shares, margins=np.array([2.0, 1, 9]))
    assert (sorted(task_of[:2]), task_of[2]) == ([1, 2], -1)


@pytest.mark.parametrize("case", ["worst", "random"])
@pytest.mark.parametrize(
    "acceptance",
    [
        {"kind": "normal", "mean": 2.0, "sd": 1.0},
        {"kind": "logit", "classes": {"all": {"pay": 0.3, "detour_time": -0.1}}},
    ],
)
def test_drivers_act_on_their_own_draws(case, acceptance):
    job, profits = job_of(City.drawn(5, 7, 1, 15).spec(kind="grab", case=case) | {"acceptance": acceptance}), set()
    bundles = list_bundles(job.market, job.run).bundles
    for day in range(5):
        market = job.market.replace(day=day)
        allocation = job.spec.mechanism.solve(market, job.run)
        takes = 0.22 * market.tasks.direct_distance[bundles.tasks.values] >= market.drawn_reservation_pay(bundles)
        willing = set(zip(bundles.driver[takes], bundles.tasks.values[takes], strict=True))
        chosen = set(zip(allocation.bundles.driver, allocation.bundles.tasks.values, strict=True))
        assert chosen <= willing
        assert is_maximal(chosen, willing)
        assert len(job.spec.mechanism.play(market, allocation, job.run).bundles) == len(chosen)
        profits.add(round(allocation.objective.value, 6))
    assert len(profits) > 1


def test_a_random_order_follows_the_seed_and_lies_between_the_worst_and_the_best():
    city = City.drawn(10, 10, 4, 10)
    worst, best = (result_of(city.spec(kind=kind))["objective"]["value"] for kind in ("grab", "assign"))
    results = [result_of(city.spec(kind="grab", case="random") | {"seed": seed}) for seed in (0, 0, 1, 2, 3)]
    profits = np.array([result["objective"]["value"] for result in results])
    assert results[0]["assignments"] == results[1]["assignments"]
    assert len({str(result["assignments"]) for result in results}) > 1
    assert ((worst - 1e-9 <= profits) & (profits <= best + 1e-9)).all()
    assert {result["status"] for result in results} == {"feasible"}


def test_a_driver_takes_the_task_that_leaves_it_most_and_of_equals_the_first():
    spec = one_trip(kind="grab", case="random")
    spec["agents"]["tasks"] += [{"id": name, "pickup": [1, 0], "dropoff": [2, 0], "fare": 4} for name in "ab"]
    assert result_of(spec)["assignments"][0]["tasks"] == ["a"]


@pytest.mark.parametrize("seed", range(25))
def test_the_search_of_open_tasks_agrees_with_the_integer_program(seed):
    random = np.random.default_rng(seed)
    drivers, tasks = random.integers(5, 13, 2)
    willing = sparse.csr_array((random.random((drivers, tasks)) < random.uniform(0.15, 0.6)) * 1.0)
    margins, run = random.integers(0, 9, tasks) * 1.0, job_of(one_trip(kind="grab")).run
    worst = worst_matching(willing, margins, run)
    pairs = [(driver, task) for driver, task in enumerate(worst.task_of) if task >= 0]
    assert len({task for _, task in pairs}) == len(pairs)
    assert all(willing[pair] for pair in pairs)
    assert is_maximal(pairs, list(zip(*willing.nonzero(), strict=True)))
    by_model = solve_model(worst_case_model(willing, margins, np.zeros(drivers, bool)), run).value
    assert (sum(margins[task] for _, task in pairs), worst.slack) == pytest.approx((by_model, 0))


def test_a_worst_case_that_stalls_ends_with_a_true_bound(monkeypatch):
    spec = City.drawn(30, 30, 2, 10).spec(kind="grab")
    exact = result_of(spec)
    monkeypatch.setattr("crowdspec.mechanisms.tariff.worst_case._STEPS", 1.0)
    stopped = result_of(spec)
    assert (exact["status"], stopped["status"]) == ("optimal", "feasible")
    assert stopped["objective"]["bound"] <= exact["objective"]["value"] <= stopped["objective"]["value"] + 1e-9
    assert "only bounded" in str(stopped["warnings"])

"""The shortcuts that run before the engine, each against something plainer."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from benchmarks.tariff_paper import City
from crowdspec.mechanisms.tariff import grabbing, pairings, planning
from crowdspec.mechanisms.tariff.exchange import exchange
from crowdspec.mechanisms.tariff.matching import best_matching
from crowdspec.mechanisms.tariff.valuation import Headcount, Profit
from crowdspec.plugin import Bundles, Run, drive, select
from tests.brute_force import job_of
from tests.mechanisms.tariff.tariff_markets import assert_optimal, result_of, tariff_spec, terms_of


def random_scores(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 40, 2)
    scores = [rng.random(shape), rng.integers(1, 4, shape), rng.random(shape[1]) + rng.choice([0, 0, 0.1], shape)]
    return scores[seed % 3] * (rng.random(shape) < rng.choice([0.08, 0.3, 1.0])) * 1.0


def matched_score(scores, task_of):
    drivers = np.flatnonzero(task_of >= 0)
    assert len(set(task_of[drivers])) == len(drivers)
    assert (scores[drivers, task_of[drivers]] > 0).all()
    return scores[drivers, task_of[drivers]].sum()


@pytest.mark.parametrize("stopped", [False, True])
def test_the_matching_agrees_with_scipy_or_bounds_its_shortfall(stopped):
    for seed in range(60):
        scores, run = random_scores(seed), Run()
        run.stop[0] = stopped
        matching = best_matching(sparse.csr_array(scores), run)
        found, best = matched_score(scores, matching.task_of), scores[linear_sum_assignment(-scores)].sum()
        assert found - 1e-9 <= best <= found + matching.slack + 1e-9
        assert stopped or matching.slack == 0


@pytest.mark.parametrize("seed", range(40))
def test_exchanges_keep_a_plan_feasible_and_below_the_optimum_and_the_bound(seed, tmp_path):
    spec = tariff_spec(seed, tmp_path, mechanism={"bonus": seed % 2 == 0}, max_tasks=2 + seed % 3, tasks=7, drivers=3)
    job = job_of(spec)
    valuation = Profit(terms_of(job))
    start, best = planning.warm_start(valuation, job.run), select(valuation, job.run).value
    # A target out of reach makes the search stall, and so perturb the plan.
    for plan in (start.plan, exchange(valuation, Bundles.empty(), np.ones(7, bool), 1e3, job.run)):
        driven = drive(job.market, plan.trip, plan.stops, plan.depot)
        assert driven.feasible.all()
        assert len(set(plan.driver)) == len(plan)
        assert len(set(plan.tasks.values)) == len(plan.tasks.values)
        for tasks, stops, depot in zip(plan.tasks, map(list, plan.stops), plan.depot, strict=True):
            pickups = [Bundles.DEPOT_STOP if job.market.tasks.pickup[task] < 0 else 2 * task for task in tasks]
            assert sorted(stops) == sorted({*pickups, *(2 * tasks + 1)})
            assert all(stops.index(up) < stops.index(2 * task + 1) for up, task in zip(pickups, tasks, strict=True))
            assert all(job.market.tasks.held_at[task, depot] for task in tasks if job.market.tasks.pickup[task] < 0)
        assert 0 <= valuation.worth(driven.bundles).sum() <= best + 1e-6 <= start.bound + 2e-6


@pytest.mark.parametrize(("drivers", "tasks", "max_tasks"), [(40, 80, 2), (80, 160, 2), (30, 90, 3), (60, 110, 9)])
def test_exchanges_find_a_plan_that_carries_every_task(drivers, tasks, max_tasks):
    city = City.drawn(drivers, tasks, 1)
    job = job_of(city.spec(max_tasks))
    start = planning.warm_start(Profit(terms_of(job)), job.run)
    assert [start.value, start.bound] == pytest.approx([city.margin.sum()] * 2)
    assert_optimal(job.solve().to_dict(), city.margin.sum())


def test_exchanges_find_a_fleet_with_no_room_to_spare():
    job = job_of(City.drawn(50, 80).spec(2, objective="drivers"))
    plan = planning.warm_start(Headcount(terms_of(job), per_task=51, per_driver=1), job.run).plan
    assert (len(plan), len(plan.tasks.values)) == (40, 80)
    assert_optimal(job.solve().to_dict(), 40)


def test_the_plan_is_the_same_on_one_core_or_two():
    spec = City.drawn(30, 100, 2, 30).spec(2, bonus=True)
    one, two = (result_of(spec | {"solver": {"threads": threads}}) for threads in (1, 2))
    assert one["assignments"] == two["assignments"]


@pytest.mark.parametrize("max_tasks", [1, 2])
def test_with_too_many_pairings_to_hold_the_engine_finds_the_same_optimum(max_tasks, monkeypatch):
    spec = City.drawn(8, 16, 1, 30).spec(max_tasks)
    best = result_of(spec)["objective"]["value"]
    monkeypatch.setattr(pairings, "PAIRINGS", 10)
    assert_optimal(result_of(spec), best)


def test_with_too_many_pairings_to_hold_grabbing_ends_in_a_random_order_and_is_bounded(monkeypatch):
    city = City.drawn(8, 16)
    worst, random = (result_of(city.spec(kind="grab", case=case)) for case in ("worst", "random"))
    for module in (pairings, grabbing):
        monkeypatch.setattr(module, "PAIRINGS", 20)
    result = result_of(city.spec(kind="grab"))
    assert (result["status"], result["assignments"]) == ("feasible", random["assignments"])
    assert result["objective"]["bound"] <= worst["objective"]["value"]
    assert "only bounded" in str(result["warnings"])


@pytest.mark.parametrize("max_tasks", [1, 2, 3])
def test_wherever_time_runs_out_the_bound_holds(max_tasks, monkeypatch):
    spec = City.drawn(6, 18, 5, 40).spec(max_tasks, bonus=True)
    best, statuses = result_of(spec)["objective"]["value"], set()
    for limit in (1, 4, 12, 25, 40, 60, 90, 140, 10_000):
        job, ticks = job_of(spec | {"solver": {"time_limit": limit, "threads": 1}}), iter(range(10**9))
        with monkeypatch.context() as patch:
            patch.setattr(Run, "elapsed", property(lambda _, ticks=ticks: next(ticks)))
            result = job.solve().to_dict()
        statuses.add(result["status"])
        assert result["objective"]["value"] - 1e-6 <= best <= result["objective"]["bound"] + 1e-6
        assert result["status"] == "feasible" or result["objective"]["value"] == pytest.approx(best)
    assert statuses == {"feasible", "optimal"}


@pytest.mark.parametrize("fixed_loss", [0, 30])
def test_a_gap_is_a_share_of_the_profit(fixed_loss):
    spec = City.drawn(12, 24, 3, 55).spec(2, bonus=True)
    first = spec["agents"]["tasks"][0]
    spec["agents"]["tasks"].append(first | {"id": "lost", "latest": 0, "fare": 1, "outsource_cost": 1 + fixed_loss})
    best, rough = result_of(spec)["objective"]["value"], result_of(spec | {"solver": {"gap": 0.2}})["objective"]
    assert 0.8 * rough["bound"] - 1e-6 <= rough["value"] <= best + 1e-6 <= rough["bound"] + 2e-6

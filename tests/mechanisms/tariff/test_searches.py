"""The parts of the fast searches, each against something plainer."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment, milp

from benchmarks.tariff_paper import City
from crowdspec.base.errors import InputError
from crowdspec.mechanisms.tariff import catalogue, pairings, proving, sampling
from crowdspec.mechanisms.tariff.bottleneck import Bottleneck
from crowdspec.mechanisms.tariff.matching import best_matching
from crowdspec.mechanisms.tariff.menu import Menu
from crowdspec.mechanisms.tariff.plan import Goal
from crowdspec.mechanisms.tariff.sifting import sift
from crowdspec.mechanisms.tariff.terms import Terms
from crowdspec.mechanisms.tariff.two_tasks import TwoTasks
from crowdspec.routing.closure import shortest_travel
from crowdspec.routing.evaluator import drive
from crowdspec.run import Run
from tests.brute_force import best_routes, job_of
from tests.mechanisms.tariff.tariff_markets import assert_optimal, result_of, tariff_spec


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
def test_pairs_are_listed_by_their_best_routes(seed, tmp_path):
    job = job_of(tariff_spec(seed, tmp_path, max_tasks=2, tasks=5, any_signs=seed % 2 == 0))
    market, found = job.market, {}
    lister, weights = TwoTasks(market, shortest_travel(market, job.run)), market.acceptance.route_weights(market)
    for driver in range(len(market.drivers)):
        bundles = lister.of(driver)
        driven = drive(market, bundles.trip, bundles.stops, bundles.depot)
        assert driven.feasible.all()
        assert driven.bundles.detour_time == pytest.approx(bundles.detour_time)
        dislike = weights[0][driver] * bundles.detour_time + weights[1][driver] * bundles.detour_distance
        found |= {(driver, tuple(tasks)): amount for tasks, amount in zip(bundles.tasks, dislike, strict=True)}
    assert found == pytest.approx({key: route.dislike for key, route in best_routes(market).items()})


def random_menu(seed):
    """Ten drivers and 21 tasks. Some tasks are in far more candidates than others, and many scores tie."""
    rng = np.random.default_rng(seed)
    chance = rng.random(21) ** 2 + 0.02
    uses = {(21 + rng.integers(10), *sorted(rng.choice(21, 2, False, chance / chance.sum()))) for _ in range(110)}
    uses = np.array(sorted(uses), np.int32)
    score = (1 + rng.random(21))[uses[:, 1:]].sum(axis=1) - rng.choice([0, 0, 1], len(uses)) * rng.random(len(uses))
    return Menu(uses, score, 21, 31)


def plain_optimum(menu, integer=True):
    once = LinearConstraint(menu.matrix(), ub=1)
    return -milp(
        -menu.score, constraints=once, integrality=integer, bounds=Bounds(0, 1), options={"mip_rel_gap": 0}
    ).fun


@pytest.mark.parametrize("seed", range(12))
def test_the_best_on_a_menu_agrees_with_a_plain_integer_program(seed):
    menu, goal = random_menu(seed), Goal(Terms(job_of(City.drawn(10, 21).spec(2)).market, np.zeros(21)), 0.0)
    rows, bound = proving.best_on_menu(menu, np.arange(1), np.zeros(31), goal, Run())
    assert np.bincount(menu.uses[rows].ravel()).max() == 1
    assert [menu.total(rows), bound] == pytest.approx([plain_optimum(menu)] * 2, abs=1e-6)


def test_a_plan_that_carries_every_task_is_proved_without_listing():
    city, said = City.drawn(60, 110, 1, 8), []
    job = job_of(city.spec(9))
    job.run.progress = said.append
    assert_optimal(job.solve().to_dict(), city.margin.sum())
    assert any(line.startswith("Sampling") for line in said)
    assert not any(line.startswith("Listing pairs") for line in said)


@pytest.mark.parametrize("seed", range(12))
def test_sampling_changes_no_optimum(seed, tmp_path, monkeypatch):
    spec = tariff_spec(seed, tmp_path, mechanism={"bonus": seed % 2 == 0}, max_tasks=3, tasks=9, drivers=3)
    expected = result_of(spec)["objective"]["value"]
    monkeypatch.setattr(sampling, "_SAMPLES", {2: 3, 3: 4})
    assert_optimal(result_of(spec), expected)


def test_the_plan_is_the_same_on_one_core_or_two():
    spec = City.drawn(30, 100, 2, 30).spec(2, bonus=True)
    one, two = (result_of(spec | {"solver": {"threads": threads}}) for threads in (1, 2))
    assert one["assignments"] == two["assignments"]


def test_with_too_many_bundles_to_list_the_plan_is_bounded_and_says_so(monkeypatch):
    spec = City.drawn(8, 16, 1, 50).spec(2, bonus=True)
    best = result_of(spec)["objective"]["value"]
    monkeypatch.setattr(catalogue, "PAIR_BUNDLES", 10)
    job = job_of(spec)
    result = job.solve().to_dict()
    assert result["status"] == "feasible"
    assert 0.9 * best < result["objective"]["value"] <= best + 1e-9 < result["objective"]["bound"]
    assert "not proved" in job.run.warnings[-1].message


def test_too_many_pairings_are_refused(monkeypatch):
    monkeypatch.setattr(pairings, "PAIRINGS", 10)
    with pytest.raises(InputError, match="max_detour_time"):
        result_of(City.drawn(8, 16).spec())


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


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("share", [0.3, 1.0])
def test_a_bottleneck_s_bound_lies_between_the_optimum_and_the_linear_one(seed, share):
    menu = random_menu(seed)
    linear = sift(menu, np.zeros(31), lambda _: False, Run())
    bound = Bottleneck(menu, linear.prices, np.random.default_rng(seed).random(31) < share).solve(Run()).bound
    assert linear.bound == pytest.approx(plain_optimum(menu, integer=False))
    assert plain_optimum(menu) - 1e-6 <= bound <= (plain_optimum(menu) if share == 1 else linear.bound) + 1e-6


def test_a_gap_is_a_share_of_the_profit():
    spec = City.drawn(12, 24, 3, 55).spec(2, bonus=True)
    best, rough = result_of(spec)["objective"]["value"], result_of(spec | {"solver": {"gap": 0.2}})["objective"]
    assert 0.8 * rough["bound"] - 1e-6 <= rough["value"] <= best + 1e-6 <= rough["bound"] + 2e-6

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import crowdspec
from tests.brute_force import best_packing, best_routes, columns_from, job_of
from tests.mechanisms.offers.markets import logit_optimum, offers_of, store, varied

seeds = st.integers(0, 2**32)


def assert_is_brute_force_optimum(data):
    job = job_of(data)
    with columns_from("priced"):
        result = job.solve()
    assert result.status == "optimal"
    assert result.objective.value == pytest.approx(logit_optimum(data, job.market), abs=1e-6)
    assert result.objective.bound == result.objective.value == pytest.approx(result.summary["savings"], abs=1e-9)


@given(seeds)
@settings(max_examples=25)
def test_the_search_finds_the_best_offers_under_any_depots_trips_rules_and_signs(seed):
    assert_is_brute_force_optimum(varied(seed))


@given(seed=seeds)
@settings(max_examples=15)
def test_the_search_needs_no_triangle_inequality(tmp_path_factory, seed):
    assert_is_brute_force_optimum(varied(seed, tmp_path_factory.mktemp("roads")))


@given(seeds)
@settings(max_examples=12)
def test_pickups_and_windows_are_exact_too(seed):
    assert_is_brute_force_optimum(varied(seed, tasks=4, general=True))


@pytest.mark.parametrize("seed", range(6))
def test_the_search_agrees_with_the_model_of_every_bundle(seed):
    data = store(seed, 13, 6, side=2.5) if seed % 2 else varied(seed, tasks=7, drivers=5)
    with columns_from("listed"):
        every_bundle = crowdspec.solve(data)
    with columns_from("priced"):
        assert crowdspec.solve(data).objective.value == pytest.approx(every_bundle.objective.value, abs=1e-6)
    assert every_bundle.status == "optimal"


@pytest.mark.parametrize("seed", range(3))
def test_under_a_threshold_each_driver_is_paid_its_cost(seed):
    data = varied(seed) | {"acceptance": {"kind": "threshold", "value_of_time": 30, "cost_per_distance": 0.5}}
    job = job_of(data)
    savings = {
        key: job.market.tasks.outsource_cost[list(key[1])].sum() - max(0, route.dislike)
        for key, route in best_routes(job.market).items()
    }
    result = job.solve()
    assert result.objective.value == pytest.approx(best_packing(savings))
    assert all(row["pay"] == pytest.approx(row["cost"]) for row in offers_of(result))


def test_an_offer_shows_its_terms():
    data = store(0, 1, 1)
    data["agents"]["tasks"][0] |= {"dropoff": [0, 3], "outsource_cost": 20}
    data["agents"]["drivers"][0]["destination"] = [4, 0]
    [offer] = offers_of(crowdspec.solve(data))
    pays = np.linspace(0, 20, 200_001)
    savings = expit(-5 - 3 * 4 - 4 + 2.5 * pays) * (20 - pays)
    assert offer["pay"] == pytest.approx(pays[savings.argmax()], abs=1e-4)
    assert offer["expected_saving"] == pytest.approx(savings.max())
    assert offer["accept_probability"] == pytest.approx(expit(-21 + 2.5 * offer["pay"]))
    assert (offer["depot"], offer["detour_distance"]) == ("store", pytest.approx(4))
    assert [stop["stop"] for stop in offer["route"]] == ["origin", "depot", "dropoff", "destination"]


@pytest.mark.parametrize("factor", [1e-6, 1e7])
def test_the_unit_of_money_does_not_matter(factor):
    data = store(3, 24, 10, side=3)
    value = crowdspec.solve(data).objective.value
    data["outsourcing"] = {"base": 4.95 * factor}
    classes = {name: terms | {"pay": terms["pay"] / factor} for name, terms in data["acceptance"]["classes"].items()}
    result = crowdspec.solve(data | {"acceptance": {"kind": "logit", "classes": classes}})
    assert (result.status, result.objective.value) == ("optimal", pytest.approx(value * factor, rel=1e-7))


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"bundles": {"capacity": 1}}, "no driver can reach it"), ({"outsourcing": {"base": 0}}, "more than the courier")],
)
def test_a_market_with_nothing_to_offer_is_solved(change, reason):
    result = crowdspec.solve(store(0, 4, 2) | change)
    assert (result.status, result.objective.value, offers_of(result)) == ("optimal", 0, [])
    assert all(reason in row["reason"] for row in result.to_dict()["unassigned"])


def test_off_a_metric_a_task_out_of_reach_is_not_said_to_have_lost(tmp_path):
    data = varied(0, tmp_path)
    data["agents"]["tasks"][0]["service_time"] = 500
    result = crowdspec.solve(data | {"bundles": {"max_detour_time": 100}})
    assert result.to_dict()["unassigned"][0]["reason"].startswith("no driver can reach it")


def test_one_core_and_two_agree():
    one, two = (crowdspec.solve(store(5, 40, 20) | {"solver": {"threads": threads}}) for threads in (1, 2))
    assert offers_of(one) == offers_of(two)


def test_wherever_time_runs_out_the_bound_holds(monkeypatch):
    data = store(2, 24, 10, side=3)
    optimum, values = crowdspec.solve(data).objective.value, set()
    for limit in (1, 30, 100, 200, 300, 450, 600, 800):
        job = job_of(data | {"solver": {"time_limit": limit, "threads": 1}})
        monkeypatch.setattr(job.run._clock, "elapsed", itertools.count().__next__)
        objective = job.solve().objective
        assert objective.value - 1e-6 <= optimum <= objective.bound + 1e-6
        values.add(round(objective.bound, 6))
    assert len(values) > 2


def test_a_gap_is_honoured_and_not_called_optimal():
    data = store(2, 24, 10, side=3)
    optimum, result = crowdspec.solve(data).objective.value, crowdspec.solve(data | {"solver": {"gap": 0.05}})
    assert result.status == "feasible"
    assert 0.95 * result.objective.bound - 1e-5 <= result.objective.value <= optimum + 1e-9 <= result.objective.bound


@pytest.mark.parametrize(("limit", "value"), [("generation.LARGEST_POOL", 10), ("budget.DEFAULT_STEPS", 3e6)])
def test_when_the_proof_is_given_up_it_says_so_and_keeps_a_bound(monkeypatch, limit, value):
    data = store(2, 24, 10, side=3)
    optimum = crowdspec.solve(data).objective.value
    monkeypatch.setattr(f"crowdspec.packing.{limit}", value)
    result = crowdspec.solve(data)
    assert result.status == "feasible"
    assert result.objective.value - 1e-9 <= optimum <= result.objective.bound
    assert "solver.time_limit" in str(result.warnings)


@pytest.mark.parametrize("seed", range(6))
def test_small_differences_still_decide_beside_huge_fees(seed):
    data = store(seed, 9, 4)
    for task, extra in zip(data["agents"]["tasks"], np.random.default_rng(seed).uniform(0, 10, 9), strict=True):
        task["outsource_cost"] = 1e8 + float(extra)
    data["bundles"] = {"max_tasks": 3}
    by_listing = crowdspec.solve(data)
    with columns_from("priced"):
        assert crowdspec.solve(data).objective.value == pytest.approx(by_listing.objective.value, abs=1e-3, rel=0)

import math

import numpy as np
import pytest

import crowdspec
from crowdspec.base.errors import InputError
from crowdspec.mechanisms.offers.corridor import in_corridor
from crowdspec.mechanisms.offers.growing import grown_bundles
from tests.brute_force import best_packing, best_routes, feasible_routes, job_of
from tests.conftest import ROOT
from tests.mechanisms.offers.markets import logit_values, offers_of, store, varied

LISTED = {"constraints": [{"measure": "drivers", "at_most": 99}]}
"""A constraint that never binds, but makes every bundle be listed."""


@pytest.mark.parametrize("change", [{}, LISTED], ids=["searched", "listed"])
def test_the_heuristic_comes_close_and_its_bound_holds(change):
    data = store(1, 12, 6, side=2.5) | change
    optimum = crowdspec.solve(data).objective.value
    objective = crowdspec.solve(data | {"mechanism": {"kind": "offers", "method": "heuristic"}}).objective
    assert 0.99 * optimum <= objective.value <= optimum + 1e-9 <= objective.bound + 2e-9


def angle(a, b):
    return math.degrees(math.acos(np.clip(np.dot(a, b) / np.linalg.norm(a) / np.linalg.norm(b), -1, 1)))


@pytest.mark.parametrize("change", [{}, LISTED], ids=["searched", "listed"])
def test_the_corridor_holds_the_best_offers_within_it_and_has_no_bound(change):
    data = store(4, 7, 3, side=2, method="corridor", half_angle=40) | {"bundles": {"max_tasks": 3}} | change
    job, agents = job_of(data), data["agents"]
    values = logit_values(data, job.market)
    inside = {
        (driver, tasks): value
        for (driver, tasks), value in values.items()
        if all(angle(agents["drivers"][driver]["destination"], agents["tasks"][t]["dropoff"]) < 40 for t in tasks)
    }
    result = job.solve()
    assert (result.status, result.objective.bound) == ("feasible", None)
    assert result.objective.value == pytest.approx(best_packing(inside), abs=1e-6)
    assert result.objective.value < best_packing(values) - 0.01


def test_a_corridor_needs_a_depot_ahead_and_a_direction():
    data = store(0, 1, 3)
    data["agents"]["tasks"][0]["dropoff"] = [3, 0.1]
    ends = [([-1, 0], [5, 0]), ([1, 0], [5, 0]), ([1, 0], [1, 0])]
    for driver, (origin, destination) in zip(data["agents"]["drivers"], ends, strict=True):
        driver |= {"origin": origin, "destination": destination}
    market = job_of(data).market
    assert [in_corridor(market, trip, 36)[0] for trip in range(3)] == [True, False, True]


def test_a_corridor_needs_coordinates(tmp_path):
    with pytest.raises(InputError, match="no coordinates"):
        crowdspec.solve(varied(0, tmp_path) | {"mechanism": {"kind": "offers", "method": "corridor"}})


def test_an_option_of_another_method_is_warned_of():
    assert "half_angle: is ignored unless" in str(job_of(store(0, 2, 1, half_angle=10)).run.warnings[0])


@pytest.mark.parametrize("change", [{}, LISTED], ids=["searched", "listed"])
def test_sequential_offers_pass_the_filters_and_go_by_their_best_route(change):
    data = store(1, 14, 6, side=2.5, method="sequential", max_detour=3, min_saving=2) | change
    job = job_of(data)
    result, optimum = job.solve(), crowdspec.solve(data | {"mechanism": {"kind": "offers"}}).objective.value
    assert (result.status, result.objective.bound) == ("feasible", None)
    assert 0.7 * optimum < result.objective.value <= optimum + 1e-9
    assert offers_of(result) == offers_of(crowdspec.solve(data))
    for row in offers_of(result):
        assert min(row["accept_probability"] - 0.8, row["expected_saving"] - 2, 3 - row["detour_distance"]) >= 0
        routes = feasible_routes(job.market, int(row["driver"][1:]), [int(task[1:]) for task in row["tasks"]])
        assert row["detour_distance"] == pytest.approx(min(route.detour_distance for route in routes))


def test_with_few_tasks_growing_meets_every_bundle_within_the_detour():
    market = job_of(store(2, 5, 1, side=1.5)).market
    grown = {tuple(sorted(tasks.tolist())) for tasks in grown_bundles(market, 0, 0, 4.0).tasks}
    assert grown == {tasks for (_, tasks), route in best_routes(market).items() if route.detour_distance <= 4}
    assert 5 < len(grown) < 31


def test_the_example_is_proved():
    result = crowdspec.solve(ROOT / "specs" / "offers.toml")
    assert result.status == "optimal"
    assert {row["depot"] for row in offers_of(result)} == {"market", "mall"}

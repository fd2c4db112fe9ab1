import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crowdspec
from crowdspec.routing.evaluator import drive
from crowdspec.routing.listing import list_bundles
from crowdspec.routing.problem import TooManyBundlesError
from crowdspec.routing.subsets import added_value
from tests.brute_force import best_routes, job_of
from tests.markets import line_market, random_spec

seeds = st.integers(0, 10**6)


def keys_of(bundles):
    return [
        (driver, tuple(tasks.tolist())) for driver, tasks in zip(bundles.driver.tolist(), bundles.tasks, strict=True)
    ]


def dislikes(job):
    bundles = list_bundles(job.market, job.run).bundles
    by_time, by_distance = (weights[bundles.driver] for weights in job.market.acceptance.route_weights(job.market))
    dislike = by_time * bundles.detour_time + by_distance * bundles.detour_distance
    dislike = np.maximum(dislike, 0) if job.market.acceptance.floors_route_cost else dislike
    return dict(zip(keys_of(bundles), dislike, strict=True))


@settings(max_examples=400)
@given(seeds, st.sampled_from([1, 2, 3, 3, 3]), st.booleans())
def test_the_search_finds_what_trying_every_route_finds(tmp_path, seed, max_tasks, any_signs):
    job = job_of(random_spec(seed, tmp_path, max_tasks=max_tasks, any_signs=any_signs))
    expected, bundles = best_routes(job.market), list_bundles(job.market, job.run).bundles
    assert dislikes(job) == pytest.approx({key: route.dislike for key, route in expected.items()}, abs=1e-9)
    # Among equals, it is the quickest and then the shortest.
    for name in ("detour_time", "detour_distance"):
        assert getattr(bundles, name) == pytest.approx(
            [getattr(expected[key], name) for key in keys_of(bundles)], abs=1e-9
        )


@settings(max_examples=10)
@given(seeds)
def test_the_search_is_exact_for_four_tasks_at_once(tmp_path, seed):
    job = job_of(random_spec(seed, tmp_path, max_tasks=4, drivers=1))
    assert dislikes(job) == pytest.approx({key: r.dislike for key, r in best_routes(job.market).items()}, abs=1e-9)


@settings(max_examples=12)
@given(seeds, st.booleans(), st.sampled_from([2, 2, 2, 3]))
def test_the_search_agrees_with_the_papers_integer_program(tmp_path, seed, any_signs, tasks):
    spec = random_spec(seed, tmp_path, tasks=tasks, drivers=1, any_signs=any_signs, route_rules=False)
    assert dislikes(job_of(spec | {"routing": {"kind": "milp"}})) == pytest.approx(dislikes(job_of(spec)), abs=1e-5)


@given(seeds)
def test_each_listed_route_can_be_driven_as_listed(tmp_path, seed):
    job = job_of(random_spec(seed, tmp_path, tasks=6, max_tasks=4))
    bundles = list_bundles(job.market, job.run).bundles
    driven = drive(job.market, bundles.trip, bundles.stops, bundles.depot)
    assert driven.feasible.all()
    assert driven.bundles.detour_time == pytest.approx(bundles.detour_time)
    assert driven.bundles.detour_distance == pytest.approx(bundles.detour_distance)
    assert [sorted(tasks) for tasks in driven.bundles.tasks] == [list(tasks) for tasks in bundles.tasks]


@pytest.mark.parametrize("routing", ["search", "milp"])
def test_a_bundle_can_be_feasible_when_a_part_of_it_is_not(tmp_path, routing):
    legs = {"home,b": 1, "b,b2": 1, "b2,c": 1, "c,c2": 1, "c2,work": 1, "b2,work": 1, "home,work": 1, "home,c": 50}
    (tmp_path / "legs.csv").write_text("from,to,value\n" + "".join(f"{leg},{value}\n" for leg, value in legs.items()))
    agents = {
        "tasks": [{"id": name, "pickup": name, "dropoff": f"{name}2", "outsource_cost": 9} for name in "bc"],
        "drivers": [{"id": "d", "origin": "home", "destination": "work", "value_of_time": 60}],
    }
    travel = {"kind": "matrix", "times": str(tmp_path / "legs.csv")}
    job = job_of(line_market(agents=agents, travel=travel, bundles={"max_detour_time": 10}, routing={"kind": routing}))
    assert dislikes(job) == {(0, (0,)): 2, (0, (0, 1)): 4}


@pytest.mark.parametrize("routing", ["search", "milp"])
@pytest.mark.parametrize(("short_by", "count"), [(5e-10, 1), (5e-9, 0)])
def test_limits_hold_to_within_a_billionth(routing, short_by, count):
    tasks = [{"id": "a", "pickup": [0, 0], "dropoff": [-1, 0], "outsource_cost": 9}]
    spec = line_market(agents={"tasks": tasks}, bundles={"max_detour_time": 2 - short_by}, routing={"kind": routing})
    assert len(dislikes(job_of(spec))) == count


def crowded(tasks, **sections):
    points = np.random.default_rng(0).random((tasks, 2)).tolist()
    rows = [{"id": str(n), "dropoff": point, "outsource_cost": 5} for n, point in enumerate(points)]
    return line_market(agents={"tasks": rows, "depots": [{"id": "s", "location": [0, 0]}]}, **sections)


def test_twelve_tasks_with_no_limit_give_every_subset():
    assert len(dislikes(job_of(crowded(12)))) == 2**12 - 1


def test_too_many_bundles_are_refused_with_the_rule_to_tighten():
    job = job_of(crowded(12, bundles={"max_tasks": 5}))
    with pytest.raises(TooManyBundlesError, match=r"over 100 bundles.*lower bundles\.max_tasks from 5"):
        list_bundles(job.market, job.run, most=100)


def test_one_driver_with_too_many_routes_is_refused(monkeypatch):
    monkeypatch.setattr("crowdspec.routing.search.PARTIAL_ROUTES", 2**15)
    with pytest.raises(TooManyBundlesError, match=r"driver 'd' alone.*set bundles\.max_tasks"):
        dislikes(job_of(crowded(30)))


def test_the_listing_is_the_same_on_one_core_and_on_two(tmp_path):
    spec = random_spec(5, tmp_path, tasks=9, drivers=12)
    one, two = (dislikes(job_of(spec | {"solver": {"threads": threads}})) for threads in (1, 2))
    assert one
    assert list(one.items()) == list(two.items())


@given(seeds)
def test_added_value_compares_each_bundle_with_itself_less_a_task(tmp_path, seed):
    job = job_of(random_spec(seed, tmp_path, tasks=5))
    bundles = list_bundles(job.market, job.run).bundles
    value = np.random.default_rng(seed).random(len(bundles))
    worth = dict(zip(keys_of(bundles), value, strict=True)) | {(driver, ()): 0 for driver in range(2)}
    expected = [
        worth[driver, tasks] - worth.get((driver, tuple(t for t in tasks if t != task)), -np.inf)
        for driver, tasks in keys_of(bundles)
        for task in tasks
    ]
    assert added_value(bundles, value).tolist() == expected


def test_a_route_oracle_refuses_the_rules_that_it_is_not_told():
    spec = line_market(routing={"kind": "milp"}, bundles={"max_pickup_visits": 1})
    with pytest.raises(crowdspec.InputError, match="milp cannot honour"):
        crowdspec.solve(spec)

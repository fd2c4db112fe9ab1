import pytest

from tests.brute_force import job_of
from tests.mechanisms.posted_price.markets import (
    NORMAL,
    bundles_in,
    cost_of,
    leg,
    points_of,
    scattered,
    solved,
    spec_of,
    varied_spec,
)


def plain_greedy(market):
    """Algorithm 1, a pickup point at a time, driving every trial route from its start."""

    def away(place, task):
        return round(leg(market, place, market.tasks.dropoff[task])[1], 9)

    by_point, routes = {}, {}
    for task in range(len(market.tasks)):
        home = min(points_of(market, task), key=lambda p: (cost_of(market, p[1], [task]) is None, away(p[1], task)))
        by_point.setdefault(home, []).append(task)
    for (_, place), left in by_point.items():
        while seeds := [task for task in left if cost_of(market, place, [task]) is not None]:
            order = [max(seeds, key=lambda task: away(place, task))]
            left.remove(order[0])
            while fitting := [task for task in left if cost_of(market, place, [*order, task]) is not None]:
                order.append(min(fitting, key=lambda task: away(market.tasks.dropoff[order[-1]], task)))
                left.remove(order[-1])
            routes[tuple(market.tasks.ids[task] for task in order)] = cost_of(market, place, order)
    return routes


def routes_in(result):
    return {tuple(row["tasks"]): row["cost"] for row in result["assignments"]}


@pytest.mark.parametrize("seed", range(60))
def test_bundles_are_those_of_the_plain_algorithm(seed, tmp_path):
    job = job_of(varied_spec(seed, tmp_path, tasks=10, fallback_factor=6), settings={"bundles.max_tasks": 4})
    result = job.solve().to_dict()
    assert routes_in(result) == pytest.approx(plain_greedy(job.market))
    assert result["summary"]["platform_cost"] == pytest.approx(result["objective"]["value"])


def test_a_task_is_found_beyond_the_nearest_few():
    tasks = [task | {"load": 1 if number % 40 == 0 else 2} for number, task in enumerate(scattered(90))]
    job = job_of(spec_of(tasks, rules={"capacity": 3}, fallback_factor=6))
    assert routes_in(job.solve().to_dict()) == pytest.approx(plain_greedy(job.market))


def test_each_store_has_bundles_of_its_own():
    stores = [[0, 0], [10, 0]]
    tasks = [{"pickup": stores[number % 2], "dropoff": [5, number]} for number in range(4)]
    result = solved(spec_of(tasks, fallback_factor=6))
    assert sorted(bundles_in(result)) == [["t2", "t0"], ["t3", "t1"]]
    route = result["assignments"][0]["route"]
    assert [stop["stop"] for stop in route] == ["origin", "pickup", "pickup", "dropoff", "dropoff"]


def test_the_driver_starts_when_the_bundle_is_ready():
    tasks = [{"dropoff": [10, 0], "ready": 600}, {"dropoff": [9, 0], "ready": 630}]
    [row] = solved(spec_of(tasks, rules={"max_detour_time": 11}, fallback_factor=6))["assignments"]
    assert [stop["time"] for stop in row["route"]] == [630, 630, 640, 641]


@pytest.mark.parametrize(
    ("task", "rules", "reason"),
    [
        ({"load": 9}, {"capacity": 5}, "bundles.capacity"),
        ({"latest": 20}, {}, "latest time"),
        ({}, {"max_drive_time": 40}, "bundles.max_drive_time"),
        ({}, {"max_detour_time": 40}, "bundles.max_detour_time"),
        ({}, {"max_detour_distance": 40}, "bundles.max_detour_distance"),
    ],
)
@pytest.mark.parametrize("bundling", ["greedy", "optimized"])
def test_a_task_that_fits_no_route_goes_to_the_courier_with_the_reason(task, rules, reason, bundling):
    result = solved(spec_of([{"dropoff": [30, 40]} | task], rules=rules, fallback_factor=6, bundling=bundling))
    [left] = result["unassigned"]
    assert reason in left["reason"]
    assert result["objective"]["value"] == result["summary"]["outsourcing_cost"] == 6 * 50


def test_a_bundle_that_cannot_beat_its_fees_is_not_posted():
    tasks = [{"dropoff": [30, 40], "outsource_cost": 45}, {"dropoff": [3, 4], "outsource_cost": 45}]
    result = solved(spec_of(tasks, rules={"max_tasks": 1}))
    assert bundles_in(result) == [["t1"]]
    assert result["unassigned"] == [{"task": "t0", "reason": "it costs more than the courier"}]


def test_paying_for_a_wait_from_midnight_is_warned_of():
    spec = spec_of([{"dropoff": [3, 4], "earliest": "17:30"}], acceptance=NORMAL | {"value_of_time": 12})
    [warning] = solved(spec, settings={"mechanism.fallback_factor": 6})["warnings"]
    assert "`ready`" in warning


def test_tasks_are_posted_singly_once_time_is_up():
    result = solved(spec_of(scattered(20), fallback_factor=6), settings={"solver.time_limit": 1e-9})
    assert [len(tasks) for tasks in bundles_in(result)] == [1] * 20
    assert any("time_limit" in warning for warning in result["warnings"])

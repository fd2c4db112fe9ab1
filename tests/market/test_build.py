import math

import numpy as np
import pytest

import crowdspec
from tests.brute_force import job_of
from tests.markets import TOY, line_market

TASK, DRIVER = "agents.tasks[1]", "agents.drivers[1]"


def market_of(settings, spec=None):
    return job_of(spec or line_market(), settings=settings).market


def on_the_globe(*points):
    places = [{"lat": lat, "lon": lon} for lat, lon in points]
    tasks = [{"id": str(n), "pickup": places[0], "dropoff": place, "fare": 1} for n, place in enumerate(places[1:])]
    agents = {"tasks": tasks, "drivers": [{"id": "d", "origin": places[0], "value_of_time": 1}]}
    return line_market(agents=agents, travel={"kind": "haversine", "speed": 30})


@pytest.mark.parametrize(("kind", "distance"), [("euclidean", math.sqrt(2)), ("manhattan", 2)])
def test_plane_travel(kind, distance):
    market = market_of({"travel": {"kind": kind, "speed": 30}})
    assert market.tasks.direct_distance[0] == pytest.approx(distance)
    assert market.trips.baseline_time[0] == 18


def test_a_quarter_of_the_equator():
    assert market_of({}, on_the_globe((0, 0), (0, 90))).tasks.direct_distance[0] == pytest.approx(
        6371.0088 * math.pi / 2
    )


@pytest.mark.parametrize(
    "points",
    [[(-37.8, 144.9), (145.0, -37.9)], [(52.5, 13.4), (52.6, 13.3), (13.5, 52.4)]],
    ids=["past 90", "within 90"],
)
def test_swapped_latitude_and_longitude_are_caught(points):
    with pytest.raises(crowdspec.InputError, match=r"dropoff_lat.*(?i:swap)"):
        job_of(on_the_globe(*points))


def test_a_long_trip_is_not_taken_for_a_swap():
    assert len(market_of({}, on_the_globe((52.5, 13.4), (52.6, 13.3), (41.9, 12.5))).tasks) == 2


def test_a_missing_fee_comes_from_outsourcing_and_else_from_the_fare():
    settings = {f"{TASK}.outsource_cost": None, f"{TASK}.fare": 3, f"{TASK}.dropoff": [1, 2]}
    tasks = market_of(settings).tasks
    assert (tasks.outsource_cost.tolist(), tasks.fare.tolist()) == ([3, 8], [3, 8])
    tasks = market_of(settings | {"outsourcing": {"base": 1, "per_distance": 2}}).tasks
    assert (tasks.outsource_cost.tolist(), tasks.fare.tolist()) == ([5, 8], [3, 8])


def test_a_depot_tasks_direct_distance_is_from_the_nearest_depot_that_holds_it():
    depots = [{"id": "near", "location": [1, 0]}, {"id": "far", "location": [5, 0]}]
    tasks = [
        {"id": "any", "dropoff": [0, 0], "fare": 1},
        {"id": "tied", "dropoff": [0, 0], "fare": 1, "depots": ["far"]},
    ]
    assert market_of({"agents.depots": depots, "agents.tasks": tasks}).tasks.direct_distance.tolist() == [1, 5]


def test_trips_replace_the_drivers_own_and_the_shared_rule_still_binds():
    trips = [{"capacity": 9, "duration": 30}, {"destination": [0, 4], "start": 5}]
    inline = market_of({f"{DRIVER}.trips": trips, f"{DRIVER}.capacity": 2, "bundles.capacity": 4}).trips
    listed = market_of(
        {"agents.trips": [t | {"driver": "d"} for t in trips], f"{DRIVER}.capacity": 2, "bundles.capacity": 4}
    ).trips
    for found in (inline, listed):
        assert np.array([found.capacity, found.baseline_time, found.baseline_distance, found.start]).tolist() == [
            [4, 2],
            [30, 4],
            [9, 4],
            [0, 5],
        ]


def test_a_row_with_a_count_stands_for_that_many():
    market = market_of({f"{TASK}.count": 2, f"{DRIVER}.count": 2, f"{DRIVER}.trips": [{"start": 1}, {"start": 2}]})
    assert (market.tasks.ids.names(), market.drivers.ids.names()) == (["a#1", "a#2", "b"], ["d#1", "d#2"])
    assert (market.trips.driver.tolist(), market.trips.start.tolist()) == ([0, 0, 1, 1], [1, 2, 1, 2])


def test_each_copy_of_a_driver_makes_its_bids():
    market = market_of({"agents.drivers": [{"id": "1", "count": 2}, {"id": "2"}]}, TOY)
    assert market.bids.bundles.driver.tolist() == [0, 1, 0, 1, 2]


def test_other_columns_are_kept_as_attributes():
    drivers = market_of({f"{DRIVER}.age": 30, f"{DRIVER}.origin_zone": "north", f"{DRIVER}.rating": 4}).drivers
    assert {name: values.tolist() for name, values in drivers.attributes.items()} == {
        "age": [30],
        "origin_zone": ["north"],
        "rating": [4],
    }


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({f"{TASK}.id": "b"}, r"tasks\[2\]\.id: the id 'b' is already used"),
        ({f"{TASK}.laod": 2}, "'laod' is not a field of tasks. Did you mean 'load'"),
        ({f"{TASK}.lood": 2}, "Did you mean 'load'"),
        ({f"{DRIVER}.max_detour": 2}, "Did you mean 'max_detour_time'"),
        ({f"{DRIVER}.max_task": 2}, "Did you mean 'max_tasks'"),
        ({f"{TASK}.load": float("inf")}, r"tasks\[1\]\.load"),
        ({f"{TASK}.fare": float("nan")}, r"tasks\[1\]\.fare"),
        ({f"{TASK}.earliest": 20, f"{TASK}.latest": 10}, "10 is before the task's earliest time, 20"),
        ({f"{TASK}.outsource_cost": None}, "the courier's fee is unknown"),
        ({f"{TASK}.pickup": None}, r"tasks\[1\]\.pickup"),
        ({f"{TASK}.pickup": "shop"}, r"'shop' is not a location under euclidean travel"),
        ({f"{TASK}.pickup": {"lat": 1, "lon": 2}}, "change travel.kind"),
        ({f"{TASK}.depots": ["x"]}, "there is no depot 'x'"),
        ({f"{TASK}.count": 10**9}, "over the limit of 5,000,000"),
        ({f"{TASK}.count": 2, "agents.tasks[2].id": "a#2"}, "also the id of a copy"),
        ({f"{DRIVER}.origin": None}, "driver 'd' has no origin"),
        ({f"{DRIVER}.destination": None, f"{DRIVER}.destination_x": 3}, "'destination_y' is missing"),
        ({"agents.trips": [{"driver": "dd"}]}, "there is no driver 'dd'. Did you mean 'd'"),
        ({"agents.drivers": None}, "agents.drivers: is missing"),
        ({"agents.bids": [{"driver": "x", "tasks": ["a"], "amount": 1}]}, "there is no driver 'x'"),
        ({"agents.bids": [{"driver": "d", "tasks": ["aa"], "amount": 1}]}, "there is no task 'aa'. Did you mean 'a'"),
        ({"agents.bids": [{"driver": "d", "tasks": ["a", "a"], "amount": 1}]}, "names a task twice"),
        ({"agents.bids": [{"driver": "d", "tasks": ["a"], "amount": -1}]}, r"bids\[1\]\.amount: -1"),
        ({"agents.source": {"file": "x", "format": "soloman"}}, "Did you mean 'solomon'"),
    ],
)
def test_a_slip_is_refused(settings, words):
    with pytest.raises(crowdspec.InputError, match=words):
        market_of(settings)


def test_the_problems_of_all_tables_come_together():
    with pytest.raises(crowdspec.InputError) as caught:
        market_of({f"{TASK}.load": "two", f"{DRIVER}.capacity": -1, "agents.trips": [{"driver": "x"}]})
    assert len(caught.value.problems) == 3


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({f"{DRIVER}.value_of_time": None}, "every driver's cost is 0"),
        ({f"{TASK}.cancel_probability": 0.5}, "cancel_probability: is ignored by vcg"),
        ({"agents.bids": [], "bundles.capacity": 1}, "bundles.capacity: is ignored"),
    ],
)
def test_a_likely_slip_is_a_warning(settings, words):
    assert any(words in str(warning) for warning in job_of(line_market(), settings=settings).run.warnings)


def test_a_near_miss_in_a_file_is_a_warning(write_spec):
    spec = write_spec(
        line_market(agents={"tasks": "t.csv"}), t="id,pickup_x,pickup_y,dropoff_x,dropoff_y,fare,laod\na,0,0,1,1,5,2\n"
    )
    assert "Did you mean 'load'" in crowdspec.solve(spec).warnings[-1]


def test_defaults_may_give_a_whole_location(write_spec):
    tasks = {"file": "t.csv", "defaults": {"pickup": [0, 3], "fare": 2}}
    spec = write_spec(line_market(agents={"tasks": tasks}), t="id,dropoff_x,dropoff_y\na,4,0\n")
    assert job_of(spec).market.tasks.direct_distance.tolist() == [5]


def test_a_driver_who_cannot_get_home_is_refused(write_spec):
    agents = {
        "tasks": [{"id": "t", "pickup": "a", "dropoff": "b", "fare": 1}],
        "drivers": [{"id": "d", "origin": "a", "destination": "c"}],
    }
    travel = {"kind": "matrix", "times": "m.csv"}
    with pytest.raises(crowdspec.InputError, match="driver 'd' cannot reach the destination"):
        job_of(write_spec(line_market(agents=agents, travel=travel), m=",a,b,c\na,0,1,\nb,1,0,1\nc,1,1,0\n"))

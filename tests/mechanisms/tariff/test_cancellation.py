"""What a cancellation costs, and simulated days against the expected values."""

import numpy as np
import pytest
from scipy.integrate import quad

from benchmarks.tariff_paper import City
from crowdspec.outcome.summary import summarise
from tests.brute_force import job_of
from tests.mechanisms.tariff.tariff_markets import assert_optimal, one_trip, result_of


@pytest.mark.parametrize(("travel", "order"), [("euclidean", 2), ("manhattan", 1)])
@pytest.mark.parametrize(
    "driver",
    [
        {},
        {"destination": None},
        {"start": 9},
        {"origin": [8, 1], "destination": [3, 4], "cost_per_distance": 0.05},
        {"origin": [0, -3], "destination": [0, 5]},
        {"trips": [{"duration": 20}]},
        {"start": 9, "trips": [{"duration": 4}]},
        {"origin": [0, 10], "start": 9},
    ],
)
def test_the_loss_is_the_mean_cost_of_turning_back(travel, order, driver):
    spec = one_trip(driver=driver, task={"fare": 40}, cancellation=True, pay_per_task=6) | {"travel": {"kind": travel}}
    [rider] = spec["agents"]["drivers"]
    origin, start = np.array(rider["origin"]), rider.get("start", 0)
    way = np.linalg.norm(origin - [0, 10], order)

    def home(point):
        return np.linalg.norm(point - rider["destination"], order) if "destination" in rider else 0

    def cost(moment):
        driven = max(0, moment - start)
        length = driven + home(origin + ([0, 10] - origin) * driven / max(way, 1e-9))
        baseline = rider.get("trips", [{}])[0].get("duration", home(origin))
        return max(0, 0.1 * (length - baseline) + rider.get("cost_per_distance", 0) * (length - home(origin)))

    loss = 0.25 * quad(cost, 6, start + way, limit=200)[0] / (start + way - 6)
    result = result_of(spec)
    assert result["assignments"][0]["cancellation_loss"] == pytest.approx(loss, abs=1e-6)
    assert_optimal(result, 0.75 * (40 - 6) - loss)


def test_on_the_globe_the_driver_follows_the_great_circle():
    task = {"pickup": {"lat": 0.1, "lon": 0}, "dropoff": {"lat": 0.1, "lon": 0.1}}
    driver = {"origin": {"lat": 0, "lon": 0}, "destination": {"lat": 0, "lon": 0.1}}
    spec = one_trip(task, driver, cancellation=True) | {"travel": {"kind": "haversine", "speed": 60}}
    radius, side = 6371.0088, np.radians(0.1)

    def cost(driven):
        return 0.1 * (driven + radius * (np.arccos(np.cos(driven / radius) * np.cos(side)) - side))

    loss = 0.25 * quad(cost, 6, radius * side)[0] / (radius * side - 6)
    assert result_of(spec)["assignments"][0]["cancellation_loss"] == pytest.approx(loss, abs=1e-6)


@pytest.mark.parametrize(("pickup_to_home", "at_pickup"), [("14", 1.4), ("", 2.0)])
def test_on_a_matrix_the_cost_is_interpolated(pickup_to_home, at_pickup, tmp_path):
    (tmp_path / "km.csv").write_text(
        f",o,p,q,h\no,0,10,20,10\np,10,0,10,{pickup_to_home}\nq,20,10,0,10\nh,10,14,10,0\n"
    )
    spec = one_trip({"pickup": "p", "dropoff": "q"}, {"origin": "o", "destination": "h"}, cancellation=True)
    result = result_of(spec | {"travel": {"kind": "matrix", "distances": str(tmp_path / "km.csv")}})
    assert result["assignments"][0]["cancellation_loss"] == pytest.approx(0.25 * 0.8 * at_pickup)


def test_a_pickup_on_the_deadline_is_not_late_and_the_courier_is_never_cancelled():
    assert_optimal(result_of(one_trip({"pickup_deadline": 10}, cancellation=True)), 9)
    assert_optimal(result_of(one_trip({"outsource_cost": 4}, cancellation=True)), 8)


def test_with_several_tasks_a_late_one_costs_its_share_of_the_route():
    spec = one_trip(cancellation=True, pay_per_task=0, pay_per_distance=0.3)
    early = {"id": "e", "pickup": [0, 2], "dropoff": [0, 7], "fare": 5, "pickup_deadline": 2, "cancel_probability": 1}
    spec["agents"]["tasks"].append(early)
    result = result_of(spec)
    loss = 0.25 * (3 / 4.5) * 2
    assert result["assignments"][0]["cancellation_loss"] == pytest.approx(loss)
    assert_optimal(result, (5 - 1.5) + 0.75 * (12 - 3) - loss)
    assert result["summary"]["tasks_by_crowd"] == pytest.approx(1.75)


@pytest.mark.parametrize(
    ("acceptance", "max_tasks", "cancellation"),
    [
        ({}, 1, True),
        ({"kind": "normal", "mean": 1.0, "sd": 0.6}, 2, True),
        ({"kind": "logit", "classes": {"all": {"intercept": -2.0, "pay": 0.4, "detour_time": -0.05}}}, 2, False),
    ],
)
def test_simulated_days_average_to_the_expected_values(acceptance, max_tasks, cancellation):
    city = City.drawn(5, 9, 2, 14, deadline=3.0, cancel_probability=0.2)
    job = job_of(city.spec(max_tasks, bonus=True, cancellation=cancellation) | {"acceptance": acceptance})
    allocation = job.spec.mechanism.solve(job.market, job.run)
    expected, days = job.outcome(allocation).to_dict()["summary"], []
    for day in range(600):
        market = job.market.replace(day=day)
        played = job.spec.mechanism.play(market, allocation, job.run)
        assert (played.pay >= played.reservation_pay - 1e-9).all()
        days.append(summarise(market, played.bundles, played.pay, np.ones(len(played.pay)), known=played.summary))
    assert np.std([day["profit"] for day in days]) > 0
    assert expected["profit"] == pytest.approx(allocation.objective.value)
    # A ratio or a quantile of the expected day is not the mean of each day's.
    for name in ("delivery_time_mean", "delivery_time_p90", "on_time_share", "lowest_hourly_pay", "pay_gini"):
        del expected[name]
    for name, value in expected.items():
        seen = np.array([day[name] for day in days])
        assert seen.mean() == pytest.approx(value, abs=4 * seen.std() / np.sqrt(len(seen)) + 1e-9), name

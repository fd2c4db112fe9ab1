import numpy as np
import pytest
from scipy.special import ndtri

from tests.brute_force import feasible_routes, job_of
from tests.mechanisms.posted_price.markets import (
    LOGIT,
    MODELS,
    THRESHOLD,
    bundles_in,
    scattered,
    solved,
    spec_of,
    varied_spec,
)


def days_of(spec, count):
    job = job_of(spec)
    mechanism = job.spec.mechanism
    allocation = mechanism.solve(job.market, job.run)
    days = [mechanism.play(job.market.replace(day=day), allocation, job.run) for day in range(count)]
    return job, allocation, days


def platform_cost(allocation, day):
    return day.pay.sum() + np.delete(allocation.outsource_cost, day.bundles.tasks.values).sum()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "options",
    [{"opening": "base", "fallback_factor": 6}, {"rounds": 4}, {"rounds": 3, "increase": "optimal"}],
    ids=["static", "ladder", "best ladder"],
)
def test_simulated_means_agree_with_the_exact_expectations(model, options):
    spec = spec_of(scattered(30, fees=(8, 20)), acceptance=MODELS[model], rules={"max_tasks": 3}, **options)
    job, allocation, days = days_of(spec, 1500)
    summary = job.outcome(allocation).to_dict()["summary"]
    for exact, simulated in [
        (allocation.objective.value, [platform_cost(allocation, day) for day in days]),
        (summary["crowd_pay"], [day.pay.sum() for day in days]),
        (summary["tasks_by_crowd"], [day.bundles.tasks.sizes.sum() for day in days]),
    ]:
        assert np.mean(simulated) == pytest.approx(exact, abs=4 * np.std(simulated) / len(days) ** 0.5 + 1e-9)
    assert all((day.pay >= day.reservation_pay - 1e-9).all() for day in days)


def plain_day(market, allocation):
    """Who takes what, as {(driver, tasks): pay}, with every driver's route found by brute force."""
    bundles, prices, quantiles = allocation.bundles, allocation.columns["prices"], market.quantiles()

    def reservation(driver, row):
        order = bundles.tasks[row].tolist()
        costs = [
            max(0, route.dislike)
            for route in feasible_routes(market, driver, order)
            if route.depot == bundles.depot[row] and route.stops[-len(order) :] == tuple(("dropoff", t) for t in order)
        ]
        return min(costs) * max(0, 2 + 0.9648 * ndtri(quantiles[driver])) if costs else np.inf

    asks = np.array([[reservation(d, row) for row in range(len(bundles))] for d in range(len(market.drivers))])
    random, taken = market.random("arrivals"), {}
    for price in prices.T:
        for driver in random.permutation(len(market.drivers)):
            gain = np.round(price - asks[driver], 9)
            if gain.max(initial=-1) >= 0:
                row = gain.argmax()
                taken[driver, tuple(bundles.tasks[row])] = price[row]
                asks[driver] = asks[:, row] = np.inf
    return taken


@pytest.mark.parametrize("seed", range(16))
def test_drivers_take_what_gains_them_most_in_the_order_of_arrival(seed, tmp_path):
    bundling = "optimized" if seed % 4 == 0 else "greedy"
    spec = varied_spec(seed, tmp_path, drivers=4, rounds=3, increase=0.4, fallback_factor=6, bundling=bundling)
    job, allocation, days = days_of(spec, 2)
    for number, day in enumerate(days):
        rows = zip(day.bundles.driver, day.bundles.tasks, day.pay, strict=True)
        taken = {(driver, tuple(tasks)): pay for driver, tasks, pay in rows}
        assert taken == plain_day(job.market.replace(day=number), allocation)


def test_figures_with_drivers_are_the_means_of_days_and_say_so():
    drivers = [{"id": "d", "origin": [1, 1], "count": 3}]
    spec = spec_of(scattered(12, fees=(10, 20)), rules={"max_tasks": 3}, agents={"drivers": drivers}, rounds=2)
    _, allocation, days = days_of(spec, 400)
    result = solved(spec)
    assert (result["details"]["figures"], result["details"]["days"]) == ("simulated", 400)
    assert any("simulated" in warning for warning in result["warnings"])
    assert result["objective"]["value"] == pytest.approx(np.mean([platform_cost(allocation, day) for day in days]))
    assert result["summary"]["platform_cost"] == pytest.approx(result["objective"]["value"])
    assert 0 < result["summary"]["drivers_used"] <= 3


def test_bundles_are_no_larger_than_the_drivers_can_take():
    drivers = [{"id": "van", "origin": [0, 0], "max_tasks": 3}, {"id": "bike", "origin": [0, 0], "max_tasks": 2}]
    tasks = [[5, number] for number in range(6)]
    result = solved(spec_of(tasks, acceptance=THRESHOLD, agents={"drivers": drivers}, fallback_factor=6))
    assert list(map(len, bundles_in(result))) == [3, 2, 1]


@pytest.mark.parametrize("bundling", ["greedy", "optimized"])
def test_a_long_task_on_a_drivers_way_is_posted(bundling):
    tasks = [{"pickup": [1, y], "dropoff": [40, y], "outsource_cost": 90} for y in (0, 30)]
    agents = {"drivers": [{"id": "d", "origin": [0, 0], "destination": [41, 0]}]}
    result = solved(spec_of(tasks, rules={"max_detour_time": 5}, agents=agents, bundling=bundling))
    assert [(row["tasks"], row["accept_probability"]) for row in result["assignments"]] == [(["t0"], 1)]
    assert result["unassigned"] == [{"task": "t1", "reason": "no driver can reach it"}]


def test_prices_are_set_for_the_largest_class_of_drivers():
    classes = {"keen": LOGIT["classes"]["all"], "shy": LOGIT["classes"]["all"] | {"intercept": -4.0}}
    drivers = [{"id": name, "origin": [0, 0], "class": name, "count": n} for name, n in (("keen", 1), ("shy", 2))]

    def price(classes, agents):
        spec = spec_of([[6, 8]], acceptance=LOGIT | {"classes": classes}, agents=agents, fallback_factor=3)
        return solved(spec)["assignments"][0]["pay"]

    assert price(classes, {"drivers": drivers}) == price({"shy": classes["shy"]}, {})
    assert price(classes, {"drivers": drivers}) > price({"keen": classes["keen"]}, {})

"""Each shortcut against the paper's own formulation."""

from pathlib import Path

import pytest

from benchmarks.tariff_paper import City, grabbing_model, one_task_model, optimum, two_task_model
from crowdspec.base.errors import NoSolutionError
from tests.mechanisms.tariff.tariff_markets import assert_optimal, result_of

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
EXAMPLE = Path(__file__).parents[3] / "specs" / "tariffs.toml"


@pytest.mark.parametrize("bonus", [False, True])
@pytest.mark.parametrize("cancellation", [False, True])
@pytest.mark.parametrize(("drivers", "tasks", "value_of_time"), [(10, 20, 10), (14, 9, 35)])
def test_one_task_a_driver_matches_models_1_4_and_5(drivers, tasks, value_of_time, bonus, cancellation):
    city = City.drawn(drivers, tasks, 1, value_of_time, deadline=8.0, cancel_probability=0.15)
    expected = optimum(one_task_model(city, bonus=bonus, cancellation=cancellation))
    assert_optimal(result_of(city.spec(bonus=bonus, cancellation=cancellation)), expected, 1e-5)


@pytest.mark.parametrize(("seed", "value_of_time"), [(0, 10), (1, 25), (2, 50)])
@pytest.mark.parametrize(("bonus", "drivers", "tasks"), [(False, 6, 12), (True, 3, 6)])
def test_two_tasks_a_driver_matches_models_2_and_3(seed, value_of_time, bonus, drivers, tasks):
    city = City.drawn(drivers, tasks, seed, value_of_time)
    assert_optimal(result_of(city.spec(2, bonus=bonus)), optimum(two_task_model(city, bonus=bonus)), 1e-5)


@pytest.mark.parametrize(("seed", "value_of_time", "possible"), [(0, 10, True), (1, 14, True), (2, 60, False)])
def test_the_smallest_fleet_matches_model_6(seed, value_of_time, possible):
    city = City.drawn(7, 9, seed, value_of_time)
    expected = optimum(two_task_model(city, fleet=True))
    assert (expected is not None) == possible
    if possible:
        assert_optimal(result_of(city.spec(2, objective="drivers")), expected)
    else:
        with pytest.raises(NoSolutionError, match="not every task can be served"):
            result_of(city.spec(2, objective="drivers"))


@pytest.mark.parametrize(("drivers", "tasks", "value_of_time"), [(6, 18, 10), (8, 16, 30), (12, 8, 25), (10, 10, 45)])
def test_the_worst_case_of_grabbing_matches_constraints_9(drivers, tasks, value_of_time):
    city = City.drawn(drivers, tasks, 3, value_of_time)
    assert_optimal(result_of(city.spec(kind="grab")), optimum(grabbing_model(city)), 1e-5)


def test_the_bonus_of_proposition_5():
    task = {"id": "1", "pickup": [0.7, 0], "dropoff": [1, 0], "fare": 1.1}
    spec = {
        "agents": {"tasks": [task], "drivers": [{"id": "a", "origin": [0, 0], "value_of_time": 60}]},
        "mechanism": {"kind": "assign", "pay_per_distance": 1, "bonus": True},
    }
    result = result_of(spec)
    assert_optimal(result, 0.1)
    [row] = result["assignments"]
    assert (row["base_pay"], row["bonus"], row["cancellation_loss"]) == pytest.approx((0.3, 0.7, 0))


def test_each_mode_of_the_example_moves_the_profit_as_the_paper_says():
    names = ["grabbing", "assignment", "two_tasks", "bonus", "cancellation", "bonus_and_cancellation", "fewest_drivers"]
    grab, assign, two, bonus, cancel, both, fleet = (result_of(EXAMPLE, scenario=name)["summary"] for name in names)
    assert grab["profit"] < assign["profit"] < two["profit"] < bonus["profit"]
    assert cancel["profit"] < min(assign["profit"], both["profit"])
    assert (fleet["drivers_used"], fleet["tasks_by_crowd"]) == (4, 8)

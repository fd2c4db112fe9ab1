import pytest

import crowdspec
import crowdspec_fair_pay

FEES = {"a": 10, "b": 10}
BIDS = [("Ana", "a", 1), ("Ana", "b", 4), ("Ben", "a", 4), ("Ben", "b", 6)]


def spec(kind="first_price", **options):
    agents = {
        "tasks": [{"id": task, "outsource_cost": fee} for task, fee in FEES.items()],
        "bids": [{"driver": driver, "tasks": [task], "amount": amount} for driver, task, amount in BIDS],
    }
    data = {"agents": agents, "mechanism": {"kind": kind}, "rules": [{"kind": "max_min_pay", **options}]}
    return crowdspec.load(data, plugins=[crowdspec_fair_pay])


@pytest.mark.parametrize(("weight", "pay", "objective"), [(0.25, [1, 6], 13.25), (1, [4, 4], 16), (20, [6], 124)])
def test_a_greater_weight_buys_a_higher_lowest_pay(weight, pay, objective):
    outcome = crowdspec.solve(spec(weight=weight))
    assert (outcome.status, outcome.assignments.pay.tolist()) == ("optimal", pay)
    assert (outcome.objective.name, outcome.objective.value) == ("max_min_pay_objective", pytest.approx(objective))
    assert outcome.details["variables"] == {"lowest_pay": pytest.approx(min(pay))}


def test_among_all_nobody_is_dropped_to_raise_it():
    assert crowdspec.solve(spec(weight=20, among="all")).assignments.pay.tolist() == [4, 4]


def test_the_weight_is_an_axis_of_a_sweep():
    swept = crowdspec.sweep(spec(weight=0), {"rules[1].weight": [0.25, 1]}, workers=1)
    assert swept["crowd_pay"].values.ravel().tolist() == [7, 8]


def test_vcg_refuses_it():
    with pytest.raises(crowdspec.InputError, match="sets pay after"):
        crowdspec.solve(spec("vcg"))

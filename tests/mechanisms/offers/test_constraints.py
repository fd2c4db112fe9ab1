import numpy as np
import pytest
from scipy.special import expit

import crowdspec
from crowdspec.base.errors import NoSolutionError
from tests.brute_force import best_packing, job_of, packings
from tests.mechanisms.offers.markets import logit_chances, logit_values, offers_of, store


def small(*constraints):
    return store(7, 4, 2, side=1.2) | {"bundles": {"max_tasks": 2}, "constraints": list(constraints)}


def total_pay(result):
    return sum(row["pay"] for row in offers_of(result))


def best_within(data, budget):
    """Every packing of two offers at most, with each split of the budget on a fine grid."""
    chances, pays, best = logit_chances(data, job_of(data).market), np.linspace(0, budget, 4001), 0
    for chosen in packings(chances):
        gains = [np.maximum.accumulate(expit(u + g * pays) * (fees - pays)) for u, g, fees in map(chances.get, chosen)]
        first, second = [*gains, 0 * pays, 0 * pays][:2]
        best = max(best, (first + second[::-1]).max())
    return best


def test_a_cap_on_tasks_is_exact():
    data = small({"measure": "tasks", "at_most": 3})
    job = job_of(data)
    best = best_packing(logit_values(data, job.market), lambda chosen: sum(len(tasks) for _, tasks in chosen) <= 3)
    result = job.solve()
    assert (result.status, result.objective.value) == ("optimal", pytest.approx(best))


def test_a_budget_that_does_not_bind_leaves_the_proof():
    result = crowdspec.solve(small({"measure": "pay", "at_most": 100}))
    assert (result.status, result.objective.value) == (
        "optimal",
        pytest.approx(crowdspec.solve(small()).objective.value),
    )


@pytest.mark.parametrize("share", [0.97, 0.9, 0.42])
def test_under_a_binding_budget_it_pays_less_and_claims_no_proof(share):
    budget = share * total_pay(crowdspec.solve(small()))
    data = small({"measure": "pay", "at_most": budget})
    result, best = crowdspec.solve(data), best_within(data, budget)
    assert result.status == "feasible"
    assert total_pay(result) <= budget + 1e-9
    assert result.objective.value == pytest.approx(best, rel=2e-3)
    assert result.objective.bound >= best


def test_a_least_total_pay_is_met():
    least = 1.1 * total_pay(crowdspec.solve(small()))
    result = crowdspec.solve(small({"measure": "pay", "at_least": least}))
    assert total_pay(result) >= least - 1e-9
    assert 0 < result.objective.value <= result.objective.bound


def test_under_a_threshold_a_budget_is_exact():
    data = small({"measure": "pay", "at_most": 1}) | {"acceptance": {"kind": "threshold", "cost_per_distance": 1}}
    result = crowdspec.solve(data)
    assert result.status == "optimal"
    assert total_pay(result) <= 1 < total_pay(crowdspec.solve(data | {"constraints": []}))


def test_a_service_level_met_by_hopeless_offers_is_warned_of():
    data = small({"measure": "tasks", "at_least": 4}, {"measure": "pay", "at_most": 1})
    assert "has under a 1% chance" in str(crowdspec.solve(data).warnings)


def test_a_method_that_sees_few_bundles_does_not_call_the_market_infeasible():
    data = small({"measure": "tasks", "at_least": 2})
    assert crowdspec.solve(data).status == "optimal"
    with pytest.raises(NoSolutionError, match="'sequential' found no offers"):
        crowdspec.solve(data | {"mechanism": {"kind": "offers", "method": "sequential", "min_saving": 50}})


def test_an_impossible_service_level_is_named():
    with pytest.raises(NoSolutionError, match="tasks at least 5"):
        crowdspec.solve(small({"measure": "tasks", "at_least": 5}, {"measure": "pay", "at_most": 50}))


@pytest.mark.parametrize(("column", "limit", "status"), [("tasks", 2, "optimal"), ("pay", 9, "feasible")])
def test_a_plugin_that_limits_pay_voids_the_proof(column, limit, status):
    class Cap:
        @crowdspec.hookimpl
        def crowdspec_extend_model(self, model, candidates):
            model.add_constraints((model.variables["chosen"] * candidates[column]).sum() <= limit, name="cap")

    result = crowdspec.solve(crowdspec.load(small(), plugins=[Cap()]))
    assert (result.status, len(offers_of(result))) == (status, 1)


def test_the_exported_model_has_the_same_optimum():
    job = job_of(small())
    model = job.spec.mechanism.model(job.market, job.run)
    model.solve(solver_name="highs", output_flag=False)
    assert model.objective.value == pytest.approx(job.solve().objective.value)

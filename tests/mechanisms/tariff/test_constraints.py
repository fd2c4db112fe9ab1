"""Constraints, plugins, other solvers and export."""

import numpy as np
import pytest
from scipy.stats import norm

import crowdspec
from benchmarks.tariff_paper import City
from crowdspec.base.errors import InputError, NoSolutionError
from crowdspec.optimise.solvers import solve_whole
from tests.brute_force import best_packing, job_of
from tests.mechanisms.tariff.tariff_markets import (
    assert_optimal,
    offers,
    one_trip,
    result_of,
    tariff_spec,
    without_crowd,
)


@pytest.mark.parametrize("seed", range(12))
def test_a_budget_and_a_service_level_are_met_at_the_least_loss(seed, tmp_path):
    spec = tariff_spec(seed, tmp_path, mechanism={"bonus": seed % 2 == 0}, max_tasks=1 + seed % 3, drivers=3)
    job = job_of(spec | {"constraints": [{"measure": "pay", "at_most": 11.1}, {"measure": "tasks", "at_least": 2}]})
    known = offers(job)

    def allowed(chosen):
        return sum(known[key][0] for key in chosen) <= 11.1 and sum(len(tasks) for _, tasks in chosen) >= 2

    gain = best_packing({key: gain for key, (_, gain) in known.items()}, allowed)
    if gain > -np.inf:
        assert_optimal(job.solve().to_dict(), without_crowd(job) + gain)
    else:
        with pytest.raises(NoSolutionError, match=r"constraints\[2\]"):
            job.solve()


@pytest.mark.parametrize(("budget", "status"), [(4.5, "optimal"), (9, "optimal"), (2, "optimal")])
def test_a_budget_that_cuts_an_uncertain_bonus_gives_the_best_pay_within_it(budget, status):
    spec = one_trip(bonus=True) | {"acceptance": {"kind": "normal", "mean": 2.0, "sd": 0.4}}
    result = result_of(spec | {"constraints": [{"measure": "pay", "at_most": budget}]})
    pays = np.linspace(3, budget, 4000) if budget >= 3 else np.empty(0)
    best = (norm.cdf(pays, 4, 0.8) * (12 - pays)).max(initial=0)
    assert result["status"] == status
    assert sum(row["pay"] for row in result["assignments"]) <= budget
    assert best - 1e-5 <= result["objective"]["value"] <= best + 1e-5 <= result["objective"]["bound"] + 2e-5
    assert result["summary"]["profit"] == pytest.approx(result["objective"]["value"])


class OneDriver:
    @crowdspec.hookimpl
    def crowdspec_extend_model(self, model):
        model.add_constraints(model.variables["chosen"].sum() <= 1)


def test_a_plugin_s_constraint_is_honoured():
    spec = City.drawn(4, 8).spec()
    expected = result_of(spec | {"constraints": [{"measure": "drivers", "at_most": 1}]})["objective"]["value"]
    assert expected < result_of(spec)["objective"]["value"]
    assert_optimal(result_of(spec, plugins=[OneDriver()]), expected)


MODES = [(2, {"bonus": True}), (2, {"objective": "drivers", "bonus": True}), (1, {"kind": "grab"})]


@pytest.mark.parametrize(("max_tasks", "mechanism"), MODES)
def test_another_solver_and_the_exported_model_reach_the_same_optimum(max_tasks, mechanism):
    pytest.importorskip("pyscipopt")
    spec = City.drawn(6, 8, 1, 30).spec(max_tasks, **mechanism)
    job, expected = job_of(spec), result_of(spec)["objective"]["value"]
    assert_optimal(result_of(spec | {"solver": {"name": "scip"}}), expected)
    assert abs(solve_whole(job.spec.mechanism.model(job.market, job.run), job.run).value) == pytest.approx(expected)


def test_grab_refuses_constraints():
    with pytest.raises(InputError, match="grab cannot honour constraints"):
        job_of(one_trip(kind="grab") | {"constraints": [{"measure": "pay", "at_most": 1}]})

"""A plugin solves a linopy model of its own."""

import math
from typing import Literal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import crowdspec
from crowdspec import plugin
from crowdspec.run import SolverOptions
from tests.markets import line_market

ITEMS = pd.Index(["tent", "stove", "rope"], name="item")


@pytest.fixture
def run(solver):
    return plugin.Run(SolverOptions(name=solver, time_limit=60))


def knapsack(sense="max", mask=None):
    with plugin.new_model() as model:
        take = model.add_variables(binary=True, coords=[ITEMS], name="take", mask=mask)
        terms = take.to_linexpr().fillna(0)
        model.add_constraints((terms * xr.DataArray([4, 3, 2], [ITEMS])).sum() <= 5, name="weight")
        worth = (terms * xr.DataArray([7, 5, 4], [ITEMS])).sum()
        model.add_objective(worth if sense == "max" else -worth, sense=sense)
    return model


@pytest.mark.parametrize(("sense", "best"), [("max", 9), ("min", -9)])
def test_value_and_bound_are_in_the_models_own_sense(run, sense, best, capfd):
    model = knapsack(sense)
    solution = plugin.solve_model(model, run)
    assert (solution.status, solution.value, solution.bound) == ("optimal", best, best)
    assert solution["take"].to_series().to_dict() == {"tent": 0, "stove": 1, "rope": 1}
    assert solution[model.variables["take"]].sel(item="rope") == 1
    assert capfd.readouterr().out == ""


def test_a_masked_variable_reads_as_zero(run):
    solution = plugin.solve_model(knapsack(mask=xr.DataArray([True, False, True], [ITEMS])), run)
    assert (solution.value, solution["take"].values.tolist()) == (7, [1, 0, 0])


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(("most", "status", "bound"), [(-1, "infeasible", math.inf), (1, "unbounded", -math.inf)])
def test_infeasible_is_told_from_unbounded(run, integer, most, status, bound):
    with plugin.new_model() as model:
        x, y, z = (model.add_variables(0, name=name, integer=integer) for name in "xyz")
        model.add_constraints(y + z <= most)
        model.add_objective(y - x)
    solution = plugin.solve_model(model, run)
    assert (solution.status, solution.value, solution.bound, solution.found) == (status, None, bound, False)
    with pytest.raises(plugin.NoSolutionError, match=status):
        solution["x"]


def test_with_no_time_left_nothing_is_known(run):
    solution = plugin.solve_model(knapsack("min"), run.portion(0.0))
    assert (solution.status, solution.value, solution.bound) == ("unknown", None, -math.inf)


def test_a_solve_that_stops_at_the_gap_has_a_valid_bound(run):
    solution = plugin.solve_model(knapsack("min"), run.portion(gap=0.5))
    assert solution.bound <= -9 <= solution.value
    assert solution.status == ("optimal" if solution.bound == solution.value else "feasible")


def test_only_the_options_of_the_solver_in_use_apply(run):
    assert plugin.solve_model(knapsack(), run, options={"gurobi": {"nonsense": 1}}).value == 9
    with pytest.raises((ValueError, KeyError)):
        plugin.solve_model(knapsack(), run, options={run.solver.name: {"nonsense": 1}})


def test_a_quadratic_model(run):
    with plugin.new_model() as model:
        x = model.add_variables(0, 10, name="x")
        model.add_constraints(x >= 1)
        model.add_objective(x * x - 6 * x)
    if run.solver.name in ("glpk", "cbc"):
        with pytest.raises(plugin.InputError, match=r"solver\.name: .*quadratic.*Name another"):
            plugin.solve_model(model, run)
        return
    solution = plugin.solve_model(model, run)
    assert (solution.value, float(solution["x"])) == pytest.approx((-9, 3), abs=1e-2)


def test_a_model_needs_an_objective_unless_it_is_empty(run):
    with plugin.new_model() as model:
        assert plugin.solve_model(model, run).value == 0
        model.add_variables(0, 1, name="x")
    with pytest.raises(ValueError, match="no objective"):
        plugin.solve_model(model, run)


def test_a_matrix_lp_gives_duals_and_an_integer_one_does_not():
    knapsack = np.array([7.0, 5, 4]), [[4, 3, 2]], (-np.inf, 5), (0, 1), plugin.Run()
    relaxed, whole = plugin.solve_matrix(*knapsack), plugin.solve_matrix(*knapsack, integer=True)
    assert (relaxed.status, relaxed.value, *relaxed.x, *relaxed.duals) == ("optimal", 9.25, 0.75, 0, 1, 1.75)
    assert (whole.status, whole.value, whole.bound, whole.x.tolist(), whole.duals) == ("optimal", 9, 9, [0, 1, 1], None)


@pytest.mark.parametrize(("most", "status"), [(-1, "infeasible"), (1, "unbounded")])
def test_a_matrix_without_a_solution_says_why(most, status):
    solution = plugin.solve_matrix(np.ones(2), [[0, 1]], (-np.inf, most), (0, np.inf), plugin.Run(), integer=True)
    assert (solution.status, solution.x, solution.duals) == (status, None, None)


def test_a_matrix_with_no_columns_yet_has_duals_of_zero():
    solution = plugin.solve_matrix(np.empty(0), np.empty((2, 0)), (0, 1), (0, 1), plugin.Run())
    assert (solution.value, solution.duals.tolist()) == (0, [0, 0])


class BestBundle(plugin.Mechanism):
    """Gives out the one bundle with the highest fees, for no pay."""

    kind: Literal["best_bundle"] = "best_bundle"

    def solve(self, market, run):
        bundles = plugin.list_bundles(market, run).bundles
        rows = pd.RangeIndex(len(bundles), name="bundle")
        with plugin.new_model() as model:
            chosen = model.add_variables(binary=True, coords=[rows], name="chosen")
            model.add_constraints(chosen.sum() <= 1)
            model.add_objective((chosen * xr.DataArray(market.fees(bundles), [rows])).sum(), sense="max")
        best = plugin.solve_model(model, run)
        objective = plugin.Objective("expected_savings", best.value, best.bound)
        return plugin.Allocation(
            bundles.take(np.flatnonzero(best["chosen"].values)), np.zeros(1), objective, best.status
        )


class Hooks:
    @plugin.hookimpl
    def crowdspec_mechanisms(self):
        return [BestBundle]


def test_a_mechanism_solves_its_own_model(solver):
    spec = line_market(mechanism={"kind": "best_bundle"}, solver={"name": solver, "time_limit": 60})
    outcome = crowdspec.solve(crowdspec.load(spec, plugins=[Hooks()])).to_dict()
    assert (outcome["status"], outcome["assignments"][0]["tasks"]) == ("optimal", ["a", "b"])

"""SCIP, GLPK and CBC against HiGHS; and what any solver says when it is stopped, or fails."""

import contextlib
import os
import tempfile
from types import SimpleNamespace

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import crowdspec
from crowdspec import plugin
from crowdspec.optimise import executables
from crowdspec.run import SolverOptions
from tests.brute_force import job_of
from tests.markets import line_market, random_spec
from tests.modelling.plain import labelled_spec
from tests.packing.test_pricing import forced_pricing
from tests.routing.test_listing import dislikes
from tests.test_own_model import knapsack

SEEDS = range(12 if os.environ.get("CROWDSPEC_SLOW") else 1)
others = pytest.mark.parametrize("solver", ["scip", "glpk", "cbc"], indirect=True)
NORMAL = {"acceptance": {"kind": "normal", "cost_per_distance": 0.2, "mean": 1.0, "sd": 0.3}}
SOFT = {"measure": "tasks", "per": "tasks.zone", "at_least": "90%", "penalty": 3.1415926}
MARKETS = {
    "vcg": ({"kind": "vcg"}, {}),
    "vcg, soft": ({"kind": "vcg"}, {"constraints": [SOFT]}),
    "first_price, hard": (
        {"kind": "first_price"},
        {"constraints": [{"measure": "drivers", "at_least": 2}, {"measure": "pay", "at_most": 11.111111}]},
    ),
    "first_price, priced detours": (
        {"kind": "first_price"},
        {"constraints": [{"measure": "detour_distance", "at_most": 1.234567, "penalty": 0.4}]},
    ),
    "offers, soft": ({"kind": "offers"}, NORMAL | {"constraints": [SOFT]}),
    "offers, least pay": ({"kind": "offers"}, {"constraints": [{"measure": "pay", "at_least": 9.87654321}]}),
    "assign": ({"kind": "assign", "pay_per_task": 3, "bonus": True}, {}),
    "posted_price": ({"kind": "posted_price", "bundling": "optimized"}, NORMAL),
}


def result(spec):
    try:
        outcome = crowdspec.solve(spec)
    except crowdspec.CrowdspecError as error:
        return {"refusal": str(error)}
    return {"status": outcome.status, "value": outcome.objective.value, "warnings": str(outcome.to_dict()["warnings"])}


@others
@pytest.mark.parametrize("source", [contextlib.nullcontext, forced_pricing])
@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize("seed", SEEDS)
def test_each_solver_agrees_with_highs(tmp_path, seed, name, source, solver):
    mechanism, sections = MARKETS[name]
    spec = labelled_spec(seed + 3, tmp_path, mechanism, tasks=6, drivers=4) | sections
    with source():
        assert result(spec | {"solver": {"name": solver}}) == pytest.approx(result(spec), abs=1e-5)


@others
@pytest.mark.parametrize("seed", SEEDS)
def test_routes_by_integer_program_are_those_of_the_search(tmp_path, seed, solver):
    spec = random_spec(seed, tmp_path, tasks=2, drivers=1) if seed else line_market()
    if not seed:
        spec["agents"]["tasks"][0] |= {"pickup": [123.456, 7.89], "dropoff": [234.567, 89.1]}
    by_model = dislikes(job_of(spec | {"routing": {"kind": "milp"}, "solver": {"name": solver}}))
    assert by_model == pytest.approx(dislikes(job_of(spec)), abs=1e-5)
    assert seed or len(by_model) == 3


def run_of(name, **options):
    return plugin.Run(SolverOptions(name=name, **options))


def market_split(rows=5, columns=44, *, slack=False):
    """Equations in 0 and 1 with a planted solution, which no branch and bound finds in hours."""
    random = np.random.default_rng(0)
    row, column = pd.RangeIndex(rows, name="row"), pd.RangeIndex(columns, name="column")
    weights = xr.DataArray(random.integers(0, 1000, (rows, columns)), [row, column])
    with plugin.new_model() as model:
        x = model.add_variables(binary=True, coords=[column], name="x")
        short = model.add_variables(0, np.inf if slack else 0, coords=[row], name="short")
        model.add_constraints((weights * x).sum("column") + short == weights[:, ::2].sum("column"))
        model.add_objective(short.sum())
    return model


@pytest.mark.parametrize(("slack", "statuses"), [(False, ["unknown"]), (True, ["feasible", "unknown"])])
@others
def test_a_time_out_proves_nothing(solver, slack, statuses):
    model, run = market_split(slack=slack), run_of(solver, time_limit=1.2)
    solution = plugin.solve_model(model, run)
    assert solution.status in statuses
    assert solution.bound <= 0
    assert not run.warnings


@pytest.mark.parametrize(
    ("solver", "limit"), [("scip", "limits/nodes"), ("cbc", "maxNodes"), ("glpk", "tmlim")], indirect=["solver"]
)
@pytest.mark.parametrize(("slack", "status"), [(False, "unknown"), (True, "feasible")])
def test_nor_does_a_limit_of_the_callers_own(solver, limit, slack, status):
    run = run_of(solver)
    assert plugin.solve_model(market_split(slack=slack), run, options={solver: {limit: 1}}).status == status
    assert not run.warnings


@pytest.mark.parametrize("solver", ["glpk", "cbc"], indirect=True)
def test_a_program_that_ignores_the_deadline_is_ended(solver, monkeypatch):
    monkeypatch.setattr("crowdspec.optimise.solvers._options", lambda _: {})
    monkeypatch.setattr(executables, "_GRACE_SECONDS", 0.1)
    assert plugin.solve_model(market_split(), run_of(solver, time_limit=0.3)).status == "unknown"


@pytest.mark.parametrize(("lower", "upper", "twice"), [(0, 5, 3), (0.2, 0.8, 1), (3, 2, 4)])
def test_a_model_with_no_whole_solution_is_infeasible(solver, lower, upper, twice):
    with plugin.new_model() as model:
        x, y = (model.add_variables(lower, upper, name=name, integer=True) for name in "xy")
        model.add_constraints(2 * x + 2 * y == twice)
        model.add_objective(x + 0 * y)
    run = run_of(solver)
    assert (plugin.solve_model(model, run).status, run.warnings) == ("infeasible", [])


@pytest.mark.parametrize("integer", [False, True])
def test_values_keep_their_digits(solver, integer):
    with plugin.new_model() as model:
        x, n = model.add_variables(name="x"), model.add_variables(0, 12345678, name="n", integer=integer)
        model.add_constraints(7 * x - n <= 0)
        model.add_objective(x, sense="max")
    run = run_of(solver)
    solution = plugin.solve_model(model, run)
    assert (solution.status, solution.value) == ("optimal", pytest.approx(12345678 / 7, abs=1e-7))
    assert not run.warnings


def test_a_special_ordered_set_holds(solver):
    with plugin.new_model() as model:
        x = model.add_variables(0, 2, coords=[pd.RangeIndex(3, name="at")], name="x")
        model.add_sos_constraints(x, 1, "at")
        model.add_constraints(x.sum() <= 5)
        model.add_objective((x * xr.DataArray([1, 3, 2], x.coords)).sum(), sense="max")
    solution = plugin.solve_model(model, run_of(solver))
    assert (solution.status, solution["x"].values.tolist()) == ("optimal", [0, 2, 0])


@others
def test_the_temporary_folder_may_have_a_space(solver, tmp_path, monkeypatch):
    (tmp_path / "my files").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "my files"))
    run = run_of(solver)
    assert (plugin.solve_model(knapsack(), run).value, run.warnings) == (9, [])


@others
def test_a_limit_is_not_passed_by_the_solvers_tolerance(solver):
    with plugin.new_model() as model:
        x, y = (model.add_variables(binary=True, name=name) for name in "xy")
        model.add_constraints(1000 * x + 1000.001 * y <= 2000)
        model.add_objective(3 * x + 2 * y, sense="max")
    solution = plugin.solve_model(model, run_of(solver))
    assert (solution.status, solution.value) == ("optimal", 3)


@pytest.fixture
def pretend(monkeypatch):
    """Makes linopy answer as it does for a commercial solver in some state."""

    def use(state):
        def solve(model, *_, **__):
            if callable(state):
                state()
            model.solver = SimpleNamespace(status=SimpleNamespace(legacy_status=state[2]), close=lambda: None)
            return state[:2]

        monkeypatch.setattr(linopy.Model, "solve", solve)
        monkeypatch.setattr(linopy, "available_solvers", ["highs", "cplex", "gurobi"])

    return use


def gurobi_without_a_solution():
    def read():
        raise AttributeError("Unable to retrieve attribute 'X'")

    status = linopy.constants.Status.from_termination_condition("time_limit")
    linopy.solvers.Solver.safe_get_solution(None, status, read)


def gurobi_past_its_licence():
    raise RuntimeError("Model too large for size-limited license")


@pytest.mark.parametrize(
    ("name", "state", "status"),
    [
        ("cplex", ("warning", "infeasible", "time limit exceeded, no integer solution"), "unknown"),
        ("cplex", ("warning", "infeasible", "integer infeasible"), "infeasible"),
        ("gurobi", ("warning", "infeasible", 3), "infeasible"),
        ("gurobi", gurobi_without_a_solution, "unknown"),
    ],
)
def test_only_a_proof_is_infeasible(pretend, name, state, status):
    pretend(state)
    assert plugin.solve_model(knapsack(), run_of(name, time_limit=600)).status == status


@pytest.mark.parametrize(
    ("name", "state", "cause"),
    [
        ("cplex", ("unknown", "unknown", "Unknown status value"), "size limit of a licence"),
        ("gurobi", gurobi_past_its_licence, "Model too large for size-limited license"),
    ],
)
def test_a_solver_that_fails_is_named_with_the_cause_and_highs_takes_over(pretend, name, state, cause):
    pretend(state)
    spec = line_market(constraints=[{"measure": "tasks", "at_least": 1, "at_most": 1}], mechanism={"kind": "offers"})
    found = result(spec | {"solver": {"name": name}})
    assert (found["status"], found["value"]) == ("optimal", pytest.approx(result(spec)["value"]))
    assert cause in found["warnings"]
    assert "time" not in found["warnings"]


def test_routes_that_a_time_out_leaves_open_are_not_taken_for_infeasible(pretend):
    pretend(("warning", "infeasible", "time limit exceeded, no integer solution"))
    spec = line_market(routing={"kind": "milp"}, solver={"name": "cplex", "time_limit": 600})
    assert crowdspec.solve(spec).status == "feasible"

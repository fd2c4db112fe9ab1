"""The model in the user's labels, rules, and what a changed objective does to the result."""

import math
from typing import Literal

import numpy as np
import pytest
import xarray as xr

import crowdspec
from crowdspec.plugin import Rule, hookimpl
from tests.brute_force import job_of
from tests.experiments.toys import store
from tests.markets import TOY, line_market
from tests.modelling.plain import best_saving, labelled_spec
from tests.modelling.test_constraints import SOURCES
from tests.packing.test_pricing import SEEDS


def add(model, term):
    model.add_objective(model.objective.expression + term, sense="max", overwrite=True)


def zone_cap(model, spec):
    model.add_constraints(model.variables["served"].groupby("zone").sum() <= 1)
    zone = [task["zone"] for task in spec["agents"]["tasks"]]
    return lambda chosen, _: (
        0 if len({*(z := [zone[t] for _, tasks in chosen for t in tasks])}) == len(z) else -math.inf
    )


def liking(model, spec):
    carries, likes = model.variables["carries"], np.random.default_rng(0).uniform(-4, 4, (3, 5))
    add(model, (carries * xr.DataArray(likes, carries.indexes.values())).sum())
    return lambda chosen, _: sum(likes[driver, task] for driver, tasks in chosen for task in tasks)


def opening_cost(model, spec):
    opened = model.add_variables(binary=True, name="opened")
    model.add_constraints(model.variables["works"].sel(driver=["d0", "d1"]) <= opened)
    add(model, -6 * opened)
    return lambda chosen, _: -6 * any(driver < 2 for driver, _ in chosen)


def highest_pay(model, spec):
    top = model.add_variables(lower=0, name="top")
    model.add_constraints(model.variables["pay"] - top <= 0)
    add(model, -2 * top)
    return lambda chosen, pay: -2 * max((pay[key] for key in chosen), default=0)


def one_task_is_barred(model, spec):
    model.add_constraints(model.variables["served"].sel(task="t1") == 0)
    return lambda chosen, _: -math.inf if any(1 in tasks for _, tasks in chosen) else 0


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("change", [zone_cap, liking, opening_cost, highest_pay, one_task_is_barred])
@pytest.mark.parametrize("kind", ["first_price", "offers"])
@pytest.mark.parametrize("seed", SEEDS[:1] if len(SEEDS) < 5 else SEEDS)
def test_a_changed_model_has_the_optimum_of_trying_every_allocation(tmp_path, seed, kind, change, source):
    spec = labelled_spec(seed + 7, tmp_path, {"kind": kind}) | {
        "solver": {"name": "scip" if source == "scip" else "highs"}
    }
    model = crowdspec.model(spec)
    best = best_saving(spec, job_of(spec).market, score=change(model, spec))
    with SOURCES[source]():
        outcome = crowdspec.solve(spec, model=model)
    assert (outcome.status, model.objective.value) == ("optimal", pytest.approx(best))
    assert float(model.objective.expression.solution) == pytest.approx(best)
    assert float(model.solution["saving"]) == pytest.approx(outcome.summary["savings"])
    assert float(model.solution["carries"].sum()) == outcome.summary["tasks_by_crowd"]


def test_vcg_counts_the_users_terms_as_money(tmp_path):
    spec = labelled_spec(7, tmp_path, {"kind": "vcg"})
    model, market = crowdspec.model(spec), job_of(spec).market
    score = liking(model, spec)
    outcome, best = crowdspec.solve(spec, model=model), best_saving(spec, market, score=score)
    gains = sum(best - best_saving(spec, market, without=driver, score=score) for driver in range(3))
    assert outcome.summary["crowd_pay"] - outcome.assignments.cost.sum() == pytest.approx(gains)
    assert (outcome.objective.name, outcome.objective.value) == ("model_objective", pytest.approx(best))


def test_an_objective_can_be_minimised_with_the_saving_in_a_row():
    spec = line_market(mechanism={"kind": "first_price"})
    model = crowdspec.model(spec)
    model.add_constraints(model.variables["saving"] >= 7.5)
    model.add_objective(model.variables["served"].sum(), sense="min", overwrite=True)
    outcome = crowdspec.solve(spec, model=model)
    assert (outcome.objective.value, outcome.objective.bound, outcome.assignments.tasks.tolist()) == (1, 1, [["b"]])


def test_a_changed_bound_of_a_variable_holds():
    model = crowdspec.model(TOY)
    model.variables["works"].update(upper=xr.DataArray([0, 1], [model.parameters.driver]))
    assert crowdspec.solve(TOY, model=model).assignments.driver.tolist() == ["2"]


def test_posted_prices_have_one_driver_the_crowd():
    spec = store("normal", {"kind": "posted_price", "bundling": "optimized"}, drivers=0)
    model = crowdspec.model(spec)
    model.add_constraints(model.variables["works"].sel(driver="crowd") <= 1)
    same = crowdspec.solve(spec | {"constraints": [{"measure": "drivers", "at_most": 1}]})
    assert crowdspec.solve(spec, model=model).objective.value == pytest.approx(same.objective.value)
    assert same.objective.value > crowdspec.solve(spec).objective.value


def unbounded(model):
    add(model, model.add_variables(name="free"))


def quadratic(model):
    add(model, model.variables["saving"] * model.variables["saving"])


def in_tasks(model):
    model.add_objective(1000 * model.variables["served"].sum(), sense="max", overwrite=True)


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        ("vcg", unbounded, "nothing limits free"),
        ("vcg", quadratic, "not plainly linear"),
        ("vcg", in_tasks, "not in money"),
        ("vcg", lambda model: model.add_constraints(model.variables["pay"].sum() <= 3), "sets pay after"),
        ("vcg", lambda model: model.add_constraints(model.variables["detour_time"] <= 3), "no routes"),
        ("greedy", in_tasks, "greedy solves no model"),
    ],
)
def test_a_model_that_cannot_be_honoured_is_refused(kind, change, words):
    spec = TOY | {"mechanism": {"kind": kind}}
    change(model := crowdspec.model(spec))
    with pytest.raises(crowdspec.InputError, match=words):
        crowdspec.solve(spec, model=model)


def test_a_model_of_another_market_is_refused():
    with pytest.raises(crowdspec.InputError, match="has other tasks"):
        crowdspec.solve(line_market(), model=crowdspec.model(TOY))


def test_an_infeasible_model_names_the_constraint_and_its_label():
    model = crowdspec.model(spec := TOY | {"mechanism": {"kind": "first_price"}})
    model.add_constraints(model.variables["carries"].sel(task="2") >= 1, name="second")
    with pytest.raises(crowdspec.NoSolutionError, match="second for driver = 2 cannot be met"):
        crowdspec.solve(spec, model=model)


class Few(Rule):
    """No more than so many drivers work."""

    kind: Literal["few"] = "few"
    most: int

    def apply(self, model, market):
        model.add_constraints(model.variables["works"].sum() <= 1 / (1 / self.most))


class Rules:
    @hookimpl
    def crowdspec_rules(self):
        return [Few]


def test_a_rule_applies_only_where_a_spec_selects_it():
    spec = TOY | {"scenarios": {"one": {"rules": [{"kind": "few", "most": 1}]}}}
    used = [
        crowdspec.solve(crowdspec.load(spec, scenario=name, plugins=[Rules()])).summary["drivers_used"]
        for name in (None, "one")
    ]
    assert used == [2, 1]


@pytest.mark.parametrize(
    ("rule", "kind", "words"),
    [
        ({"kind": "fwe"}, "vcg", r"rules\[1\].kind: unknown kind 'fwe'. Did you mean 'few'"),
        ({"kind": "few"}, "vcg", r"rules\[1\].most: is missing"),
        ({"kind": "few", "most": 0}, "vcg", r"rules\[1\]: few failed \(ZeroDivisionError"),
        ({"kind": "few", "most": 1}, "grab", "grab cannot honour rule few"),
    ],
)
def test_a_rule_that_cannot_apply_is_refused(rule, kind, words):
    with pytest.raises(crowdspec.InputError, match=words):
        crowdspec.solve(crowdspec.load(line_market(rules=[rule], mechanism={"kind": kind}), plugins=[Rules()]))


class CountsTasks:
    @hookimpl
    def crowdspec_extend_model(self, model, candidates):
        model.add_objective((1000 * candidates["tasks"] * model.variables["chosen"]).sum(), sense="max", overwrite=True)


class CapsPay:
    @hookimpl
    def crowdspec_extend_model(self, model, candidates):
        if "pay" in candidates:
            model.add_constraints((candidates["pay"] * model.variables["chosen"]).sum() <= 6)


def test_a_hooks_objective_has_its_own_name_and_vcg_does_not_pay_in_it():
    outcome = crowdspec.solve(crowdspec.load(store("logit", {"kind": "offers"}), plugins=[CountsTasks()]))
    carried = sum(map(len, outcome.assignments.tasks))
    assert (outcome.objective.name, outcome.objective.value) == ("plugin_objective", 1000 * carried)
    assert outcome.summary["savings"] == pytest.approx(outcome.assignments.expected_saving.sum())
    with pytest.raises(crowdspec.InputError, match="under plugin CountsTasks that is not in money"):
        crowdspec.solve(crowdspec.load(TOY, plugins=[CountsTasks()]))


def test_a_hook_that_looks_for_pay_finds_it_under_offers():
    spec = store("logit", {"kind": "offers"})
    outcome = crowdspec.solve(crowdspec.load(spec, plugins=[CapsPay()]))
    assert 0 < outcome.assignments.pay.sum() <= 6 < crowdspec.solve(spec).assignments.pay.sum()
    assert outcome.status == "feasible"


def test_a_mechanism_that_solves_no_model_says_that_a_hook_has_no_effect():
    outcome = crowdspec.solve(crowdspec.load(store("choice", {"kind": "equilibrium"}), plugins=[CapsPay()]))
    assert any("plugin CapsPay" in warning and "no effect" in warning for warning in outcome.warnings)

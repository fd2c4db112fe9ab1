import highspy
import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

from crowdspec.mechanisms.posted_price import long_routes
from crowdspec.plugin import NoSolutionError, hookimpl
from tests.brute_force import job_of
from tests.mechanisms.posted_price.markets import (
    MODELS,
    bundles_in,
    cost_of,
    disjoint_choices,
    least_costs,
    scattered,
    solved,
    spec_of,
    varied_spec,
)

FACTORS = np.linspace(1, 3, 20_001)
CHANCES = ndtr((FACTORS - 2) / 0.9648)


def plain_optimum(market, allowed=lambda choice: True, fallback=None):
    """Model 1 by brute force, with each price from a fine grid."""
    costs, fees = least_costs(market), market.tasks.outsource_cost
    if fallback:
        fees = np.array([fallback * costs[task,] for task in range(len(fees))])
    saving = {}
    for bundle, cost in costs.items():
        fee = fallback * cost if fallback else fees[list(bundle)].sum()
        saving[bundle] = fees[list(bundle)].sum() - fee + ((CHANCES * (fee - FACTORS * cost)).max() if cost else fee)
    return fees.sum() - max(sum(map(saving.get, c)) for c in disjoint_choices(list(costs)) if allowed(c))


def small_market(**sections):
    return spec_of(scattered(6, fees=(8, 25)), rules={"max_tasks": 3}, bundling="optimized") | sections


@pytest.fixture
def unlisted(monkeypatch):
    """The routes come from PyVRP, however few bundles there are."""
    monkeypatch.setattr(long_routes, "MOST_BUNDLES", 0)
    monkeypatch.setattr("crowdspec.mechanisms.posted_price.choosing._PRICED_TASKS", 0)


@pytest.mark.parametrize("seed", range(30))
def test_the_optimum_is_that_of_brute_force(seed, tmp_path):
    job = job_of(varied_spec(seed, tmp_path, bundling="optimized"))
    result = job.solve().to_dict()
    assert result["status"] == "optimal"
    assert result["objective"]["value"] == pytest.approx(plain_optimum(job.market), abs=1e-6)
    assert result["summary"]["platform_cost"] == pytest.approx(result["objective"]["value"])


def test_under_a_fallback_factor_every_task_is_posted():
    tasks = [*scattered(5), {"dropoff": [0, 0], "load": 9}]
    job = job_of(spec_of(tasks, rules={"max_tasks": 3, "capacity": 9}, bundling="optimized", fallback_factor=6))
    result = job.solve().to_dict()
    assert not result["unassigned"]
    assert result["objective"]["value"] == pytest.approx(plain_optimum(job.market, fallback=6))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.usefixtures("unlisted")
def test_searched_routes_keep_every_rule_and_never_lose_to_greedy(seed, tmp_path):
    spec = varied_spec(seed, tmp_path, tasks=12, **({"fallback_factor": 6} if seed % 3 else {}))
    job = job_of(spec, settings={"mechanism.bundling": "optimized"})
    result, market = job.solve().to_dict(), job.market
    for row in result["assignments"]:
        order = [int(task[1:]) for task in row["tasks"]]
        place = market.depots.place[int(row["depot"][1:])] if row["depot"] else market.tasks.pickup[order[0]]
        assert cost_of(market, place, order) == pytest.approx(row["cost"])
    assert result["objective"]["value"] <= solved(spec)["objective"]["value"] + 1e-9


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("fees", [{}, {"fallback_factor": 6}])
def test_the_search_comes_close_to_the_proved_optimum(model, fees, monkeypatch):
    spec = spec_of(scattered(14), acceptance=MODELS[model], rules={"max_tasks": 4}, bundling="optimized", **fees)
    exact = solved(spec)
    monkeypatch.setattr(long_routes, "MOST_BUNDLES", 0)
    monkeypatch.setattr("crowdspec.mechanisms.posted_price.choosing._PRICED_TASKS", 0)
    searched = solved(spec)
    assert (exact["status"], searched["details"]["every_bundle_considered"]) == ("optimal", False)
    if fees or model == "threshold":
        assert 0 < searched["objective"]["bound"] <= exact["objective"]["value"] + 1e-9
    assert 1 - 1e-9 <= searched["objective"]["value"] / exact["objective"]["value"] <= 1.02


@pytest.mark.usefixtures("unlisted")
def test_the_search_gives_one_result_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(long_routes, "_MOST_SEARCHED", 12)
    spec = spec_of(scattered(30), rules={"max_drive_time": 25}, bundling="optimized", fallback_factor=6)
    one, two = (solved(spec, settings={"solver.threads": threads}) for threads in (1, 2))
    assert one == two
    assert not one["unassigned"]


def test_an_opening_found_by_search_is_not_called_optimal():
    assert solved(small_market(), settings={"mechanism.rounds": 3})["status"] == "feasible"
    best_ladder = solved(small_market(), settings={"mechanism.rounds": 3, "mechanism.increase": "optimal"})
    assert best_ladder["status"] == "optimal"


def test_a_run_out_of_time_still_answers():
    result = solved(small_market(solver={"time_limit": 1e-9}))
    assert result["status"] == "feasible"
    assert result["assignments"]


@pytest.mark.parametrize(
    ("constraint", "allowed"),
    [
        ({"measure": "drivers", "at_most": 1}, lambda choice: len(choice) <= 1),
        ({"measure": "drivers", "at_least": 5}, lambda choice: len(choice) >= 5),
        ({"measure": "tasks", "at_most": 4}, lambda choice: sum(map(len, choice)) <= 4),
    ],
)
def test_constraints_give_the_optimum_of_brute_force(constraint, allowed):
    job = job_of(small_market(constraints=[constraint]))
    result = job.solve().to_dict()
    assert result["status"] == "optimal"
    assert result["objective"]["value"] == pytest.approx(plain_optimum(job.market, allowed), abs=1e-6)
    assert result["objective"]["value"] > plain_optimum(job.market) + 0.01


def test_a_budget_may_lower_a_price():
    spec = spec_of([{"dropoff": [60, 80], "outsource_cost": 600}], bundling="optimized")
    result = solved(spec | {"constraints": [{"measure": "pay", "at_most": 200}]})
    assert result["assignments"][0]["pay"] == pytest.approx(200, abs=1e-3)
    assert result["objective"]["value"] == pytest.approx(400, abs=1e-2)


def test_constraints_in_conflict_are_named():
    rules = [{"measure": "tasks", "at_least": 4}, {"measure": "drivers", "at_most": 1}]
    with pytest.raises(NoSolutionError, match=r"constraints\[1\].*constraints\[2\]"):
        solved(small_market(constraints=rules))


class NoTriples:
    @hookimpl
    def crowdspec_extend_model(self, model, candidates):
        triples = xr.where(candidates["tasks"] == 3, 1.0, 0.0)
        model.add_constraints((model.variables["chosen"] * triples).sum() <= 0, name="no_triples")


def test_a_plugin_may_change_the_model():
    assert max(map(len, bundles_in(solved(small_market())))) == 3
    result = solved(small_market(), plugins=[NoTriples()])
    best = plain_optimum(job_of(small_market()).market, lambda choice: all(len(bundle) < 3 for bundle in choice))
    assert result["objective"]["value"] == pytest.approx(best, abs=1e-6)


def test_greedy_bundles_warn_that_a_plugin_has_no_say():
    result = solved(small_market(), settings={"mechanism.bundling": "greedy"}, plugins=[NoTriples()])
    assert any("has no effect here" in warning for warning in result["warnings"])


def test_another_solver_finds_the_same_optimum():
    pytest.importorskip("pyscipopt")
    by_scip = solved(small_market(solver={"name": "scip"}))
    assert by_scip["objective"]["value"] == pytest.approx(solved(small_market())["objective"]["value"])


def test_the_exported_model_has_the_savings_as_its_optimum(tmp_path):
    job = job_of(small_market())
    job.spec.mechanism.model(job.market, job.run).to_file(tmp_path / "model.lp", progress=False)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "model.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(solved(small_market())["summary"]["savings"])


def test_a_bundle_is_collected_at_the_depot_that_drivers_like_best():
    likes_driving = {"kind": "logit", "cost_per_distance": 1, "classes": {"all": {"pay": 1, "detour_distance": 1}}}
    depots = [{"id": "near", "location": [1, 0]}, {"id": "far", "location": [4, 0]}]
    tasks = [{"dropoff": [0, 0], "outsource_cost": 20}]
    [row] = solved(spec_of(tasks, acceptance=likes_driving, agents={"depots": depots}, bundling="optimized"))[
        "assignments"
    ]
    assert row["detour_distance"] == 4

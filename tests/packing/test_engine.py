import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crowdspec
from crowdspec.optimise.solvers import solve_whole
from crowdspec.packing.engine import pack
from crowdspec.packing.model import formulate
from crowdspec.packing.problem import Packing
from tests.brute_force import best_packing, job_of
from tests.markets import TOY, bid_market, random_bids

seeds = st.integers(0, 10**6)


def packing_of(job, **options):
    bids = job.market.bids
    return Packing(job.market, bids.bundles, job.market.fees(bids.bundles) - bids.amount, bids.amount, **options)


def with_constraints(job, constraints):
    rules = crowdspec.load(TOY | {"constraints": constraints}).document.constraints
    return type(job)(job.spec, job.market.replace(constraints=tuple(rules)), job.run)


@pytest.mark.parametrize("tasks", [6, 18], ids=["without a model", "by cuts and reduced values"])
@settings(max_examples=8)
@given(seeds)
def test_the_engine_agrees_with_one_integer_program_over_every_candidate(tasks, seed):
    job = job_of(bid_market(*random_bids(seed, tasks=tasks, drivers=12, each=2 * tasks)))
    packing = packing_of(job)
    packed = pack(packing, job.run)
    assert packed.proved
    assert packed.value == pytest.approx(solve_whole(formulate(packing, job.run), job.run).value)


@pytest.mark.parametrize("seed", [17, 19])
@pytest.mark.parametrize("trouble", ["huge amounts", "a failed relaxation"])
def test_payments_survive_numerical_trouble(monkeypatch, seed, trouble):
    fees, bids = random_bids(seed, tasks=7, drivers=5)
    expected, unit = crowdspec.solve(bid_market(fees, bids)), 1e9 if trouble == "huge amounts" else 1
    monkeypatch.setattr("crowdspec.packing.direct.MOST_TASKS", 0)
    if unit == 1:
        monkeypatch.setattr("crowdspec.packing.master.Master._run", lambda *_: highspy.HighsModelStatus.kSolveError)
    fees, bids = {task: unit * fee for task, fee in fees.items()}, [(d, tasks, unit * ask) for d, tasks, ask in bids]
    outcome = crowdspec.solve(bid_market(fees, bids))
    assert outcome.status == "optimal"
    assert outcome.summary["crowd_pay"] == pytest.approx(unit * expected.summary["crowd_pay"])


limits = st.fixed_dictionaries(
    {"measure": st.sampled_from(["pay", "tasks", "drivers"])},
    optional={"at_most": st.integers(0, 12), "at_least": st.integers(0, 6), "drivers": st.just({"id": "d1"})},
).filter(lambda rule: "at_most" in rule or "at_least" in rule)


@settings(max_examples=50)
@given(seeds, st.lists(limits, max_size=2), st.booleans(), st.sampled_from(["highs", "highs", "highs", "scip"]))
def test_constraints_give_what_trying_every_choice_gives(seed, constraints, serve_all, solver):
    fees, bids = random_bids(seed, tasks=5)
    amount = {(driver, tuple(tasks)): asked for driver, tasks, asked in bids}
    values = {key: sum(fees[task] for task in key[1]) - asked for key, asked in amount.items()}

    def allowed(chosen):
        for rule in constraints:
            counted = [key for key in chosen if "drivers" not in rule or key[0] == "d1"]
            total = sum({"pay": amount[key], "tasks": len(key[1]), "drivers": 1}[rule["measure"]] for key in counted)
            if not rule.get("at_least", -np.inf) - 1e-9 <= total <= rule.get("at_most", np.inf) + 1e-9:
                return False
        return not serve_all or sum(len(tasks) for _, tasks in chosen) == len(fees)

    job = with_constraints(job_of(bid_market(fees, bids, solver={"name": solver})), constraints)
    expected = best_packing(values, allowed)
    if expected == -np.inf:
        with pytest.raises(crowdspec.NoSolutionError, match="infeasible"):
            pack(packing_of(job, serve_all=serve_all), job.run)
    else:
        packed = pack(packing_of(job, serve_all=serve_all), job.run)
        assert (packed.value, packed.proved) == (pytest.approx(expected), True)
        assert allowed([list(values)[row] for row in packed.chosen])


def test_an_infeasible_spec_names_only_the_constraints_in_conflict():
    constraints = [
        {"measure": "tasks", "at_least": 2},
        {"measure": "tasks", "at_most": 5},
        {"measure": "drivers", "at_most": 1},
    ]
    with pytest.raises(crowdspec.NoSolutionError) as refusal:
        crowdspec.solve(TOY | {"constraints": constraints})
    assert "constraints[1] (tasks at least 2) and constraints[3] (drivers at most 1)" in str(refusal.value)
    assert "constraints[2]" not in str(refusal.value)


def test_a_listing_cut_short_is_no_proof_of_infeasibility():
    job = job_of(TOY | {"constraints": [{"measure": "tasks", "at_least": 3}], "solver": {"time_limit": 60}})
    with pytest.raises(crowdspec.NoSolutionError, match="within the time limit"):
        pack(packing_of(job, complete=False), job.run)


@pytest.mark.parametrize(("kind", "cost", "pay"), [("vcg", 11, 4), ("greedy", 11, 4)])
def test_auctions_honour_a_cap(kind, cost, pay):
    outcome = crowdspec.solve(
        TOY | {"mechanism": {"kind": kind}, "constraints": [{"measure": "drivers", "at_most": 1}]}
    )
    assert (outcome.objective.value, outcome.assignments.pay.tolist()) == (cost, [pay])


def test_a_cap_can_count_one_class_of_drivers():
    spec = TOY | {"constraints": [{"measure": "tasks", "at_most": 0, "drivers": {"class": "van"}}]}
    spec = crowdspec.load(
        spec, settings={"agents.drivers": [{"id": "1", "class": "van"}, {"id": "2", "class": "bike"}]}
    )
    assert crowdspec.solve(spec).assignments.driver.tolist() == ["2"]


@pytest.mark.parametrize(
    ("kind", "constraint", "words"),
    [
        ("vcg", {"measure": "pay", "at_most": 9}, "void its guarantees"),
        ("greedy", {"measure": "tasks", "at_least": 1}, "Use vcg"),
        ("vcg", {"measure": "detour_time", "at_most": 1}, "no routes"),
        ("vcg", {"measure": "tasks", "at_most": 1, "drivers": {"clas": "x"}}, "Did you mean 'class'"),
    ],
)
def test_a_constraint_that_cannot_be_honoured_is_refused(kind, constraint, words):
    with pytest.raises(crowdspec.InputError, match=words):
        crowdspec.solve(TOY | {"mechanism": {"kind": kind}, "constraints": [constraint]})


def test_a_service_level_drops_budget_balance_and_can_cost_more_than_the_courier():
    spec = bid_market({"a": 5}, [("x", "a", 7), ("y", "a", 9)], constraints=[{"measure": "tasks", "at_least": 1}])
    outcome = crowdspec.solve(spec)
    assert outcome.assignments.pay.tolist() == [9]
    assert "budget_balanced" not in outcome.guarantees


def test_vcg_refuses_to_price_a_driver_who_cannot_be_done_without():
    with pytest.raises(crowdspec.NoSolutionError, match="without driver"):
        crowdspec.solve(TOY | {"constraints": [{"measure": "tasks", "at_least": 2}]})


class OpeningFee:
    """Using driver 2 at all costs 5, through a variable of the plugin's own."""

    @crowdspec.hookimpl
    def crowdspec_extend_model(self, model, candidates):
        opened = model.add_variables(binary=True, name="opened")
        model.add_constraints((model.variables["chosen"] * (candidates.driver == "2")).sum() <= opened)
        model.add_objective(model.objective.expression - 5 * opened, sense="max", overwrite=True)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_plugin_adds_its_own_variables_and_constraints(solver):
    outcome = crowdspec.solve(crowdspec.load(TOY | {"solver": {"name": solver}}, plugins=[OpeningFee()]))
    assert outcome.assignments.driver.tolist() == ["1"]
    assert "truthful" not in outcome.guarantees


def test_a_plugin_that_makes_the_model_infeasible_is_named():
    class Impossible:
        @crowdspec.hookimpl
        def crowdspec_extend_model(self, model):
            model.add_constraints(model.variables["chosen"].sum() >= 3)

    with pytest.raises(crowdspec.NoSolutionError, match="plugin Impossible"):
        crowdspec.solve(crowdspec.load(TOY, plugins=[Impossible()]))


def test_a_second_solver_gives_the_same_payments_and_keeps_stdout_clean(capfd):
    spec = bid_market(*random_bids(4))
    by_highs, by_scip = (crowdspec.solve(spec | {"solver": {"name": name}}) for name in ("highs", "scip"))
    assert by_scip.status == "optimal"
    assert by_scip.assignments.pay.tolist() == pytest.approx(by_highs.assignments.pay.tolist())
    assert capfd.readouterr().out == ""


def test_an_unknown_solver_is_refused():
    with pytest.raises(crowdspec.InputError, match=r"solver\.name.*'higs'.*'highs'"):
        crowdspec.solve(TOY | {"solver": {"name": "higs"}})


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_an_exported_model_has_the_same_optimum(cli, write_spec, tmp_path, suffix):
    fees, bids = random_bids(2)
    spec = write_spec(bid_market(fees, bids))
    assert cli("export", spec, "--out", tmp_path / f"model.{suffix}").code == 0
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"model.{suffix}"))
    highs.run()
    assert sum(fees.values()) - highs.getObjectiveValue() == pytest.approx(crowdspec.solve(spec).objective.value)

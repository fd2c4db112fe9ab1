import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crowdspec
from crowdspec.run import Run
from tests.brute_force import best_packing, best_routes, job_of
from tests.markets import TOY, bid_market, line_market, random_bids, random_spec

seeds = st.integers(0, 10**6)
GREEDY = {"mechanism": {"kind": "greedy"}}


def pay_of(outcome):
    return {row["driver"]: row["pay"] for row in outcome.to_dict()["assignments"]}


def savings_of(fees, bids):
    return {(driver, tuple(tasks)): sum(fees[task] for task in tasks) - amount for driver, tasks, amount in bids}


def plain_greedy(fees, bids):
    pay, saving = {}, savings_of(fees, bids)
    while saving := {key: value for key, value in saving.items() if value > 1e-9}:
        driver, tasks = max(saving, key=lambda key: round(saving[key], 9))
        runner_up = max((value for key, value in saving.items() if key[0] != driver), default=0)
        pay[driver] = sum(fees[task] for task in tasks) - runner_up
        saving = {key: value for key, value in saving.items() if key[0] != driver and not set(key[1]) & set(tasks)}
    return pay


def test_vcg_gives_the_figures_of_appendix_e():
    outcome = crowdspec.solve(TOY)
    assert (outcome.status, outcome.objective.value, pay_of(outcome)) == ("optimal", 8, {"1": 8, "2": 7})
    assert {"truthful", "individually_rational", "budget_balanced", "nonnegative_pay"} <= set(outcome.guarantees)


def test_greedy_gives_the_figures_of_appendix_e():
    outcome = crowdspec.solve(TOY | GREEDY)
    assert (outcome.status, outcome.objective.value, pay_of(outcome)) == ("feasible", 11, {"1": 4})
    assert outcome.objective.bound <= 8
    assert "truthful" not in outcome.guarantees


@settings(max_examples=60)
@given(seeds, st.sampled_from([0.0, 1e6]), st.sampled_from([0, 0, 8]))
def test_vcg_pays_each_winner_what_removing_it_and_solving_again_shows(monkeypatch, seed, offset, tiny):
    monkeypatch.setattr("crowdspec.packing.direct.MOST_TASKS", tiny)
    fees, bids = random_bids(seed, tasks=7, drivers=5, offset=offset)
    savings, outcome = savings_of(fees, bids), crowdspec.solve(bid_market(fees, bids))
    best = best_packing(savings)
    assert outcome.objective.value == pytest.approx(sum(fees.values()) - best, abs=1e-6, rel=0)
    for row in outcome.to_dict()["assignments"]:
        without = best_packing({key: value for key, value in savings.items() if key[0] != row["driver"]})
        assert row["pay"] == pytest.approx(row["bid"] + best - without, abs=1e-6, rel=0)


@settings(max_examples=25)
@given(seeds)
def test_vcg_on_routes_finds_the_least_total_cost(tmp_path, seed):
    job = job_of(random_spec(seed, tmp_path, drivers=3))
    fees = job.market.tasks.outsource_cost
    savings = {key: fees[list(key[1])].sum() - max(0, r.dislike) for key, r in best_routes(job.market).items()}
    assert job.solve().objective.value == pytest.approx(fees.sum() - best_packing(savings))


@given(seeds, st.sampled_from([1, 3, 2048]))
def test_greedy_follows_the_papers_rule(monkeypatch, seed, block):
    monkeypatch.setattr("crowdspec.packing.scan._BLOCK", block)
    fees, bids = random_bids(seed, tasks=9, drivers=6)
    bids = [(driver, tasks, round(amount)) for driver, tasks, amount in bids]  # for ties
    assert pay_of(crowdspec.solve(bid_market(fees, bids) | GREEDY)) == pytest.approx(plain_greedy(fees, bids))


def test_a_driver_keeps_the_bids_with_the_greatest_saving_and_truthfulness_is_not_claimed():
    outcome = crowdspec.solve(TOY | {"mechanism": {"kind": "vcg", "max_bids": 1}})
    assert (outcome.objective.value, outcome.details["bids"]) == (11, 2)
    assert "truthful" not in outcome.guarantees
    assert "max_bids" in outcome.unassigned.reason[0]


def test_max_bids_also_caps_bids_that_come_from_costs():
    outcome = crowdspec.solve(line_market(mechanism={"kind": "vcg", "max_bids": 1}))
    assert (outcome.details["bids"], outcome.assignments.tasks[0]) == (1, ["a", "b"])


def test_bids_past_max_tasks_are_left_out_with_a_warning():
    outcome = crowdspec.solve(bid_market({"a": 5, "b": 5}, [("d", "ab", 1), ("d", "a", 2)], bundles={"max_tasks": 1}))
    assert outcome.objective.value == 7
    assert "max_tasks" in outcome.warnings[-1]


@pytest.mark.parametrize("kind", ["vcg", "greedy"])
def test_budget_balance_is_claimed_only_where_fares_cover_the_courier(kind):
    spec = crowdspec.load(TOY, settings={"mechanism.kind": kind, "agents.tasks[1].fare": 1})
    assert "budget_balanced" not in crowdspec.solve(spec).guarantees


@pytest.mark.parametrize("kind", ["vcg", "greedy"])
def test_each_unassigned_task_has_its_reason(kind):
    def task(name, height, fee):
        return {"id": name, "pickup": [1, height], "dropoff": [2, height], "outsource_cost": fee}

    tasks = [task("best", 0, 9), task("far", 99, 500), task("dear", 5, 0.1), task("second", 0, 8)]
    spec = line_market(
        agents={"tasks": tasks}, bundles={"max_tasks": 1, "max_detour_time": 20}, mechanism={"kind": kind}
    )
    assert dict(crowdspec.solve(spec).unassigned.values) == {
        "far": "no driver can reach it",
        "dear": "it costs more than the courier",
        "second": "it lost to a better use of the driver",
    }


@pytest.mark.parametrize("agents", [{"tasks": []}, {"drivers": []}, {"tasks": [], "drivers": []}])
@pytest.mark.parametrize("kind", ["vcg", "greedy"])
def test_an_empty_market_is_a_result(agents, kind):
    outcome = crowdspec.solve(line_market(agents=agents, mechanism={"kind": kind}))
    assert (outcome.objective.value, len(outcome.assignments)) == (0 if "tasks" in agents else 15, 0)
    assert "The platform pays" in str(outcome)


def test_random_bids_come_from_the_seed():
    spec = line_market(acceptance={"kind": "normal", "mean": 2, "sd": 0.5})
    first, again, other = (crowdspec.solve(spec | {"seed": seed}).assignments.bid[0] for seed in (1, 1, 2))
    assert first == again != other


def test_vcg_ignores_a_gap_since_payments_need_exact_optima():
    fees, bids = random_bids(3, tasks=12, drivers=8)
    loose = crowdspec.solve(bid_market(fees, bids, solver={"gap": 0.5}))
    assert pay_of(loose) == pay_of(crowdspec.solve(bid_market(fees, bids)))
    assert "solver.gap" in loose.warnings[-1]


@pytest.mark.parametrize("looks", [0, 3, 10, 30, 60, 100])
def test_a_run_that_stops_early_has_a_valid_bound_and_promises_nothing(tmp_path, monkeypatch, looks):
    spec = random_spec(11, tmp_path, tasks=10, drivers=30) | {"solver": {"threads": 1}}
    exact = crowdspec.solve(spec)
    # Time runs out after the clock has been looked at so many times.
    left = iter(range(looks))
    monkeypatch.setattr(Run, "remaining", property(lambda run: 0.0 if next(left, None) is None else 1000.0))
    early = crowdspec.solve(spec)
    assert (early.status, early.guarantees) == ("feasible", [])
    assert "no guarantee" in early.warnings[-1]
    assert early.objective.bound - 1e-9 <= exact.objective.value <= early.objective.value + 1e-9
    assert np.all(early.assignments.pay >= early.assignments.cost)


def test_the_result_is_the_same_on_one_core_and_on_two():
    fees, bids = random_bids(1, tasks=20, drivers=14, each=12)
    one, two = (crowdspec.solve(bid_market(fees, bids, solver={"threads": n})).to_json() for n in (1, 2))
    assert one == two

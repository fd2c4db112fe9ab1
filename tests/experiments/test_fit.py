import json
import math
import tomllib
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import crowdspec
from crowdspec.experiments.logistic import SeparatedError, calibration, estimate


@pytest.fixture
def fit(cli, tmp_path):
    """Runs the command on columns, of which `took` and `pay` are the two that it needs."""

    def fit(*arguments, **columns):
        lines = [columns, *zip(*columns.values(), strict=True)]
        (tmp_path / "past.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines), "utf-8")
        return cli("fit", tmp_path / "past.csv", "--accepted", "took", "--pay", "pay", *arguments)

    return fit


def answers(log_odds, seed=0):
    return (np.random.default_rng(seed).logistic(size=len(log_odds)) < log_odds).astype(int)


def test_two_pay_levels_give_the_log_odds_ratio_and_its_error(fit):
    ran = fit("--json", pay=[5] * 100 + [7] * 100, took=["yes"] * 20 + ["no"] * 80 + ["Y"] * 60 + ["N"] * 40)
    result, slope = json.loads(ran.out), math.log((60 / 40) / (20 / 80)) / 2
    assert result["coefficients"] == pytest.approx({"intercept": math.log(20 / 80) - 5 * slope, "pay": slope})
    assert result["standard_errors"]["pay"] == pytest.approx(math.sqrt(1 / 20 + 1 / 80 + 1 / 60 + 1 / 40) / 2)
    assert result["log_likelihood"] == pytest.approx(sum(n * math.log(n / 100) for n in (20, 80, 60, 40)))
    assert (result["calibration_p"], result["warnings"]) == (None, [])


def test_a_general_optimiser_finds_the_same_fit_whatever_the_units():
    x = np.random.default_rng(1).normal(3, 1, (400, 3))
    yes = answers(x @ [1, -0.5, 0.2] - 2) == 1
    design = np.column_stack([np.ones(400), x])
    best = minimize(lambda b: np.logaddexp(0, design @ b).sum() - (design @ b)[yes].sum(), np.zeros(4), tol=1e-10)
    chance = 1 / (1 + np.exp(-design @ best.x))
    errors = np.sqrt(np.linalg.inv(design.T * (chance * (1 - chance)) @ design).diagonal())
    units = np.array([1, 1e9, 1e-6, 1])
    fitted = estimate(x * units[1:], yes)
    assert fitted.coefficients * units == pytest.approx(best.x, abs=1e-4)
    assert fitted.standard_errors * units == pytest.approx(errors, rel=1e-4)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.booleans()), min_size=4, max_size=12))
def test_separation_agrees_with_a_search_of_every_line(rows):
    x, yes = np.array(rows, float)[:, :2], np.array([row[2] for row in rows])
    design = np.column_stack([np.ones(len(x)), x])
    assume(0 < yes.sum() < len(yes) and np.linalg.matrix_rank(design) == 3)
    # If any line separates the points, one through two of them does.
    margins = (np.where(yes, 1, -1) * (design @ np.cross(a, b)) for a, b in product(design, design))
    if any(margin.min() >= 0 and margin.max() > 0 for margin in margins):
        with pytest.raises(SeparatedError):
            estimate(x, yes)
    else:
        assert (yes - estimate(x, yes).probabilities) @ design == pytest.approx(0, abs=1e-7)


def test_one_overlap_among_many_offers_is_not_separation():
    pay = np.arange(3000.0)
    yes = pay > 1500
    yes[[1500, 1501]] = True, False
    assert estimate(pay[:, None], yes).coefficients[1] > 0


def test_calibration_passes_a_true_model_and_fails_a_wrong_one():
    pay = np.linspace(0, 10, 1000)

    def chance(log_odds, seed):
        yes = answers(log_odds, seed) == 1
        return calibration(estimate(pay[:, None], yes), yes)[1]

    assert 2 <= sum(chance(0.5 * pay - 2, seed) < 0.05 for seed in range(200)) <= 20
    assert chance(0.2 * (pay - 4) ** 2 - 2, 0) < 1e-6


def test_classes_are_recovered_and_the_printed_block_runs_in_a_spec(fit):
    random, size = np.random.default_rng(2), 6000
    pay, detour, van = random.uniform(0, 12, size), random.uniform(0, 20, size), random.integers(0, 2, size)
    keen = np.arange(size) % 2 == 0
    took = answers(np.where(keen, 0.8, 0.3) * pay - 0.1 * detour + 0.7 * van - 2)
    columns = {"Extra minutes": detour, "has van": np.where(van, "yes", "no"), "kind": np.where(keen, "keen", "a.b")}
    options = ["--detour-time", "extra minutes", "--attribute", "has van", "--class", "kind"]
    printed = fit(*options, pay=pay, took=took, **columns).out
    spec = tomllib.loads(printed[printed.index("[acceptance]") :])
    terms = spec["acceptance"]["classes"]["keen"]
    assert [terms["pay"], spec["acceptance"]["classes"]["a.b"]["pay"]] == pytest.approx([0.8, 0.3], rel=0.1)
    assert [terms["detour_time"], terms["attributes"]["has van"]] == pytest.approx([-0.1, 0.7], rel=0.3)
    assert "classes differ by more than noise" in printed

    driver = {"id": "d", "origin": [0, 0], "class": "keen", "has van": True}
    task = {"id": "t", "pickup": [0, 0], "dropoff": [3, 4], "outsource_cost": 10}
    market = crowdspec.load(spec | {"agents": {"tasks": [task], "drivers": [driver]}, "mechanism": {"kind": "vcg"}})
    assert market.acceptance.classes["keen"].model_dump(exclude_unset=True) == terms


def test_words_for_yes_and_rows_with_gaps(fit):
    took = ["Taken"] * 15 + ["done"] * 5 + ["declined"] * 70 + ["expired"] * 10 + ["taken"] * 60 + ["declined"] * 40
    pay = [5] * 100 + [7] * 100
    ran = fit("--json", "--yes", "taken", "--yes", "done", pay=[*pay, "", "", 5], took=[*took, "taken", "done", ""])
    result = json.loads(ran.out)
    assert result["coefficients"]["pay"] == pytest.approx(math.log((60 / 40) / (20 / 80)) / 2)
    assert (result["offers"], result["accepted"], result["left_out"]) == (200, 80, 3)
    assert "line 202: this row is left out for an empty cell, as 3 of 203 rows are: 'took' in 1" in ran.err
    assert "'expired' all count as refusals" in ran.err


def test_words_and_the_orders_columns_are_recovered_and_then_price_an_offer(fit):
    random, size = np.random.default_rng(3), 12_000
    pay, count, floors = random.uniform(0, 12, size), random.integers(1, 4, size), random.integers(0, 9, size)
    rides, kinds = {"bike": 0, "e.van": 0.8, "on foot": -0.6}, {"food": 0, "bulky": -0.7}
    ride, kind = random.choice(list(rides), size, p=[0.4, 0.3, 0.3]), random.choice(list(kinds), size, p=[0.6, 0.4])
    cold = random.random(size) < 0.5
    each = np.vectorize(kinds.get, [float])(kind) + 0.4 * cold - 0.3
    took = answers(0.5 * pay + np.vectorize(rides.get, [float])(ride) + count * each - 0.2 * floors - 1)
    options = [
        "--tasks",
        "n",
        "--attribute",
        "ride",
        *(f"--task-attribute={name}" for name in ("floors", "kind", "cold")),
    ]
    columns = {"n": count, "ride": ride, "floors": floors, "kind": kind, "cold": np.where(cold, "yes", "no")}
    printed = fit(*options, pay=pay, took=took, **columns).out
    spec = tomllib.loads(printed[printed.index("[acceptance]") :])
    [terms] = spec["acceptance"]["classes"].values()
    of_ride, of_task = terms["attributes"]["ride"], terms["task_attributes"]
    assert (of_ride, of_task["kind"]) == (pytest.approx(rides, abs=0.12), pytest.approx(kinds, abs=0.06))
    assert [of_task["floors"], of_task["cold"], terms["tasks"]] == pytest.approx([-0.2, 0.4, -0.3], abs=0.06)

    place = {"pickup": [0, 0], "dropoff": [3, 4], "outsource_cost": 10}
    tasks = [
        {"id": "a", "floors": 2, "kind": "bulky", "cold": True},
        {"id": "b", "floors": 1, "kind": "food", "cold": 0},
    ]
    agents = {"tasks": [task | place for task in tasks], "drivers": [{"id": "d", "origin": [0, 0], "ride": "e.van"}]}
    market = spec | {"agents": agents, "bundles": {"max_tasks": 2}, "mechanism": {"kind": "offers"}}
    utility = terms["intercept"] + 2 * terms["tasks"] + of_ride["e.van"]
    utility += 3 * of_task["floors"] + of_task["kind"]["bulky"] + of_task["cold"]
    pays = np.linspace(0, 20, 20_001)
    saving = ((20 - pays) / (1 + np.exp(-utility - terms["pay"] * pays))).max()
    assert crowdspec.solve(market).to_dict()["objective"]["value"] == pytest.approx(saving, abs=1e-5)


def test_a_class_has_coefficients_for_its_own_words_alone(fit):
    random = np.random.default_rng(4)
    pay, ride = random.uniform(0, 8, 800), [*random.choice(["bike", "van"], 400), *["moped"] * 400]
    columns = {"pay": pay, "took": answers(pay - 4), "ride": ride, "kind": "a" * 400 + "b" * 400}
    result = json.loads(fit("--json", "--class", "kind", "--attribute", "ride", **columns).out)
    words = [set(model["coefficients"]["attributes"]["ride"]) for model in result["classes"].values()]
    assert words == [{"bike", "van"}, {"moped"}]
    # Five coefficients against four leave one degree of freedom.
    gain = sum(model["log_likelihood"] for model in result["classes"].values()) - result["log_likelihood"]
    assert result["classes_p"] == pytest.approx(math.erfc(math.sqrt(gain)))


PAY = [1, 2, 3, 4, 5, 6, 7, 8]
TOOK = [0, 1, 0, 0, 1, 0, 1, 1]


@pytest.mark.parametrize(
    ("options", "columns", "says"),
    [
        ([], {"took": [0, 0, 0, 0, 1, 1, 1, 1]}, "separated by 'pay'"),
        (["--attribute", "van"], {"van": [0, 1, 0, 0, 1, 0, 0, 0]}, "separated by 'van':"),
        (
            ["--load", "kg", "--tasks", "n"],
            {"kg": [2 * p + 1 for p in PAY], "n": PAY[3:] + PAY[:3]},
            "'pay', 'kg' are collinear",
        ),
        ([], {"pay": [5] * 8}, "'pay' hardly varies"),
        ([], {"took": [1] * 8}, "every offer was accepted"),
        (["--class", "kind"], {"kind": "aaaaaabb"}, "class 'b': every offer"),
        ([], {"took": [*TOOK[:-1], "maybe"]}, "line 9, column 'took' (accepted): 'maybe'"),
        ([], {"took": ["taken", "declined"] * 4}, "with --yes"),
        (["--yes", "takn"], {"took": ["taken", "declined"] * 4}, "Did you mean 'taken'"),
        (["--attribute", "van"], {"van": [""] * 8}, "every row has an empty cell: 'van' in 8"),
        (["--attribute", "age"], {"age": [*PAY[:-1], "n/a"]}, "'n/a' is not a number"),
        (["--task-attribute", "kind"], {"kind": "aaaaaabb"}, "separated by 'kind' = 'b':"),
        (["--attribute", "load"], {"load": PAY}, "the model uses itself"),
        (["--load", "wieght"], {"weight": PAY}, "Did you mean 'weight'"),
        (["--delimiter", "ab"], {}, "one character"),
        ([], {"pay": [], "took": []}, "no offers"),
    ],
)
def test_data_that_settle_nothing_are_refused_in_words(fit, options, columns, says):
    ran = fit(*options, **{"pay": PAY, "took": TOOK} | columns)
    assert (ran.code, ran.out) == (2, "")
    assert says in ran.err


def test_pay_that_lowers_acceptance_gives_no_block(fit):
    ran = fit("--json", pay=PAY[::-1], took=TOOK)
    result = json.loads(ran.out)
    assert (ran.code, result["spec"]) == (0, None)
    assert result["coefficients"]["pay"] < 0
    assert "not positive" in ran.err


def test_a_weak_fit_is_told(fit):
    ran = fit(pay=PAY, took=TOOK)
    assert "within noise of 0" in ran.err
    assert "only 4 of the offers" in ran.err

import itertools
import json
import math

import pytest

import crowdspec
from crowdspec.optimise.solvers import solve_whole
from crowdspec.solving import prepare
from tests.conftest import ROOT
from tests.mechanisms.equilibrium.specs import changed, solved, two_sided

METHODS = ["decomposition", "exact", "no_private_info"]


def prices_of(result):
    return {(row["window"], row["task"]): row["price"] for row in result["details"]["prices"]}


def length(places):
    return sum(math.dist(start, end) for start, end in itertools.pairwise(places))


@pytest.mark.parametrize("case", ["logit", "nested-logit", "zero-price", "market-5000"])
@pytest.mark.parametrize("search", ["newton", "accelerated_gradient"])
def test_reference_prices(shared, cli, monkeypatch, case, search):
    monkeypatch.chdir(shared / "cases" / "equilibrium")
    reference = json.loads((shared / "cases/equilibrium/cases.json").read_text())[case]
    ran = cli(*reference["args"], "--set", f"mechanism.price_search={search}", "--json")
    expected = {(window, task): p for window, row in reference["expect"]["prices"].items() for task, p in row.items()}
    assert prices_of(json.loads(ran.out)) == pytest.approx(expected, abs=1e-5)


def test_supply_is_what_listing_routes_on_the_map_gives():
    spec = changed(two_sided(), "drivers", 1, destination=None, value_of_time=20, cost_per_distance=0.1, max_tasks=1)
    spec = changed(spec, "tasks", 0, service_time=0.5)
    result, tasks = solved(spec), {task["id"]: task for task in spec["agents"]["tasks"]}
    prices, supply = prices_of(result), {}
    for driver in spec["agents"]["drivers"]:
        ends, weights = [driver["destination"]] if "destination" in driver else [], {}
        for path in [*tasks, *(itertools.product(tasks, repeat=2) if "max_tasks" not in driver else [])]:
            stops = [tasks[task][end] for task in path for end in ("pickup", "dropoff")]
            detour = length([driver["origin"], *stops, *ends]) - length([driver["origin"], *ends])
            cost = driver.get("value_of_time", 60) / 60 * (detour + 0.5 * path.count("A"))
            cost += driver.get("cost_per_distance", 0) * detour
            weights[path] = math.exp(0.6 * (sum(prices[driver["window"], task] for task in path) - cost))
        for task in tasks:
            share = sum(weight * path.count(task) for path, weight in weights.items()) / (1 + sum(weights.values()))
            supply[driver["window"], task] = driver["count"] * share
    for side in "supply", "demand":
        assert {(row["window"], row["task"]): row[side] for row in result["details"]["prices"]} == pytest.approx(supply)


@pytest.mark.parametrize("drivers", [30, 600])
@pytest.mark.parametrize("method", METHODS)
def test_every_parcel_has_one_carrier_and_the_accounts_add_up(method, drivers):
    spec = two_sided(drivers)
    result = solved(spec, method=method)
    rows, summary, details = result["assignments"], result["summary"], result["details"]
    carried = [task for row in rows for task in row["tasks"]]
    everyone = [f"{name}#{copy + 1}" for name, count in (("A", 40), ("B", 30)) for copy in range(count)]
    assert sorted(carried + [row["task"] for row in result["unassigned"]]) == sorted(everyone)
    assert len(carried) == sum(row["parcels"] for row in details["sales"]) > 0
    assert summary["profit"] == pytest.approx(sum(sum(row["charges"]) - row["pay"] for row in rows))
    assert summary["profit"] == pytest.approx(summary["revenue"] - summary["platform_cost"])
    assert details["driver_surplus"] == pytest.approx(sum(row["pay"] - row["cost"] for row in rows))
    shares = [details[f"{side}_surplus"] for side in ("driver", "shipper", "platform")]
    assert result["objective"]["value"] == pytest.approx(sum(shares))
    tasks = {task["id"]: task for task in spec["agents"]["tasks"]}
    for row in rows:
        places = [stop["place"] for stop in row["route"]]
        assert places[1:-1] == [tasks[slot][end] for slot in row["slots"] for end in ("pickup", "dropoff")]
        assert row["detour_time"] == pytest.approx(length(places) - length([places[0], places[-1]]))
        drops = [stop["id"] for stop in row["route"] if stop["stop"] == "dropoff"]
        assert [task for task in drops if task] == row["tasks"]
        assert all(task is None or task.startswith(slot) for task, slot in zip(drops, row["slots"], strict=True))
        assert drops.count(None) == row["empty_slots"]


def test_a_glut_of_drivers_shows_empty_slots_and_charged_drivers():
    result = solved(two_sided(600))
    rows, summary = result["assignments"], result["summary"]
    assert summary["empty_slots"] == sum(row["empty_slots"] for row in rows) > 0
    assert summary["drivers_charged"] == sum(row["pay"] < 0 for row in rows) > 0
    assert all(row["pay"] >= row["cost"] - 1e-9 for row in rows)
    assert {claim["name"] for claim in result["guarantees"] if claim["claimed"]} == {
        "truthful",
        "individually_rational",
    }


def test_the_methods_see_the_same_costs_and_only_exact_is_optimal():
    auctions, exact, blind = (solved(two_sided(), method=method) for method in METHODS)
    costs = [{(row["driver"], *row["slots"]): row["cost"] for row in each["assignments"]} for each in (auctions, exact)]
    both = sorted(costs[0].keys() & costs[1].keys())
    assert [costs[0][key] for key in both] == [costs[1][key] for key in both] != []
    assert blind["objective"]["value"] < auctions["objective"]["value"] < exact["objective"]["value"]
    assert [each["status"] for each in (auctions, exact, blind)] == ["feasible", "optimal", "feasible"]


@pytest.mark.parametrize("method", ["exact", "no_private_info"])
def test_the_exported_model_has_the_planned_optimum(method):
    job = prepare(crowdspec.load(two_sided(), settings={"mechanism.method": method}))
    outcome = job.solve()
    value = solve_whole(job.spec.mechanism.model(job.market, job.run), job.run).value
    assert value == pytest.approx(outcome.details.get("planned_surplus", outcome.objective.value))


def test_no_driver_is_paid_more_than_the_reserve_and_a_margin_fills_more_quotas():
    results = {margin: solved(two_sided(), reserve_margin=margin) for margin in (-2, 0, 2)}
    for margin, result in results.items():
        prices = prices_of(result)
        reserves = [sum(prices[row["window"], slot] + margin for slot in row["slots"]) for row in result["assignments"]]
        assert all(row["pay"] <= most + 1e-9 for row, most in zip(result["assignments"], reserves, strict=True))
    assert results[-2]["summary"]["drivers_used"] < results[2]["summary"]["drivers_used"]


def test_tasks_form_a_type_whether_given_one_a_row_or_with_count():
    spec = two_sided()
    spec["agents"]["tasks"] = [
        task | {"id": task["id"] + "x" * copy, "count": 1}
        for task in spec["agents"]["tasks"]
        for copy in range(task["count"])
    ]
    listed, counted = solved(spec), solved(two_sided())
    assert (listed["details"], listed["summary"]) == (counted["details"], counted["summary"])


def test_shippers_of_one_type_keep_their_own_costs():
    spec = two_sided()
    spec["agents"]["tasks"].append(spec["agents"]["tasks"][0] | {"id": "urgent", "count": 3, "outsource_cost": 90})
    result = solved(spec)
    assert {task for _, task in prices_of(result)} == {"A", "B"}
    assert not [row for row in result["unassigned"] if row["task"].startswith("urgent")]


def test_the_seed_fixes_the_result_on_any_number_of_threads():
    spec = changed(two_sided(12_000), "tasks", 0, count=12_000)
    one, two, other = (
        crowdspec.solve(crowdspec.load(spec, settings={"solver.threads": threads, "seed": seed}))
        for threads, seed in ((1, 0), (2, 0), (2, 1))
    )
    assert (one.details, one.summary) == (two.details, two.summary)
    assert one.objective.value != other.objective.value


@pytest.mark.parametrize("method", METHODS)
def test_a_window_in_which_nobody_drives_has_no_price(method):
    result = solved(changed(two_sided(), "drivers", 1, max_tasks=0), method=method)
    assert {cell for cell, price in prices_of(result).items() if price is None} == {("pm", "A"), ("pm", "B")}
    assert {row["window"] for row in result["assignments"]} == {"am"}
    assert result["warnings"] == []


@pytest.mark.parametrize("method", METHODS)
def test_nobody_trades_where_nobody_can_drive(method):
    spec = changed(changed(two_sided(), "drivers", 0, max_tasks=0), "drivers", 1, max_tasks=0)
    result = solved(spec, method=method)
    assert (result["assignments"], result["objective"]["value"]) == ([], 0)
    assert {row["reason"] for row in result["unassigned"]} == {"no driver took a slot for its type"}


def test_one_window_needs_no_name_and_one_depot_is_a_pickup():
    spec = changed(changed(two_sided(), "drivers", 0, window=None), "drivers", 1, window=None)
    del changed(spec, "tasks", 1, window_cost=None)["agents"]["windows"]
    direct = solved(spec)
    changed(spec, "tasks", 0, pickup=None)["agents"]["depots"] = [{"id": "hub", "location": [1, 1]}]
    assert solved(spec)["assignments"] == direct["assignments"]
    assert set(prices_of(direct)) == {("any", "A"), ("any", "B")}


def test_an_unreachable_type_is_closed_and_the_rest_trade(write_spec):
    spec = two_sided() | {"travel": {"kind": "matrix", "times": "times.csv"}}
    for row, (pickup, dropoff) in enumerate(["pq", "rq"]):
        changed(
            changed(spec, "tasks", row, pickup=pickup, dropoff=dropoff), "drivers", row, origin="o", destination="d"
        )
    result = solved(write_spec(spec, times="from,to,value\no,d,5\no,p,2\np,q,3\nq,d,2\nr,q,1\n"))
    assert {task for (_, task), price in prices_of(result).items() if price is None} == {"B"}
    assert {(*row["slots"], row["detour_time"]) for row in result["assignments"]} == {("A", 2)}


@pytest.mark.parametrize("method", METHODS)
def test_a_run_out_of_time_says_so(method):
    result = solved(two_sided(), {"solver.time_limit": 1e-9}, method=method)
    assert (result["status"], result["details"]["prices_converged"]) == ("feasible", False)
    assert "Raise solver.time_limit" in result["warnings"][0]


def test_one_offer_under_choice_is_a_binary_logit():
    spec = {key: two_sided()[key] for key in ("acceptance", "bundles")} | {"mechanism": {"kind": "offers"}}
    spec["agents"] = {
        "tasks": [{"id": "A", "pickup": [0, 0], "dropoff": [3, 0], "outsource_cost": 9}],
        "drivers": [{"id": "1", "origin": [0, 0]}],
    }
    [offer] = solved(spec)["assignments"]
    assert offer["accept_probability"] == pytest.approx(1 / (1 + math.exp(0.6 * (3 - offer["pay"]))))


def test_the_example_runs_without_a_warning(cli):
    ran = cli("solve", ROOT / "specs" / "two-sided.toml")
    assert (ran.code, "warning" in ran.err) == (0, False)
    assert "Guaranteed here: truthful, individually rational" in ran.out


@pytest.mark.parametrize(("side", "unassigned"), [("tasks", 0), ("drivers", 70)])
def test_a_market_with_one_side_missing_has_no_trade(side, unassigned):
    spec = two_sided()
    spec["agents"][side] = []
    result = solved(spec)
    assert (result["status"], result["objective"]["value"], result["summary"]["profit"]) == ("optimal", 0, 0)
    assert (result["assignments"], len(result["unassigned"])) == ([], unassigned)
    assert crowdspec.audit(spec, markets=0).empty


@pytest.mark.parametrize("search", ["newton", "accelerated_gradient"])
def test_a_type_that_is_hardly_traded_still_gets_its_clearing_price(search):
    far = changed(two_sided(), "tasks", 1, pickup=[0, 40], dropoff=[9, 40])
    rows = [row for row in solved(far, price_search=search)["details"]["prices"] if row["task"] == "B"]
    assert all(0 < row["supply"] < 1e-7 for row in rows)
    assert [row["demand"] / row["supply"] for row in rows] == pytest.approx([1, 1])

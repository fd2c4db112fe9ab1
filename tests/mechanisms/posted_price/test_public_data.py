"""One file of each kind that `[agents.source]` reads, solved by a mechanism that suits it."""

import pytest

from tests.mechanisms.posted_price.markets import NORMAL, solved

POSTED = {"kind": "posted_price", "fallback_factor": 6}


def source(shared, kind, file, **more):
    return {"source": {"file": str(shared / "data" / kind / file), "format": kind} | more}


def carried(result, task_count):
    tasks = [task for row in result["assignments"] for task in row["tasks"]]
    assert len({*tasks, *(row["task"] for row in result["unassigned"])}) == task_count
    return len(tasks)


def test_optimised_bundles_on_solomons_r101_are_a_third_cheaper_than_greedy_ones(shared):
    agents = source(shared, "solomon", "R101.txt", drop=["earliest", "latest", "service_time"])
    spec = {"agents": agents, "bundles": {"max_drive_time": 115}, "acceptance": NORMAL, "mechanism": POSTED}
    greedy, optimized = solved(spec), solved(spec, settings={"mechanism.bundling": "optimized"})
    assert carried(greedy, 100) == carried(optimized, 100) == 100
    assert max(row["detour_distance"] for row in optimized["assignments"]) <= 115
    assert optimized["objective"]["value"] < 0.65 * greedy["objective"]["value"]
    assert 0 < optimized["objective"]["gap"] < 0.02


def test_a_vrplib_road_matrix_gets_posted_prices(shared):
    agents, rules = source(shared, "vrplib", "Loggi-n601-k42.vrp"), {"max_drive_time": 9551}
    spec = {"travel": {"kind": "matrix"}, "agents": agents, "bundles": rules, "acceptance": NORMAL}
    result = solved(spec | {"mechanism": POSTED | {"opening": "base"}})
    assert carried(result, 600) == 600
    assert max(row["detour_distance"] for row in result["assignments"]) <= 9551
    assert result["details"]["bundles_left_share"] == pytest.approx(0.85, abs=1e-4)


def test_li_and_lims_pickups_and_deliveries_are_auctioned(shared):
    agents = source(shared, "lilim", "lr101.txt") | {"drivers": [{"id": "van", "origin": [35, 35], "count": 30}]}
    spec = {"agents": agents, "outsourcing": {"base": 100}, "bundles": {"max_tasks": 2}}
    result = solved(spec | {"acceptance": {"cost_per_distance": 1}, "mechanism": {"kind": "greedy"}})
    assert carried(result, 53) > 45
    assert all(row["pay"] >= row["cost"] - 1e-9 for row in result["assignments"])


def test_grubhub_orders_are_posted_by_restaurant_to_its_couriers(shared):
    spec = {"travel": {"speed": 19_200}, "agents": source(shared, "grubhub", "0o50t100s1p100")}
    spec |= {"outsourcing": {"base": 15}, "bundles": {"max_tasks": 3}}
    spec["acceptance"] = {"kind": "normal", "cost_per_distance": 0.001, "mean": 1.0, "sd": 0.3}
    result = solved(spec | {"mechanism": {"kind": "posted_price", "rounds": 4, "increase": 0.3}})
    assert carried(result, 252) > 200
    for row in result["assignments"]:
        assert len({str(stop["place"]) for stop in row["route"] if stop["stop"] == "pickup"}) == 1
    assert result["details"]["figures"] == "simulated"
    assert 40 < result["summary"]["drivers_used"] <= 61
    assert result["summary"]["savings"] > 0

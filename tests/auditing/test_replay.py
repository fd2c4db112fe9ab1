"""The replay accepts exactly the routes that keep the rules, and a market survives being written inline."""

import numpy as np
import pytest

import crowdspec
from crowdspec.auditing.replay import Replay
from crowdspec.market.inlining import inlined
from crowdspec.plugin import Allocation, Bundles, Objective, Ragged, list_bundles
from crowdspec.routing.evaluator import drive
from crowdspec.solving import prepare
from tests.auditing.broken import TOY
from tests.markets import random_spec

TASKS = [
    {"id": "a", "pickup": [0, 3], "dropoff": [4, 3], "fare": 9, "ready": 5, "service_time": 1},
    {"id": "b", "pickup": [0, 3], "dropoff": [4, 0], "fare": 9, "load": 2},
]
SPEC = {
    "agents": {"tasks": TASKS, "drivers": [{"id": "d", "origin": [0, 0], "destination": [4, 0]}]},
    "mechanism": {"kind": "vcg"},
}


def fault(market, bundles):
    return Replay(market).fault(Allocation(bundles, np.ones(len(bundles)), Objective("total_cost", 0.0)))


def fault_of_route(settings=None, stops=(0, 2, 1, 3), detour_time=9.0):
    """By hand: 3 to the pickups, a wait until 5, 4 to a, 1 of service and 3 to b, against a baseline of 4."""
    market = prepare(crowdspec.load(SPEC, settings=settings)).market
    first, none = np.array([0]), np.array([-1])
    detours = np.array([detour_time]), np.array([6.0])
    return fault(market, Bundles(first, Ragged.of([[0, 1]]), first, none, Ragged.of([stops]), *detours))


@pytest.mark.parametrize(
    ("key", "limit"),
    [
        ("bundles.max_tasks", 2),
        ("bundles.capacity", 3),
        ("bundles.max_detour_time", 9),
        ("bundles.max_detour_distance", 6),
        ("bundles.max_drive_time", 10),
        ("agents.drivers[1].capacity", 3),
        ("agents.tasks[2].latest", 13),
    ],
)
def test_each_rule_holds_at_its_limit_and_breaks_below_it(key, limit):
    assert fault_of_route({key: limit}) is None
    assert f"where {key.rpartition('.')[2]} is {limit - 1}" in fault_of_route({key: limit - 1})


def test_faults_of_order_and_of_reporting_are_told():
    assert "does not collect task a and then deliver it" in fault_of_route(stops=(1, 0, 2, 3))
    assert "does not collect task b" in fault_of_route(stops=(0, 1, 3))
    assert "a stop twice" in fault_of_route(stops=(0, 2, 1, 3, 3))
    assert "has a detour_time of 9, and reports 7" in fault_of_route(detour_time=7.0)
    assert "the sum is 2" in fault_of_route({"constraints": [{"measure": "tasks", "at_most": 1}]})


def test_a_task_used_twice_and_a_bundle_with_no_bid_are_faults():
    market = prepare(crowdspec.load(TOY | {"mechanism": {"kind": "vcg"}})).market
    assert fault(market, market.bids.bundles.take(np.array([1, 2]))) is None
    assert "uses task 1 twice" in fault(market, market.bids.bundles.take(np.array([0, 2])))
    assert "no bid by driver 2 for task 2" in fault(market, Bundles.unrouted(np.array([1]), Ragged.of([[1]])))


def test_the_replay_agrees_with_the_timetable_on_routes_that_ignore_the_rules(tmp_path):
    verdicts = []
    for seed in range(25):
        job = prepare(crowdspec.load(random_spec(seed, tmp_path, tasks=3)))
        market, never = job.market, np.full(len(job.market.trips), np.inf)
        trips = market.trips.replace(
            capacity=never, max_detour_time=never, max_detour_distance=never, max_drive_time=never
        )
        lax = market.replace(trips=trips, tasks=market.tasks.replace(latest=np.full(3, np.inf)))
        bundles = list_bundles(lax, job.run).bundles
        feasible = drive(market, bundles.trip, bundles.stops, bundles.depot).feasible
        assert [fault(market, bundles.take(np.array([row]))) is None for row in range(len(bundles))] == list(feasible)
        verdicts += list(feasible)
    assert 30 < sum(verdicts) < len(verdicts) - 30


@pytest.mark.parametrize("seed", range(15))
def test_a_market_written_inline_solves_as_before(seed, tmp_path):
    spec = crowdspec.load(random_spec(seed, tmp_path) | {"mechanism": {"kind": "greedy"}})
    before, after = crowdspec.solve(spec).to_dict(), crowdspec.solve(inlined(spec, prepare(spec).market)).to_dict()
    assert (after["assignments"], after["summary"]) == (before["assignments"], before["summary"])

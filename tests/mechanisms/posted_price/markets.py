"""Small posted-price markets, and their bundles worked out in plain Python."""

import math
from itertools import combinations, permutations

import numpy as np

import crowdspec
from tests.markets import random_spec

NORMAL = {"kind": "normal", "cost_per_distance": 1, "mean": 2.0, "sd": 0.9648}
LOGIT = {
    "kind": "logit",
    "cost_per_distance": 1,
    "classes": {"all": {"intercept": -1.0, "pay": 0.3, "detour_distance": -0.4, "tasks": -0.2}},
}
THRESHOLD = {"kind": "threshold", "cost_per_distance": 1}
MODELS = {"normal": NORMAL, "logit": LOGIT, "threshold": THRESHOLD}
SLACK = 1e-9


def spec_of(tasks, *, acceptance=NORMAL, rules=None, agents=None, **mechanism):
    """Tasks are drop-offs or whole rows, and by default come from a depot at the origin."""
    rows = [{"id": f"t{n}"} | (task if isinstance(task, dict) else {"dropoff": task}) for n, task in enumerate(tasks)]
    return {
        "agents": {"tasks": rows, "depots": [{"id": "depot", "location": [0, 0]}]} | (agents or {}),
        "bundles": rules or {},
        "acceptance": acceptance,
        "mechanism": {"kind": "posted_price"} | mechanism,
    }


def scattered(count, seed=0, fees=(4, 16)):
    rng = np.random.default_rng(seed)
    return [
        {"dropoff": rng.uniform(-10, 10, 2).round(2).tolist(), "outsource_cost": round(float(rng.uniform(*fees)), 2)}
        for _ in range(count)
    ]


def solved(spec, **options):
    return crowdspec.solve(crowdspec.load(spec, **options)).to_dict()


def bundles_in(result):
    return [row["tasks"] for row in result["assignments"]]


def varied_spec(seed, folder, *, tasks=6, drivers=0, **mechanism):
    """Any travel, windows and rules, with several depots and with stores that tasks share."""
    spec = random_spec(seed, folder, tasks=tasks, drivers=drivers, max_tasks=3)
    if not drivers:
        del spec["agents"]["drivers"]
        spec["agents"]["tasks"] = [task | {"skills": []} for task in spec["agents"]["tasks"]]
        spec["bundles"].setdefault("capacity", {"kg": 6})
    own = [task for task in spec["agents"]["tasks"] if "pickup" in task]
    for number, task in enumerate(own):
        task["pickup"] = own[0 if number < 4 else number]["pickup"]
    spec["acceptance"] = NORMAL | {"value_of_time": 12 * (seed % 2), "cost_per_distance": 0.5}
    return spec | {"mechanism": {"kind": "posted_price"} | mechanism}


def points_of(market, task):
    """Each as (depot, place)."""
    if market.tasks.pickup[task] >= 0:
        return [(-1, int(market.tasks.pickup[task]))]
    return [(int(depot), int(market.depots.place[depot])) for depot in np.flatnonzero(market.tasks.held_at[task])]


def leg(market, start, end):
    return tuple(float(amount[0]) for amount in market.travel.between(np.array([start]), np.array([end])))


def cost_of(market, place, order):
    """What the route costs the anonymous driver, or None if it breaks a rule."""
    tasks, rules = market.tasks, market.rules
    start = now = max(0, *tasks.ready[list(order)])
    if start > tasks.pickup_latest[list(order)].min() + SLACK or (tasks.loads[list(order)].sum(axis=0) > 6).any():
        return None
    now, driving, distance = now + tasks.pickup_service_time[list(order)].max(), 0, 0
    for task in order:
        minutes, length = leg(market, place, tasks.dropoff[task])
        now = max(now + minutes, tasks.earliest[task])
        if now > tasks.latest[task] + SLACK or math.isinf(minutes + length):
            return None
        now, driving, distance = now + tasks.service_time[task], driving + minutes, distance + length
        place = tasks.dropoff[task]
    used = [len(order), tasks.load[list(order)].sum(), now - start, distance, driving]
    limits = [
        rules.max_tasks,
        rules.limit("capacity"),
        rules.max_detour_time,
        rules.max_detour_distance,
        rules.max_drive_time,
    ]
    if any(limit is not None and amount > limit + SLACK for amount, limit in zip(used, limits, strict=True)):
        return None
    return market.acceptance.value_of_time * (now - start) / 60 + market.acceptance.cost_per_distance * distance


def least_costs(market):
    """Of every feasible set of tasks, over all its orders and pickup points."""
    costs = {}
    for size in range(1, market.rules.max_tasks + 1):
        for bundle in combinations(range(len(market.tasks)), size):
            for _, place in set.intersection(*(set(points_of(market, task)) for task in bundle)):
                for order in permutations(bundle):
                    if (cost := cost_of(market, place, order)) is not None:
                        costs[bundle] = min(cost, costs.get(bundle, math.inf))
    return costs


def disjoint_choices(bundles):
    if not bundles:
        yield []
        return
    first, *rest = bundles
    yield from disjoint_choices(rest)
    for choice in disjoint_choices([bundle for bundle in rest if set(first).isdisjoint(bundle)]):
        yield [first, *choice]

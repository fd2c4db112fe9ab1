"""Small markets for the tariffs, and what each bundle is worth by the definitions, in plain Python."""

import math

import numpy as np
import pytest

import crowdspec
from tests.brute_force import best_routes
from tests.markets import random_spec


def tariff_spec(seed, folder, *, mechanism=(), **sizes):
    """A market with every bundle rule, depots, alternative trips, and travel that need not be metric."""
    spec, rng = random_spec(seed, folder, **sizes), np.random.default_rng([seed, 1])
    rates = {"pay_per_task": float(rng.choice([1, 2.5, 5])), "pay_per_distance": float(rng.choice([0, 0.5]))}
    spec["mechanism"] = {"kind": "assign"} | rates | dict(mechanism)
    for task in spec["agents"]["tasks"]:
        task["fare"] = task["outsource_cost"] + float(rng.integers(-2, 3))
    return spec


def one_trip(task=(), driver=(), **mechanism):
    """A parcel 10 minutes off the driver's way, and 4 minutes late. A minute costs 0.1."""
    parcel = {"id": "p", "pickup": [0, 10], "dropoff": [10, 10], "fare": 12}
    if mechanism.get("cancellation"):
        parcel |= {"pickup_deadline": 6, "cancel_probability": 0.25}
    rider = {"id": "d", "origin": [0, 0], "destination": [10, 0], "value_of_time": 6} | dict(driver)
    return {
        "agents": {"tasks": [parcel | dict(task)], "drivers": [{k: v for k, v in rider.items() if v is not None}]},
        "mechanism": {"kind": "assign", "pay_per_task": 3} | mechanism,
    }


def offers(job):
    """The pay and the gain of each bundle that its driver would take, by (driver, tasks), under `threshold`."""
    market, options, found = job.market, job.spec.mechanism, {}
    for (driver, tasks), route in best_routes(market).items():
        lengths = market.tasks.direct_distance[list(tasks)] if options.pay_per_distance else [0.0] * len(tasks)
        base = sum(options.pay_per_task + options.pay_per_distance * length for length in lengths)
        pay = max(base, route.dislike) if getattr(options, "bonus", False) else base
        if math.isfinite(pay) and pay >= route.dislike - 1e-9:
            found[driver, tasks] = (pay, market.tasks.outsource_cost[list(tasks)].sum() - pay)
    return found


def terms_of(job):
    mechanism = job.spec.mechanism
    return mechanism._terms(job.market, bonus=mechanism.bonus, cancellation=mechanism.cancellation)


def without_crowd(job):
    return (job.market.tasks.fare - job.market.tasks.outsource_cost).sum()


def result_of(spec, **options):
    return crowdspec.solve(crowdspec.load(spec, **options)).to_dict()


def assert_optimal(result, value, tolerance=1e-6):
    assert result["status"] == "optimal"
    assert result["objective"]["value"] == pytest.approx(value, abs=tolerance)
    if result["objective"]["name"] == "profit":
        assert result["summary"]["profit"] == pytest.approx(value, abs=tolerance)

"""PyVRP on an auction's market, as a planner who knows every cost. It suits pickups with no time windows."""

import math
from pathlib import Path

import numpy as np
import pyvrp
from pyvrp.stop import MaxRuntime

import crowdspec
from crowdspec.plugin import Market, Ragged, drive
from crowdspec.solving import prepare

SCALE = 1000
"""Whole units to a minute, and to a unit of money."""


def planned_cost(spec: Path, seconds: float) -> float:
    """Drivers' costs and the courier's fees. The tasks of a route that breaks a rule go to the courier."""
    market = prepare(crowdspec.load(spec)).market
    data = _problem(market)
    empty = pyvrp.Solution(data, [])
    routes = pyvrp.solve(data, MaxRuntime(seconds), collect_stats=False, initial_solution=empty).best.routes()
    stops = Ragged.of([[2 * s.idx + s.is_delivery() for s in route if s.is_shipment()] for route in routes])
    driven = drive(market, np.array([route.vehicle_type() for route in routes], np.int32), stops)
    bundles = driven.bundles.take(driven.feasible)
    return math.fsum(market.tasks.outsource_cost) - math.fsum(market.fees(bundles) - market.cost(bundles))


def _problem(market: Market) -> pyvrp.ProblemData:
    """PyVRP's distance stands for money. A driver's first leg is credited with the cost of its own trip.

    PyVRP cannot count a route's tasks, so each pickup adds a toll that its prize returns, and distance is limited.
    """
    tasks, trips, drivers = market.tasks, market.trips, len(market.trips)
    places = np.concatenate([trips.origin, trips.destination, tasks.pickup, tasks.dropoff])
    minutes, rate = market.travel.table(places, places)[0], market.drivers.value_of_time[0] / 60
    toll, first = math.ceil(rate * trips.max_detour_time.max()) + 1, 2 * drivers
    cost = rate * minutes
    cost[:drivers] -= rate * trips.baseline_time[:, None]
    cost[:, first : first + len(tasks)] += toll
    np.fill_diagonal(cost, 0)
    shipments = [
        pyvrp.Shipment(
            first + task,
            first + len(tasks) + task,
            amount=[int(tasks.load[task])],
            prize=round(SCALE * (tasks.outsource_cost[task] + toll)),
            required=False,
        )
        for task in range(len(tasks))
    ]
    vehicles = [
        pyvrp.VehicleType(
            capacity=[int(trips.capacity[trip])],
            start_depot=trip,
            end_depot=drivers + trip,
            shift_duration=int(SCALE * (trips.baseline_time[trip] + trips.max_detour_time[trip])),
            max_distance=int(SCALE * (toll * (trips.max_tasks[trip] + 1) - 0.5)),
        )
        for trip in range(drivers)
    ]
    return pyvrp.ProblemData(
        locations=[pyvrp.Location(0, 0) for _ in places],
        clients=[],
        depots=[pyvrp.Depot(place) for place in range(first)],
        vehicle_types=vehicles,
        distance_matrices=[np.round(SCALE * cost).astype(np.int64)],
        duration_matrices=[np.ceil(SCALE * minutes).astype(np.int64)],
        shipments=shipments,
    )

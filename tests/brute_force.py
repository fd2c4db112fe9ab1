"""Every route and every allocation, in plain Python, straight from the language's definitions."""

import math
from dataclasses import dataclass
from itertools import combinations
from unittest import mock

import numpy as np

import crowdspec
from crowdspec.solving import prepare

SLACK = 1e-9


def job_of(data, **options):
    return prepare(crowdspec.load(data, **options))


@dataclass(frozen=True)
class Route:
    dislike: float
    detour_time: float
    detour_distance: float
    trip: int
    depot: int
    stops: tuple


def orders(market, bundle):
    """Every sequence of stops in which each task is collected before it is dropped off."""
    source = {task: ("pickup", task) if market.tasks.pickup[task] >= 0 else ("depot", None) for task in bundle}
    stops = [*dict.fromkeys(source.values()), *(("dropoff", task) for task in bundle)]

    def extend(done):
        if len(done) == len(stops):
            yield done
        for stop in stops:
            if stop not in done and (stop[0] != "dropoff" or source[stop[1]] in done):
                yield from extend((*done, stop))

    return extend(())


def feasible_routes(market, driver, bundle):
    tasks, trips = market.tasks, market.trips
    everywhere = np.arange(len(market.places))
    minutes, distances = (table.tolist() for table in market.travel.table(everywhere, everywhere))
    time_weight, distance_weight = (weights[driver] for weights in market.acceptance.route_weights(market))
    stored = [task for task in bundle if tasks.pickup[task] < 0]
    depots = (
        [d for d in range(len(market.depots)) if all(tasks.held_at[task, d] for task in stored)] if stored else [-1]
    )
    for trip in np.flatnonzero(trips.driver == driver):
        for depot in depots if len(bundle) <= trips.max_tasks[trip] else []:
            for stops in orders(market, bundle):
                here, now, driving, distance, load, fine = trips.origin[trip], trips.start[trip], 0, 0, 0, True
                speed, loads, visits, visiting = trips.speed_factor[trip], 0, 0, None
                fine &= not (tasks.skills[list(bundle)] & ~market.drivers.skills[driver]).any()
                for kind, task in stops:
                    there = market.depots.place[depot] if kind == "depot" else getattr(tasks, kind)[task]
                    now, driving = now + minutes[here][there] / speed, driving + minutes[here][there] / speed
                    if kind != "dropoff" and visiting != there:
                        arrived, visits = now, visits + 1
                    visiting = None if kind == "dropoff" else there
                    distance, here = distance + distances[here][there], there
                    if kind == "dropoff":
                        now = max(now, tasks.earliest[task])
                        fine &= now <= tasks.latest[task] + SLACK
                        now, load = now + tasks.service_time[task], load - tasks.load[task]
                        loads = loads - tasks.loads[task]
                    for collected in {"depot": stored, "pickup": [task], "dropoff": []}[kind]:
                        begins = max(arrived, tasks.ready[collected])
                        fine &= begins <= min(tasks.pickup_latest[collected], trips.until[trip]) + SLACK
                        now, load = (
                            max(now, begins + tasks.pickup_service_time[collected]),
                            load + tasks.load[collected],
                        )
                        loads = loads + tasks.loads[collected]
                    fine &= all(loads <= trips.capacities[trip] + SLACK) and visits <= trips.max_pickup_visits[trip]
                    fine &= load <= trips.capacity[trip] + SLACK
                if (there := trips.destination[trip]) >= 0:
                    now, driving = now + minutes[here][there] / speed, driving + minutes[here][there] / speed
                    distance += distances[here][there]
                time = now - trips.start[trip] - trips.baseline_time[trip]
                length = distance - trips.baseline_distance[trip]
                if (
                    fine
                    and math.isfinite(time + length)
                    and now <= trips.end[trip] + SLACK
                    and time <= trips.max_detour_time[trip] + SLACK
                    and length <= trips.max_detour_distance[trip] + SLACK
                    and driving <= trips.max_drive_time[trip] + SLACK
                ):
                    dislike = time_weight * time + distance_weight * length
                    yield Route(
                        max(dislike, 0) if market.acceptance.floors_route_cost else dislike,
                        time,
                        length,
                        trip,
                        depot,
                        stops,
                    )


def best_routes(market):
    """The best route of every feasible bundle, by (driver, tasks)."""
    best = {}
    for driver in range(len(market.drivers)):
        largest = min(len(market.tasks), market.trips.max_tasks[market.trips.driver == driver].max())
        for size in range(1, int(largest) + 1):
            for bundle in combinations(range(len(market.tasks)), size):
                if routes := list(feasible_routes(market, driver, bundle)):
                    best[driver, bundle] = min(
                        routes, key=lambda r: (round(r.dislike, 9), round(r.detour_time, 9), r.detour_distance)
                    )
    return best


def packings(candidates):
    """Every choice among (driver, tasks) keys that uses no driver and no task twice."""
    drivers = sorted({driver for driver, _ in candidates})

    def extend(position, chosen, taken):
        if position == len(drivers):
            yield chosen
            return
        yield from extend(position + 1, chosen, taken)
        for key in candidates:
            if key[0] == drivers[position] and taken.isdisjoint(key[1]):
                yield from extend(position + 1, (*chosen, key), taken | set(key[1]))

    return extend(0, (), frozenset())


def best_packing(values, allowed=lambda chosen: True):
    """The greatest total of `values`, a dict by (driver, tasks); minus infinity if no choice is allowed."""
    return max(
        (sum(values[key] for key in chosen) for chosen in packings(values) if allowed(chosen)), default=-math.inf
    )


def columns_from(source):
    """Within this, bundles are "priced" or "listed" whatever the market's size."""
    return mock.patch("crowdspec.packing.listing._is_few", return_value=source == "listed")

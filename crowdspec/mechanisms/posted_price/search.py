"""Good routes from PyVRP, for a pickup point with long routes.

PyVRP works in whole numbers, and on a cost that is linear. Its routes are only proposals: each is driven again in
floating point, and priced.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvrp
from pyvrp.exceptions import PenaltyBoundWarning
from pyvrp.IteratedLocalSearch import IteratedLocalSearchCallbacks, IteratedLocalSearchParams

from crowdspec.mechanisms.posted_price.crowd import Crowd
from crowdspec.mechanisms.posted_price.routes import Point, PostedRoutes
from crowdspec.plugin import Floats

# The whole number that stands for the mean direct trip, in time and in distance, and for a full vehicle.
_SCALE = 100_000
# The sum of the costs of a unit of distance and of a unit of time.
_UNIT_COST = 20
_NEVER = 10**11
_KEPT_SOLUTIONS = 12
_ROUNDING = 1e-6
# Counted rather than timed, so that the seed alone decides the result.
_ITERATIONS_A_TASK, _MOST_ITERATIONS = 25, 4_000
# Updated often, since a search is short; and high, since a large solution counts only if all its routes are feasible.
_PENALTIES = pyvrp.PenaltyParams(
    solutions_between_updates=50, min_penalty=0.1 * _UNIT_COST, max_penalty=2000 * _UNIT_COST
)


@contextlib.contextmanager
def quiet_searches() -> Iterator[None]:
    """PyVRP warns when few of its trials are feasible. That is harmless here, since it starts from feasible routes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PenaltyBoundWarning)
        yield


def searched_routes(
    crowd: Crowd,
    point: Point,
    per_bundle: float,
    prize: Floats,
    start: PostedRoutes,
    seed: int,
    stop: Callable[[], bool],
) -> list[PostedRoutes]:
    """The last few solutions that improved on all before them, with the best first."""
    data, best = _problem(crowd, point, per_bundle, prize[point.tasks], len(start)), _BestSolutions()
    first = pyvrp.Solution(data, [np.searchsorted(point.tasks, order).tolist() for order in start.tasks])
    iterations = iter(range(min(_ITERATIONS_A_TASK * len(point.tasks), _MOST_ITERATIONS)))
    parameters = pyvrp.SolveParams(IteratedLocalSearchParams(callbacks=best), _PENALTIES)
    pyvrp.solve(
        data,
        lambda best_cost: next(iterations, None) is None or stop(),
        seed,
        collect_stats=False,
        params=parameters,
        initial_solution=first,
    )
    return [
        PostedRoutes.of(
            point.depot, [point.tasks[[s.idx for s in route if s.is_client()]] for route in solution.routes()]
        )
        for solution in best.solutions[::-1]
    ]


class _BestSolutions(IteratedLocalSearchCallbacks):
    def __init__(self) -> None:
        self.solutions: list[pyvrp.Solution] = []

    def on_best(self, best: pyvrp.Solution) -> None:
        self.solutions = [*self.solutions[1 - _KEPT_SOLUTIONS :], best]


@dataclass(frozen=True, eq=False)
class _Legs:
    """Travel among the point, a place where every route ends for nothing, and the drop-offs."""

    minutes: Floats
    distances: Floats
    most_minutes: float
    most_distance: float

    @classmethod
    def of(cls, crowd: Crowd, point: Point) -> "_Legs":
        tasks, rules = crowd.market.tasks.take(point.tasks), crowd.anonymous.trips
        places = np.concatenate([[point.place, point.place], tasks.dropoff])
        minutes, distances = (np.array(table) for table in crowd.market.travel.table(places, places))
        for table in (minutes, distances):
            table[:, 1] = 0
            np.fill_diagonal(table, 0)
        most_minutes, most_distance = rules.max_detour_time[0], rules.max_detour_distance[0]
        if not tasks.service_time.any() and not (tasks.earliest > rules.start[0]).any():
            return cls(minutes, distances, min(most_minutes, rules.max_drive_time[0]), most_distance)
        if np.isinf(rules.max_drive_time[0]):
            return cls(minutes, distances, most_minutes, most_distance)
        # PyVRP has no limit on moving time, so its distance stands for that, at the mean speed.
        speed = _mean_trip(distances) / _mean_trip(minutes)
        return cls(minutes, speed * minutes, most_minutes, min(most_distance, speed * rules.max_drive_time[0]))


def _problem(crowd: Crowd, point: Point, per_bundle: float, prize: Floats, route_count: int) -> pyvrp.ProblemData:
    """Amounts are rounded up and limits down, so that what PyVRP finds feasible nearly always is."""
    tasks, rules, legs = crowd.market.tasks.take(point.tasks), crowd.anonymous.trips, _Legs.of(crowd, point)
    minute, length = _SCALE / _mean_trip(legs.minutes), _SCALE / _mean_trip(legs.distances)
    time_cost, distance_cost = crowd.cost_of(np.array([1 / minute, 0]), np.array([0, 1 / length]))
    money = _UNIT_COST / (time_cost + distance_cost)

    opens = max(rules.start[0], tasks.ready.min())
    ready, latest = _up((tasks.ready - opens) * minute), _down((tasks.latest - opens) * minute)
    limited = [(tasks.load, rules.capacity[0]), (np.ones(len(tasks)), rules.max_tasks[0])]
    limited = [(amount, limit) for amount, limit in limited if 0 < limit < amount.sum()]
    # A whole number of units to each unit of load, where that is possible, so that a full vehicle stays feasible.
    units = [np.floor(_SCALE / limit) or _SCALE / limit for _, limit in limited]
    loads = [_up(amount * unit).tolist() for (amount, _), unit in zip(limited, units, strict=True)]
    earliest, service = np.minimum(_up((tasks.earliest - opens) * minute), latest), _up(tasks.service_time * minute)
    clients = [
        pyvrp.Client(
            location=row + 2,
            delivery=[load[row] for load in loads],
            service_duration=service[row],
            tw_early=earliest[row],
            tw_late=latest[row],
            release_time=min(ready[row], latest[row]),
            prize=0 if np.isinf(prize[row]) else int(_up(prize[row] * money)),
            required=bool(np.isinf(prize[row])),
        )
        for row in range(len(tasks))
    ]
    vehicles = pyvrp.VehicleType(
        num_available=min(len(tasks), 2 * route_count + 20),
        capacity=[int(_down(limit * unit)) for (_, limit), unit in zip(limited, units, strict=True)],
        end_depot=1,
        fixed_cost=int(_up(per_bundle * money)),
        shift_duration=int(_down(legs.most_minutes * minute)),
        max_distance=int(_down(legs.most_distance * length)),
        unit_distance_cost=round(distance_cost * money),
        unit_duration_cost=round(time_cost * money),
        start_late=int(ready.max()),
    )
    return pyvrp.ProblemData(
        locations=[pyvrp.Location(0, 0) for _ in legs.minutes],
        clients=clients,
        depots=[pyvrp.Depot(0), pyvrp.Depot(1)],
        vehicle_types=[vehicles],
        distance_matrices=[_up(legs.distances * length)],
        duration_matrices=[_up(legs.minutes * minute)],
    )


def _mean_trip(table: Floats) -> float:
    return float(table[0, 2:].mean()) or 1.0


def _up(amount: Floats | float) -> Any:
    return np.ceil(np.clip(amount - _ROUNDING, 0, _NEVER)).astype(np.int64)


def _down(amount: Floats | float) -> Any:
    return np.floor(np.clip(amount + _ROUNDING, 0, _NEVER - 1)).astype(np.int64)

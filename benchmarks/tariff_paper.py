"""The models of Zhen et al. as they are printed, in linopy, and markets like those of their experiments.

They share no logic with crowdspec, so they serve both as a baseline and as a check.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from crowdspec.base.arrays import Floats

PAY_PER_KM = 0.22
_MOMENTS = 2000


@dataclass(frozen=True)
class City:
    """Tasks and drivers start at 13 stores and end anywhere. A kilometre takes a minute."""

    pickup: Floats
    dropoff: Floats
    origin: Floats
    destination: Floats
    value_of_time: Floats
    deadline: float = 20.0
    cancel_probability: float = 1.0

    @classmethod
    def drawn(cls, drivers: int, tasks: int, seed: int = 0, value_of_time: float = 10.0, **more: float) -> "City":
        random = np.random.default_rng(seed)
        stores = random.uniform([45, 70], [80, 115], (13, 2))
        pickup, origin = stores[random.integers(13, size=tasks)], stores[random.integers(13, size=drivers)]
        dropoff, destination = (random.uniform(0, [84, 118], (count, 2)) for count in (tasks, drivers))
        return cls(pickup, dropoff, origin, destination, value_of_time * random.uniform(0.8, 1.2, drivers), **more)

    @property
    def pay(self) -> Floats:
        return PAY_PER_KM * _distance(self.pickup, self.dropoff)

    @property
    def margin(self) -> Floats:
        """The platform keeps a quarter of each fare (m)."""
        return self.pay / 3

    def cost(self, *stops: Floats) -> Floats:
        """Drivers by routes: the cost of the detour through these stops."""
        path = [self.origin[:, None], *stops, self.destination[:, None]]
        length = sum(_distance(path[leg], path[leg + 1]) for leg in range(len(path) - 1))
        return self.value_of_time[:, None] / 60 * (length - _distance(path[0], path[-1]))

    def spec(self, max_tasks: int = 1, **mechanism: Any) -> dict[str, Any]:
        late = {"pickup_deadline": self.deadline, "cancel_probability": self.cancel_probability}
        tasks = zip(self.pickup.tolist(), self.dropoff.tolist(), (self.pay + self.margin).tolist(), strict=True)
        drivers = zip(self.origin.tolist(), self.destination.tolist(), self.value_of_time.tolist(), strict=True)
        return {
            "agents": {
                "tasks": [
                    {"id": f"t{row}", "pickup": pickup, "dropoff": dropoff, "fare": fare}
                    | (late if mechanism.get("cancellation") else {})
                    for row, (pickup, dropoff, fare) in enumerate(tasks)
                ],
                "drivers": [
                    {"id": f"d{row}", "origin": origin, "destination": destination, "value_of_time": value}
                    for row, (origin, destination, value) in enumerate(drivers)
                ],
            },
            "bundles": {"max_tasks": max_tasks},
            "mechanism": {"kind": "assign", "pay_per_distance": PAY_PER_KM} | mechanism,
        }


def one_task_model(city: City, *, bonus: bool = False, cancellation: bool = False) -> linopy.Model:
    """M1, M4 or M5. Without a bonus it is the linear relaxation, which is exact."""
    model = linopy.Model()
    cost = _labelled(city.cost(city.pickup, city.dropoff), "driver", "task")
    pay = _labelled(city.pay, "task")
    worth = _labelled(_worth_if_cancellable(city) if cancellation else city.margin + 0 * cost.values, "driver", "task")
    if bonus:
        chosen = model.add_variables(binary=True, coords=cost.coords, name="chosen")
        extra = model.add_variables(lower=0, coords=pay.coords, name="bonus")
        model.add_constraints(cost * chosen - extra <= pay.broadcast_like(cost))
        model.add_objective((worth * chosen).sum() - extra.sum(), sense="max")
    else:
        chosen = model.add_variables(lower=0, upper=(cost <= pay).astype(float), name="chosen")
        model.add_objective((worth * chosen).sum(), sense="max")
    model.add_constraints(chosen.sum("task") <= 1)
    model.add_constraints(chosen.sum("driver") <= 1)
    return model


def grabbing_model(city: City) -> linopy.Model:
    """M1 for grabbing, with constraints (9)."""
    model = linopy.Model()
    willing = _labelled((city.cost(city.pickup, city.dropoff) <= city.pay).astype(float), "driver", "task")
    chosen = model.add_variables(lower=0, upper=willing, integer=True, name="chosen")
    model.add_constraints(chosen.sum("task") <= 1)
    model.add_constraints(chosen.sum("driver") <= 1)
    model.add_constraints(chosen.sum("task") + chosen.sum("driver") - chosen >= willing)
    model.add_objective((_labelled(city.margin, "task") * chosen).sum())
    return model


def two_task_model(city: City, *, bonus: bool = False, fleet: bool = False) -> linopy.Model:
    """M2, M3 or M6, with a variable for each driver, job and route. Those that (14) holds to 0 are left out."""
    tasks = len(city.pay)
    jobs = np.array([*((task, task) for task in range(tasks)), *combinations(range(tasks), 2)])
    is_pair = jobs[:, 0] != jobs[:, 1]
    (a, b), (x, y) = city.pickup[jobs.T], city.dropoff[jobs.T]
    routes = [(a, b, x, y), (a, b, y, x), (a, x, b, y), (b, a, x, y), (b, a, y, x), (b, y, a, x)]
    cost = np.stack([city.cost(*stops) for stops in routes], axis=-1)
    pay, margin = (amount[jobs[:, 0]] + is_pair * amount[jobs[:, 1]] for amount in (city.pay, city.margin))
    exists = is_pair[:, None] | (np.arange(len(routes)) == 0)
    driver, job, route = np.nonzero(exists & (bonus | (cost <= pay[:, None])))

    model = linopy.Model()
    chosen = model.add_variables(binary=True, coords=[pd.RangeIndex(len(job), name="option")], name="chosen")
    model.add_constraints(chosen.to_linexpr().groupby(_labelled(driver, "option").rename("driver")).sum() <= 1)
    for task in range(tasks):
        options = np.flatnonzero((jobs[job] == task).any(axis=1))
        if len(options) or fleet:
            terms = chosen.isel(option=options).sum() if len(options) else 0 * chosen.sum()
            model.add_constraints(terms, "=" if fleet else "<=", 1)
    objective = chosen.sum() if fleet else (_labelled(margin[job], "option") * chosen).sum()
    if bonus:
        extra = model.add_variables(lower=0, coords=[pd.RangeIndex(len(jobs), name="job")], name="bonus")
        of_option = extra.isel(job=_labelled(job, "option"))
        model.add_constraints(
            _labelled(cost[driver, job, route], "option") * chosen - of_option <= _labelled(pay[job], "option")
        )
        objective = objective if fleet else objective - extra.sum()
    model.add_objective(objective, sense="min" if fleet else "max")
    return model


def optimum(model: linopy.Model) -> float | None:
    """By HiGHS, with no gap. None if the model is infeasible."""
    _, condition = model.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=0.0)
    if condition not in ("optimal", "infeasible"):
        raise RuntimeError(f"HiGHS ended with {condition}")
    return model.objective.value if condition == "optimal" else None


def _worth_if_cancellable(city: City) -> Floats:
    """Equation (26), with the integral of (25) by the midpoint rule."""
    origin = city.origin[:, None]
    arrival = _distance(origin, city.pickup)
    loss = np.zeros(arrival.shape)
    for share in (np.arange(_MOMENTS) + 0.5) / _MOMENTS:
        moment = city.deadline + share * (arrival - city.deadline)
        loss += city.cost(origin + (city.pickup - origin) * (moment / np.maximum(arrival, 1e-9))[..., None]) / _MOMENTS
    chance = city.cancel_probability
    return np.where(arrival > city.deadline, (1 - chance) * city.margin - chance * loss, city.margin)


def _distance(start: Floats, end: Floats) -> Floats:
    return np.linalg.norm(start - end, axis=-1)


def _labelled(values: Any, *dimensions: str) -> xr.DataArray:
    return xr.DataArray(
        values, [pd.RangeIndex(size, name=name) for size, name in zip(values.shape, dimensions, strict=True)]
    )

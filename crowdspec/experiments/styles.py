"""Random markets in the style of each paper's experiments. What a paper leaves open is said to be ours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Floats

NamedColumns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Draws:
    """Each purpose has its own stream, drawn row by row, so a smaller market is the start of a larger one."""

    seed: int
    tasks: int
    drivers: int

    def stream(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose.encode()])

    def uniform(self, purpose: str, low: Any, high: Any, *shape: int) -> Floats:
        return self.stream(purpose).uniform(low, high, shape)

    def index(self, purpose: str, below: int, count: int) -> NDArray[np.int64]:
        return self.uniform(purpose, 0, below, count).astype(np.int64)


@dataclass(frozen=True)
class GeneratedMarket:
    spec: dict[str, Any]
    """The spec, without the file names of its tables."""
    tables: dict[str, NamedColumns]


@dataclass(frozen=True)
class Style:
    draw: Callable[[Draws], GeneratedMarket]
    tasks: int
    drivers: int
    """The usual sizes. A style with 0 drivers needs none."""
    paper: str


def _ids(prefix: str, count: int) -> NamedColumns:
    return {"id": np.char.add(prefix, np.arange(1, count + 1).astype(str))}


def _place(name: str, points: Floats, axes: tuple[str, str] = ("x", "y"), digits: int = 2) -> NamedColumns:
    return {f"{name}_{axis}": points[:, column].round(digits) for column, axis in enumerate(axes)}


def auction(draws: Draws) -> GeneratedMarket:
    """Commuters bid for bundles of up to five orders, within a tolerance for detours. The city is ours."""

    def trips(purpose: str, count: int, first: str, second: str) -> NamedColumns:
        return _place(first, draws.uniform(f"{purpose} from", 0, 20, count, 2)) | _place(
            second, draws.uniform(f"{purpose} to", 0, 20, count, 2)
        )

    drivers = _ids("d", draws.drivers) | trips("drivers", draws.drivers, "origin", "destination")
    drivers["value_of_time"] = draws.uniform("value of time", 15, 35, draws.drivers).round(2)
    drivers["max_detour_time"] = 10 + draws.index("tolerance", 11, draws.drivers)
    spec = {
        "travel": {"speed": 30},
        "outsourcing": {"base": 6, "per_distance": 0.8},
        "bundles": {"max_tasks": 5, "capacity": 3},
        "mechanism": {"kind": "vcg"},
        "scenarios": {kind: {"mechanism": {"kind": kind}} for kind in ("vcg", "greedy")},
    }
    tasks = _ids("t", draws.tasks) | trips("tasks", draws.tasks, "pickup", "dropoff")
    return GeneratedMarket(spec, {"tasks": tasks, "drivers": drivers})


def tariff(draws: Draws) -> GeneratedMarket:
    """Tasks and drivers leave 13 stores for anywhere in Shanghai, and a quarter of each fare is the platform's.

    The stores' places and the spread of the value of time are ours.
    """
    rate, degrees = 0.22, ("lat", "lon")
    corners = (30 + 23 / 60, 120 + 52 / 60), (31 + 27 / 60, 121 + 45 / 60)
    stores = draws.uniform("stores", (31.05, 121.3), (31.35, 121.65), 13, 2)

    def trips(purpose: str, count: int, first: str, second: str) -> NamedColumns:
        starts, ends = (
            stores[draws.index(f"{purpose} from", 13, count)],
            draws.uniform(f"{purpose} to", *corners, count, 2),
        )
        return _place(first, starts, degrees, 4) | _place(second, ends, degrees, 4)

    drivers = _ids("d", draws.drivers) | trips("drivers", draws.drivers, "origin", "destination")
    drivers["value_of_time"] = draws.uniform("value of time", 8, 12, draws.drivers).round(2)
    assign = {"kind": "assign", "pay_per_distance": rate}
    spec = {
        "travel": {"kind": "haversine", "speed": 60},
        "outsourcing": {"per_distance": round(rate / 0.75, 4)},
        "bundles": {"max_tasks": 1},
        "mechanism": assign,
        "scenarios": {
            "grab": {"mechanism": assign | {"kind": "grab"}},
            "assign": {"mechanism": assign},
            "two_tasks": {"bundles": {"max_tasks": 2}},
            "bonus": {"mechanism": {"bonus": True}},
        },
    }
    tasks = _ids("t", draws.tasks) | trips("tasks", draws.tasks, "pickup", "dropoff")
    return GeneratedMarket(spec, {"tasks": tasks, "drivers": drivers})


def offers(draws: Draws) -> GeneratedMarket:
    """A store's customers, of three behavioural classes, take parcels on their way home."""
    terms = ("intercept", "detour_distance", "tasks", "pay")
    classes = {"one": (-5.0, -3.0, -4.0, 2.5), "two": (-4.5, -2.5, -3.5, 2.0), "three": (-4.0, -2.0, -3.0, 1.5)}
    tasks = _ids("t", draws.tasks) | _place("dropoff", draws.uniform("tasks", -5, 5, draws.tasks, 2))
    tasks["load"] = 10 + draws.index("load", 21, draws.tasks)
    drivers = _ids("d", draws.drivers) | _place("origin", np.zeros((draws.drivers, 2)))
    drivers |= _place("destination", draws.uniform("drivers", -5, 5, draws.drivers, 2))
    drivers["class"] = np.array(list(classes))[np.arange(draws.drivers) % 3]
    spec = {
        "agents": {"depots": [{"id": "store", "location": [0, 0]}]},
        "outsourcing": {"base": 4.95},
        "bundles": {"capacity": 100},
        "acceptance": {
            "kind": "logit",
            "classes": {name: dict(zip(terms, row, strict=True)) for name, row in classes.items()},
        },
        "mechanism": {"kind": "offers"},
        "scenarios": {
            name: {"mechanism": {"method": name}} for name in ("exact", "heuristic", "corridor", "sequential")
        },
    }
    return GeneratedMarket(spec, {"tasks": tasks, "drivers": drivers})


def posted_price(draws: Draws) -> GeneratedMarket:
    """Customers scattered round a depot, each with one of four slots in a shift, and drivers free for half of it."""
    shift, depot = 230, np.array([35.0, 35.0])
    dropoffs = draws.uniform("tasks", 0, 70, draws.tasks, 2)
    slot = draws.index("slot", 4, draws.tasks)
    tasks = _ids("t", draws.tasks) | _place("dropoff", dropoffs)
    tasks |= {"earliest": slot * shift / 4, "latest": (slot + 1) * shift / 4}
    tables = {"tasks": tasks}
    if draws.drivers:
        tables["drivers"] = _ids("d", draws.drivers) | _place("origin", np.tile(depot, (draws.drivers, 1)))
    spec = {
        "agents": {"depots": [{"id": "depot", "location": depot.tolist()}]},
        "bundles": {"max_drive_time": shift / 2},
        # The least and the most pay are accepted with chances of 15% and 85%.
        "acceptance": {"kind": "normal", "cost_per_distance": 1, "mean": 2.0, "sd": 0.9648},
        "mechanism": {"kind": "posted_price", "min_pay_factor": 1, "max_pay_factor": 3, "fallback_factor": 6},
        "scenarios": {
            f"{opening}_{name}": {"mechanism": {"opening": opening, "rounds": rounds}}
            for name, rounds in (("static", 1), ("dynamic", 8))
            for opening in ("base", "optimal")
        },
    }
    return GeneratedMarket(spec, tables)


def equilibrium(draws: Draws) -> GeneratedMarket:
    """Ten kinds of task and ten commutes in four windows. The city and the shippers' costs are ours."""
    windows = [f"w{number}" for number in range(1, 5)]

    def groups(purpose: str, agents: int, most: int) -> tuple[int, NDArray[np.int64]]:
        count = min(most, agents)
        return count, 1 + draws.stream(purpose).multinomial(agents - count, np.full(count, 1 / count))

    kinds, shippers = groups("shippers", draws.tasks, 10)
    pickups, dropoffs = (draws.uniform(end, 0, 20, kinds, 2) for end in ("pickups", "dropoffs"))
    tasks = _ids("t", kinds) | _place("pickup", pickups) | _place("dropoff", dropoffs)
    tasks |= {"count": shippers, "outsource_cost": (5 + np.hypot(*(pickups - dropoffs).T)).round(2)}
    tasks |= {f"window_cost_{name}": draws.uniform(name, 0, 3, kinds).round(2) for name in windows}
    rows, counts = groups("drivers", draws.drivers, 10 * len(windows))
    commute, window = np.divmod(np.arange(rows), len(windows))
    drivers = _ids("d", rows)
    for end in ("origin", "destination"):
        drivers |= _place(end, draws.uniform(end, 0, 20, 10, 2)[commute])
    spec = {
        "agents": {"windows": windows},
        "bundles": {"max_tasks": 2},
        "acceptance": {"kind": "choice", "value_of_time": 60, "shipper_sensitivity": 1, "driver_sensitivity": 1},
        "mechanism": {"kind": "equilibrium"},
        "scenarios": {name: {"mechanism": {"method": name}} for name in ("decomposition", "exact", "no_private_info")},
    }
    return GeneratedMarket(
        spec, {"tasks": tasks, "drivers": drivers | {"window": np.array(windows)[window], "count": counts}}
    )


STYLES = {
    "auction": Style(auction, 100, 100, "Li and Zhang"),
    "tariff": Style(tariff, 100, 100, "Zhen et al."),
    "offers": Style(offers, 30, 15, "Çınar et al."),
    "posted_price": Style(posted_price, 100, 0, "Macrina et al."),
    "equilibrium": Style(equilibrium, 5000, 5000, "Oyama and Akamatsu"),
}

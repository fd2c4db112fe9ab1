"""Seeded markets, and their best offers by brute force."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit, log_expit

from tests.brute_force import best_packing, best_routes

CLASSES = {
    "one": {"intercept": -5.0, "detour_distance": -3.0, "tasks": -4.0, "pay": 2.5},
    "two": {"intercept": -4.5, "detour_distance": -2.5, "tasks": -3.5, "pay": 2.0},
    "three": {"intercept": -4.0, "detour_distance": -2.0, "tasks": -3.0, "pay": 1.5},
}


def store(seed, tasks, drivers, side=5.0, **mechanism):
    """Customers of one store, as in the experiments of Çınar et al."""
    random = np.random.default_rng(seed)

    def place():
        return random.uniform(-side, side, 2).round(3).tolist()

    return {
        "agents": {
            "depots": [{"id": "store", "location": [0, 0]}],
            "tasks": [{"id": f"t{i}", "dropoff": place(), "load": int(random.integers(10, 31))} for i in range(tasks)],
            "drivers": [
                {"id": f"d{i}", "origin": [0, 0], "destination": place(), "class": list(CLASSES)[i % 3]}
                for i in range(drivers)
            ],
        },
        "outsourcing": {"base": 4.95},
        "bundles": {"capacity": 100},
        "acceptance": {"kind": "logit", "classes": CLASSES},
        "mechanism": {"kind": "offers", **mechanism},
    }


def varied(seed, folder=None, *, tasks=5, drivers=3, general=False):
    """A small market with a random mix of depots, trips, rules and signs.

    With a `folder`, travel is by matrices that break the triangle inequality. `general` adds pickups and windows.
    """
    random = np.random.default_rng(seed)
    names = [f"p{i}" for i in range(12)]

    def place():
        return str(random.choice(names)) if folder else random.uniform(0, 6, 2).round(2).tolist()

    def sometimes(chance, **fields):
        return {name: value for name, value in fields.items() if random.random() < chance}

    def task(i):
        row = {"id": f"t{i}", "dropoff": place(), "outsource_cost": round(random.uniform(0, 12), 2)}
        row |= sometimes(0.7, load=float(random.choice([0, 1, 2, 2.5, 4]))) | sometimes(0.3, service_time=1.5)
        if general:
            row |= sometimes(0.3, ready=4.0, earliest=7.0, latest=14.0) | sometimes(0.5, pickup=place())
        return row if "pickup" in row else row | sometimes(0.3, depots=[str(random.choice(["a", "b"]))])

    def driver(i):
        row = {"id": f"d{i}", "class": str(random.choice(["x", "y"])), "keen": random.uniform(-1, 1)}
        row |= sometimes(0.15, capacity=5.0, max_tasks=2, max_detour_time=9.0, max_detour_distance=7.0)
        trips = [{"origin": place()} | sometimes(0.8, destination=place()) for _ in range(random.integers(1, 3))]
        trips[0] |= sometimes(0.2, max_drive_time=12.0)
        return row | {"trips": trips}

    def coefficients():
        upper = 0.4 if random.random() < 0.3 else 0.0
        terms = {name: random.uniform(-1, upper) for name in ("detour_distance", "detour_time", "tasks", "load")}
        intercept = random.uniform(-6, 2) if random.random() < 0.8 else 12.0
        return sometimes(0.7, **terms) | {
            "intercept": intercept,
            "pay": random.uniform(0.3, 2),
            "attributes": {"keen": 1},
        }

    return {
        "travel": _roads(random, names, folder) if folder else {"kind": "euclidean", "speed": 45},
        "agents": {
            "depots": [{"id": "a", "location": place()}, {"id": "b", "location": place()}],
            "tasks": [task(i) for i in range(tasks)],
            "drivers": [driver(i) for i in range(drivers)],
        },
        "bundles": {"max_tasks": 3} if general else sometimes(0.5, capacity=6.5, max_tasks=4),
        "acceptance": {"kind": "logit", "classes": {"x": coefficients(), "y": coefficients()}},
        "mechanism": {"kind": "offers"},
    }


def _roads(random, names, folder):
    for measure in ("times", "distances"):
        table = random.uniform(0.2, 6, (len(names), len(names))).round(2) * (1 - np.eye(len(names)))
        lines = [",".join(["", *names]), *(",".join([n, *map(str, row)]) for n, row in zip(names, table, strict=True))]
        (folder / f"{measure}.csv").write_text("\n".join(lines))
    return {"kind": "matrix", "times": str(folder / "times.csv"), "distances": str(folder / "distances.csv")}


def logit_chances(data, market):
    """For each feasible (driver, tasks): the utility at no pay, the coefficient of pay, and the fees."""
    found = {}
    for (driver, tasks), route in best_routes(market).items():
        row = data["agents"]["drivers"][driver]
        terms = data["acceptance"]["classes"][row["class"]]
        predictors = {
            "intercept": 1,
            "detour_distance": route.detour_distance,
            "detour_time": route.detour_time,
            "tasks": len(tasks),
            "load": market.tasks.load[list(tasks)].sum(),
        }
        utility = sum(terms.get(name, 0) * amount for name, amount in predictors.items())
        utility += sum(weight * row[column] for column, weight in terms.get("attributes", {}).items())
        found[driver, tasks] = utility, terms["pay"], market.tasks.outsource_cost[list(tasks)].sum()
    return found


def best_saving(utility, slope, fees):
    """By numerical search, with no closed form."""
    if fees == 0:
        return 0.0
    search = minimize_scalar(
        lambda pay: -log_expit(utility + slope * pay) - np.log(fees - pay), bounds=(0, fees), options={"xatol": 1e-9}
    )
    return max(np.exp(-search.fun), expit(utility) * fees)


def logit_values(data, market):
    return {key: best_saving(*terms) for key, terms in logit_chances(data, market).items()}


def logit_optimum(data, market):
    return best_packing(logit_values(data, market))


def offers_of(result):
    return result.to_dict()["assignments"]

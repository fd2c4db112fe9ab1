"""Small markets with labels, and their constraints worked out in plain Python."""

import math

import numpy as np

from crowdspec.plugin import Bundles, Ragged
from tests.brute_force import best_routes, packings
from tests.markets import random_spec


def labelled_spec(seed, folder, mechanism, **shape):
    spec, random = random_spec(seed, folder, **({"tasks": 5, "drivers": 3} | shape)), np.random.default_rng(seed)
    for task in spec["agents"]["tasks"]:
        task |= {"zone": str(random.choice(["north", "south"])), "co2": int(random.integers(-1, 6))}
        task["outsource_cost"] += round(random.random(), 4)
    for driver in spec["agents"]["drivers"]:
        driver |= {"class": str(random.choice(["van", "bike"])), "age": int(random.integers(1, 5))}
    return spec | {"mechanism": mechanism, "acceptance": {"cost_per_distance": 0.2}}


def options(market):
    """Each feasible (driver, tasks) as a table of one bundle."""
    found = {}
    for (driver, tasks), route in best_routes(market).items():
        detours = {name: np.array([getattr(route, name)], float) for name in ("detour_time", "detour_distance")}
        found[driver, tasks] = Bundles.unrouted(np.array([driver]), Ragged.of([tasks])).replace(**detours)
    return found


def penalty(spec, bundles, pay, chosen):
    """What the constraints charge for a choice of keys; infinite if it breaks a hard one."""
    agents, total = spec["agents"], 0.0
    for rule in spec.get("constraints", []):
        table, _, column = rule["measure"].partition(".")
        owner, _, by = rule.get("per", ".").partition(".")
        wanted = {name: rule.get(name, {}) for name in ("tasks", "drivers")}
        groups = {row[by] for row in agents[owner] if wanted[owner].items() <= row.items()} if owner else [None]
        for group in groups:
            own = wanted | ({owner: wanted[owner] | {by: group}} if owner else {})
            counted = {
                name: {at: row for at, row in enumerate(agents[name]) if own[name].items() <= row.items()}
                for name in own
            }
            keys = [key for key in chosen if key[0] in counted["drivers"]]
            if table in counted:
                members = (
                    [task for _, tasks in keys for task in tasks] if table == "tasks" else [key[0] for key in keys]
                )
                amount = {at: row[column] if column else 1 for at, row in counted[table].items()}
                value, whole = sum(amount.get(at, 0) for at in members), sum(amount.values())
            else:
                value, whole = sum(pay[key] if table == "pay" else getattr(bundles[key], table)[0] for key in keys), 0
            low, high = (
                whole * float(end[:-1]) / 100 if isinstance(end, str) else end
                for end in (rule.get("at_least", -math.inf), rule.get("at_most", math.inf))
            )
            missed = max(low - value, value - high)
            total += rule.get("penalty", math.inf) * missed if missed > 1e-9 else 0.0
    return total


def best_saving(spec, market, *, without=None, score=None):
    """When each driver is paid its cost. `score` adds to the objective, given the choice and every pay."""
    bundles = {key: bundle for key, bundle in options(market).items() if key[0] != without}
    pay = {key: market.cost(bundle)[0] for key, bundle in bundles.items()}
    saving = {key: market.fees(bundle)[0] - pay[key] for key, bundle in bundles.items()}
    return max(
        sum(saving[key] for key in chosen) - penalty(spec, bundles, pay, chosen) + (score(chosen, pay) if score else 0)
        for chosen in packings(bundles)
    )

"""Small seeded days."""

import numpy as np

MECHANISMS = {
    "vcg": {},
    "greedy": {},
    "first_price": {},
    "offers": {},
    "assign": {"pay_per_task": 4},
    "grab": {"pay_per_task": 4},
    "posted_price": {"rounds": 3, "increase": 0.3},
}


def random_day(seed, kind="first_price", *, tasks=8, drivers=3, certain=None):
    """A kilometre takes a minute."""
    rng = np.random.default_rng(seed)

    def place():
        return rng.uniform(0, 6, 2).round(3).tolist()

    def maybe(chance, **fields):
        return {key: value for key, value in fields.items() if rng.random() < chance}

    def task(number):
        placed = int(rng.integers(0, 50))
        row = {"id": f"t{number}", "pickup": place(), "dropoff": place(), "placed": placed}
        row |= {"outsource_cost": round(rng.uniform(4, 12), 2)}
        return row | maybe(0.5, ready=placed + int(rng.integers(0, 12)), latest=placed + 40, service_time=2)

    def driver(number):
        start = int(rng.integers(0, 25))
        row = {"id": f"d{number}", "origin": place(), "start": start, "value_of_time": int(rng.integers(8, 25))}
        return row | maybe(0.6, until=start + 45) | maybe(0.25, destination=place())

    is_certain = rng.random() < 0.5 if certain is None else certain
    return {
        "seed": seed,
        "agents": {"tasks": list(map(task, range(tasks))), "drivers": list(map(driver, range(drivers)))},
        "travel": {"speed": 60},
        "bundles": {"max_tasks": int(rng.integers(1, 4))},
        "acceptance": {"kind": "threshold"} if is_certain else {"kind": "normal", "mean": 1.1, "sd": 0.4},
        "pay": maybe(0.4, minimum={"per_bundle": 2}, guarantee={"per_hour": 25}),
        "service": maybe(0.4, target=25, delay_cost=4),
        "day": maybe(0.4, every=3, lookahead=10)
        | ({"max_wait": 30, "opening_share": 0.6} if rng.random() < 0.4 else {}),
        "mechanism": {"kind": kind, **MECHANISMS.get(kind, {})},
    }

"""Small seeded markets that use every feature of the language, for tests against brute force."""

import numpy as np


def random_spec(seed, folder, *, tasks=4, drivers=2, max_tasks=3, any_signs=False, route_rules=None):
    """Whole numbers on a small grid, so that ties, shared places and exact limits are common.

    Odd seeds have the rules of pickups, shifts and skills, unless `route_rules` says.
    """
    rng = np.random.default_rng(seed)
    style = rng.choice(["euclidean", "manhattan", "matrix", "matrix"])
    windows, depot_count = rng.random() < 0.5, rng.choice([0, 0, 1, 2])

    def number(low, high):
        return int(rng.integers(low, high + 1))

    def place():
        return f"p{number(0, 7)}" if style == "matrix" else [number(0, 6), number(0, 6)]

    def maybe(chance, **fields):
        return {key: value for key, value in fields.items() if rng.random() < chance}

    def rules(chance):
        return maybe(
            chance,
            capacity=number(2, 5),
            max_detour_time=number(5, 35),
            max_detour_distance=number(5, 25),
            max_drive_time=number(12, 35),
        )

    def task(name):
        row = {"id": name, "dropoff": place(), "outsource_cost": number(2, 15), "load": number(0, 3)}
        if not depot_count or rng.random() < 0.3:
            row["pickup"] = place()
        elif rng.random() < 0.4:
            row["depots"] = [f"s{number(0, depot_count - 1)}"]
        if windows:
            row |= maybe(0.5, ready=number(0, 12), earliest=number(0, 18), latest=number(18, 35), service_time=2)
        return row

    def driver(name):
        row = {"id": name, "origin": place(), "value_of_time": number(0, 40)} | rules(0.2)
        row |= maybe(0.7, destination=place()) | maybe(0.3, start=number(0, 6), cost_per_distance=0.3, max_tasks=2)
        if rng.random() < 0.25:
            row["trips"] = [rules(0.3), maybe(0.5, origin=place(), destination=place(), duration=number(2, 15))]
        return row

    agents = {
        "tasks": [task(f"t{index}") for index in range(tasks)],
        "drivers": [driver(f"d{index}") for index in range(drivers)],
        "depots": [{"id": f"s{index}", "location": place()} for index in range(depot_count)],
    }
    spec = {"travel": {"kind": str(style)}, "agents": agents, "mechanism": {"kind": "vcg"}}
    spec["bundles"] = {"max_tasks": max_tasks} | rules(0.3)
    if style == "matrix":
        spec["travel"] |= _matrices(rng, folder / f"market-{seed}", agents["drivers"])
    if any_signs:
        terms = {"pay": 1.0, "detour_time": number(-2, 2) / 4, "detour_distance": number(-2, 2) / 4}
        spec["acceptance"] = {"kind": "logit", "classes": {"all": terms}}
    if route_rules or (route_rules is None and seed % 2):
        _add_route_rules(np.random.default_rng([seed, 1]), spec)
    return spec


def _add_route_rules(rng, spec):
    """Each kind of rule in about half of the markets, with pickups that often share a place."""
    tasks, drivers = spec["agents"]["tasks"], spec["agents"]["drivers"]
    shops = [row[key] for row in [*spec["agents"]["depots"], *tasks] for key in ("location", "pickup") if key in row][
        :3
    ]
    values = {
        "pickup": lambda: shops[rng.integers(len(shops))],
        "pickup_latest": lambda: int(rng.integers(8, 25)),
        "pickup_service_time": lambda: int(rng.integers(0, 5)),
        "skills": lambda: [skill for skill in ("cold", "heavy") if rng.random() < 0.5],
        "load_kg": lambda: int(rng.integers(0, 6)),
        "capacity_kg": lambda: int(rng.integers(4, 11)),
        "until": lambda: int(rng.integers(8, 25)),
        "end": lambda: int(rng.integers(15, 45)),
        "speed_factor": lambda: float(rng.choice([0.5, 1.5, 2])),
        "max_pickup_visits": lambda: int(rng.integers(1, 3)),
    }
    names = list(values)
    for rows, own in ((tasks, names[:5]), (drivers, ["skills", *names[5:]])):
        for name in [name for name in own if rng.random() < (0.8 if name.endswith("kg") else 0.5)]:
            for row in [row for row in rows if rng.random() < 0.7 and (name != "pickup" or name in row)]:
                row[name] = values[name]()


def _matrices(rng, stem, drivers):
    """Asymmetric, far from metric, and with some legs missing, though never a driver's own."""
    missing = rng.random((8, 8)) < 0.1
    np.fill_diagonal(missing, False)
    for driver in drivers:
        for trip in [driver | trip for trip in driver.get("trips", [{}])]:
            if "destination" in trip:
                missing[int(trip["origin"][1]), int(trip["destination"][1])] = False
    files = {}
    for measure in ["distances", "times"][: rng.integers(1, 3)]:
        values = np.where(rng.random((8, 8)) < 0.3, rng.integers(15, 40, (8, 8)), rng.integers(0, 7, (8, 8)))
        np.fill_diagonal(values, 0)
        lines = [",".join(["", *(f"p{column}" for column in range(8))])]
        lines += [",".join([f"p{row}", *np.where(missing[row], "", values[row].astype(str))]) for row in range(8)]
        path = stem.with_suffix(f".{measure}.csv")
        path.write_text("\n".join(lines))
        files[measure] = str(path)
    return files


def line_market(**sections):
    """Two parcels on the way of one driver."""
    tasks = [
        {"id": "a", "pickup": [1, 0], "dropoff": [2, 1], "outsource_cost": 7},
        {"id": "b", "pickup": [3, 0], "dropoff": [4, 0], "outsource_cost": 8},
    ]
    drivers = [{"id": "d", "origin": [0, 0], "destination": [9, 0], "value_of_time": 12}]
    agents = {"tasks": tasks, "drivers": drivers} | sections.pop("agents", {})
    return {"agents": agents, "mechanism": {"kind": "vcg"}} | sections


def bid_market(fees, bids, **sections):
    """`bids` are (driver, task ids as one string, amount)."""
    agents = {
        "tasks": [{"id": task, "outsource_cost": fee} for task, fee in fees.items()],
        "bids": [{"driver": driver, "tasks": list(tasks), "amount": amount} for driver, tasks, amount in bids],
    }
    return {"agents": agents, "mechanism": {"kind": "vcg"}} | sections


def random_bids(seed, *, tasks=6, drivers=4, each=5, offset=0.0):
    """Overlapping pairs and triples, so that the linear relaxation is often fractional."""
    rng = np.random.default_rng(seed)
    fees = {chr(97 + task): offset + float(rng.integers(4, 10)) for task in range(tasks)}
    bundles = {
        (f"d{driver}", "".join(sorted(rng.choice(list(fees), rng.choice([1, 2, 2, 2, 3]), replace=False))))
        for driver in range(drivers)
        for _ in range(each)
    }
    return fees, [(driver, bundle, round(float(rng.uniform(0, 9)), 3)) for driver, bundle in sorted(bundles)]


TOY = bid_market({"1": 9, "2": 8}, [("1", "1", 3), ("1", "2", 4), ("2", "1", 4)])
"""Appendix E of Li and Zhang."""

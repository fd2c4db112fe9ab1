"""A small two-sided spec, and ways to vary it."""

import crowdspec


def two_sided(drivers=30):
    return {
        "agents": {
            "windows": ["am", "pm"],
            "tasks": [
                {"id": "A", "pickup": [1, 1], "dropoff": [5, 2], "count": 40, "outsource_cost": 7},
                {"id": "B", "pickup": [5, 1], "dropoff": [8, 3], "count": 30, "outsource_cost": 6}
                | {"window_cost": {"am": 1.5}},
            ],
            "drivers": [
                {"id": "east", "origin": [0, 0], "destination": [9, 0], "window": "am", "count": drivers},
                {"id": "west", "origin": [0, 4], "destination": [9, 5], "window": "pm", "count": 25},
            ],
        },
        "bundles": {"max_tasks": 2},
        "acceptance": {"kind": "choice", "value_of_time": 60, "shipper_sensitivity": 1, "driver_sensitivity": 0.6},
        "mechanism": {"kind": "equilibrium"},
    }


def changed(spec, table, row, **fields):
    """The spec with one row's fields set, or with None removed."""
    rows = spec["agents"][table]
    rows[row] = {key: value for key, value in (rows[row] | fields).items() if value is not None}
    return spec


def solved(spec, settings=None, **mechanism):
    settings = (settings or {}) | {f"mechanism.{key}": value for key, value in mechanism.items()}
    return crowdspec.solve(crowdspec.load(spec, settings=settings)).to_dict()

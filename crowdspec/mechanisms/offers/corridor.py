"""The tasks that lie on a driver's way (section 4.5 of Çınar et al.)."""

import numpy as np

from crowdspec.plugin import Bools, Floats, Ints, Market


def in_corridor(market: Market, trip: int, half_angle: float) -> Bools:
    """For each task, whether its drop-off, and its pickup or a depot that holds it, are within the trip's corridor.

    The origin itself is always inside. A trip that goes nowhere has no direction, and so no corridor to leave.
    """
    tasks, origin, destination = market.tasks, market.trips.origin[trip], market.trips.destination[trip]
    if destination < 0 or half_angle >= 180:
        return np.ones(len(tasks), bool)
    axis = _offsets(market, origin, np.array([destination]))[0]

    def inside(places: Ints) -> Bools:
        offset = _offsets(market, origin, places)
        across, along = offset[:, 0] * axis[1] - offset[:, 1] * axis[0], (offset * axis).sum(axis=1)
        return (np.degrees(np.arctan2(np.abs(across), along)) < half_angle) | ((across == 0) & (along == 0))

    at_depot = tasks.held_at[:, inside(market.depots.place)].any(axis=1)
    return inside(tasks.dropoff) & np.where(tasks.pickup < 0, at_depot, inside(tasks.pickup))


def _offsets(market: Market, origin: int, places: Ints) -> Floats:
    offset = market.places.values[places] - market.places.values[origin]
    if market.places.style == "latlon":
        offset[:, 1] = ((offset[:, 1] + 180) % 360 - 180) * np.cos(np.radians(market.places.values[origin, 0]))
    return offset

"""The arrays that the compiled searches work on. They hold no code, so that importing them does not load Numba."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats, Ints

NO_LIMIT = 1e200
"""Finite, so that an unreachable leg, which is infinite, breaks even an absent limit."""
# Rows of `Lane.home`.
MINUTES, DISTANCE, LEAST_MINUTES, LEAST_DISTANCE = range(4)


class Visits(NamedTuple):
    """The rules of a lane's visits, by task. See `visits.py`."""

    latest: Floats
    service_time: Floats
    most: float
    loads: Floats
    """`[task, measure]`"""
    capacity: Floats
    kinds: Ints
    """One task for each distinct pair of a ready time and a service time, among those of the depots."""


class Lane(NamedTuple):
    """One trip and the tasks within its reach: a `RoutingProblem` whose tables of travel many trips can share.

    Its clock runs `speed` times as fast as the market's, so that a leg takes the same on it for every driver.
    """

    minutes: Floats
    distances: Floats
    least_minutes: Floats
    least_distances: Floats
    at: Ints
    """Each node's row and column in the four tables."""
    home: Floats
    """The leg from each node to the destination, with a row for each of the four tables."""
    load: Floats
    ready: Floats
    earliest: Floats
    latest: Floats
    service_time: Floats
    from_depot: Bools
    held_at: Bools
    ready_times: Floats
    """The distinct ready times of the depots' tasks, rising."""
    ready_rank: Ints
    """Each task's place among them."""
    options: Ints
    """The tasks that this search may use."""
    start: float
    end_by: float
    max_drive_time: float
    max_distance: float
    capacity: float
    max_tasks: int
    time_weight: float
    distance_weight: float
    minds_distance: bool
    """Whether a bound on distance is worth its time, since distance is limited or has a price."""
    free: float = -NO_LIMIT
    """Routes whose weighted end and distance are below this all cost their driver nothing."""
    speed: float = 1.0
    visits: Visits | None = None
    """The search takes them as an argument of their own, and a lane without them."""


class Completion(NamedTuple):
    """For each piece of an envelope, the best way to finish a route of depot tasks. See `completion.py`."""

    best: Floats
    """`[piece, room, task]`: the most that a route can gain from its arrival at the task, within that much room."""
    second: Floats
    """The same for the best route that goes on to another task than `via`."""
    via: Ints
    units: Ints
    """The room that each task takes."""

    @classmethod
    def none(cls) -> "Completion":
        nothing = np.empty((0, 0, 0))
        return cls(nothing, nothing, np.empty((0, 0, 0), np.int16), np.empty(0, np.int64))


class RowCuts(NamedTuple):
    """The cuts that have a price, listed by the row of a task or a driver that is in them."""

    starts: Ints
    cut: Ints
    multiplier: NDArray[np.uint8]
    """In units of 1 / `WHOLE`. A bundle pays a cut's price for each whole that its rows add up to."""
    price: Floats


WHOLE = 32


class Prizes(NamedTuple):
    """A bound on the reduced value of a lane's routes, as pieces that are linear in their tasks, minutes and distance.

    The bound is the greatest of the first `pieces`. Any one after them is a cap on that.
    """

    pieces: int
    constant: Floats
    prize: Floats
    """`[piece, task]`, less the task's price."""
    per_minute: Floats
    """With `per_distance`: what the route loses, counted from the lane's start."""
    per_distance: Floats
    slack: Floats
    """What a piece could gain from a rate below 0, where a bound leaves that out."""
    completion: Completion
    room: int
    """The lane's room in the completion tables, or -1 if it has none."""
    trimming: Floats
    """`Envelope.index`: what each task adds, then what a minute and a unit of distance take away. Or empty."""
    cuts: RowCuts
    row: Ints
    """Each task's row, and last the driver's."""

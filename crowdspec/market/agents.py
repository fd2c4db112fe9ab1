"""Tasks, drivers, their trips, and depots. A place is an index into the market's `places`; -1 is none."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats, Ints, Texts
from crowdspec.market.columns import Columns, Ids


@dataclass(frozen=True, eq=False)
class Tasks(Columns):
    """One row a parcel. A time that was not given is infinite, on the side that never binds."""

    ids: Ids
    pickup: Ints
    """-1 for a task that is collected at a depot."""
    dropoff: Ints
    load: Floats
    outsource_cost: Floats
    """NaN only where the mechanism does not need fees, and the spec gives none."""
    fare: Floats
    ready: Floats
    earliest: Floats
    latest: Floats
    service_time: Floats
    held_at: Bools
    """Tasks by depots: where each can be collected. All false for a task with a pickup of its own."""
    direct_distance: Floats
    """From the pickup, or the nearest depot that holds the task; NaN without locations."""
    pickup_deadline: Floats
    cancel_probability: Floats
    window_cost: Floats
    """Tasks by windows."""
    attributes: dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Drivers(Columns):
    """One row a driver. Where a driver goes, and under which rules, is in `Trips`."""

    ids: Ids
    value_of_time: Floats
    """Per hour; the driver's own, or else the acceptance model's."""
    cost_per_distance: Floats
    class_name: Texts
    """Empty where none is given."""
    window: Ints
    """An index into the market's `windows`, or -1."""
    attributes: dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Trips(Columns):
    """One row a baseline trip, ordered by driver. Each rule is the one in force, and infinite where there is none."""

    driver: Ints
    origin: Ints
    destination: Ints
    """-1 for a driver who ends at the last drop-off."""
    start: Floats
    baseline_time: Floats
    baseline_distance: Floats
    max_tasks: Floats
    capacity: Floats
    max_detour_time: Floats
    max_detour_distance: Floats
    max_drive_time: Floats


@dataclass(frozen=True, eq=False)
class Depots(Columns):
    ids: Ids
    place: Ints

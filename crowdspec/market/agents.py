"""Tasks, drivers, their trips, and depots. A place is an index into the market's `places`; -1 is none."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats, Ints, Texts
from crowdspec.base.docs import documented
from crowdspec.market.columns import Columns, Ids


@documented
@dataclass(frozen=True, eq=False)
class Tasks(Columns):
    """One row a parcel. A time that was not given is infinite, on the side that never binds."""

    ids: Ids
    """Each task's id."""
    pickup: Ints
    """-1 for a task that is collected at a depot."""
    dropoff: Ints
    """An index into the market's `places`, as `pickup` is."""
    load: Floats
    """The room that it takes on board."""
    outsource_cost: Floats
    """NaN only where the mechanism does not need fees, and the spec gives none."""
    fare: Floats
    """What the customer pays."""
    ready: Floats
    """The earliest pickup, in minutes."""
    earliest: Floats
    """When service at the drop-off may start. A driver who comes sooner waits."""
    latest: Floats
    """When service at the drop-off must have started."""
    service_time: Floats
    """Minutes at the drop-off."""
    held_at: Bools
    """Tasks by depots: where each can be collected. All false for a task with a pickup of its own."""
    direct_distance: Floats
    """From the pickup, or the nearest depot that holds the task; NaN without locations."""
    direct_time: Floats
    """The minutes of that trip, or of the quickest from a depot."""
    pickup_deadline: Floats
    """The latest pickup before the customer may cancel. It binds no route."""
    cancel_probability: Floats
    """The chance of a cancellation once `pickup_deadline` has passed."""
    window_cost: Floats
    """Tasks by windows."""
    placed: Floats
    """When the platform learns of it."""
    known_since: Floats
    """When its delivery time starts: `placed`, or else the earliest driver's start."""
    soonest: Floats
    """The earliest that service at its drop-off could start. Anything later is delay."""
    pickup_latest: Floats
    """When service at the pickup must have started."""
    pickup_service_time: Floats
    """Minutes at the pickup. Those of one visit run side by side."""
    loads: Floats
    """Tasks by the market's `measures`: the room that it takes in each, beside `load`."""
    skills: Bools
    """Tasks by the market's `skills`: those that its driver needs."""
    attributes: dict[str, NDArray[Any]]
    """The table's other columns by name, as floats or text."""


@documented
@dataclass(frozen=True, eq=False)
class Drivers(Columns):
    """One row a driver. Where a driver goes, and under which rules, is in `Trips`."""

    ids: Ids
    """Each driver's id."""
    value_of_time: Floats
    """Per hour; the driver's own, or else the acceptance model's."""
    cost_per_distance: Floats
    """For each unit of detour distance; the driver's own, or else the acceptance model's."""
    class_name: Texts
    """Empty where none is given."""
    window: Ints
    """An index into the market's `windows`, or -1."""
    skills: Bools
    """Drivers by the market's `skills`."""
    attributes: dict[str, NDArray[Any]]
    """The table's other columns by name, as floats or text."""


@documented
@dataclass(frozen=True, eq=False)
class Trips(Columns):
    """One row a baseline trip, ordered by driver. Each rule is the one in force, and infinite where there is none."""

    driver: Ints
    """A row of `market.drivers`."""
    origin: Ints
    """An index into the market's `places`, as `destination` is."""
    destination: Ints
    """-1 for a driver who ends at the last drop-off."""
    start: Floats
    """When the driver sets out, in minutes."""
    baseline_time: Floats
    """The minutes that the trip takes with no task, from which a detour is measured."""
    baseline_distance: Floats
    """The trip's distance with no task."""
    max_tasks: Floats
    """The most tasks in a bundle."""
    capacity: Floats
    """The most load on board at any moment."""
    max_detour_time: Floats
    """The most minutes of driving, waiting and service beyond `baseline_time`."""
    max_detour_distance: Floats
    """The most distance beyond `baseline_distance`."""
    max_drive_time: Floats
    """The most minutes on the move."""
    max_pickup_visits: Floats
    """The most visits at which tasks are collected."""
    capacities: Floats
    """Trips by the market's `measures`: the most of each on board at any moment."""
    until: Floats
    """No service at a pickup starts after this."""
    end: Floats
    """The route is over by then."""
    speed_factor: Floats
    """The driver's minutes on a leg are the travel's divided by this."""


@documented
@dataclass(frozen=True, eq=False)
class Depots(Columns):
    """One row a depot, where tasks with no pickup of their own are collected."""

    ids: Ids
    """Each depot's id."""
    place: Ints
    """An index into the market's `places`."""

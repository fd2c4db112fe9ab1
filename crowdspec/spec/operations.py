"""The sections that govern a working day: what the law makes a platform pay, what customers expect, and the rounds."""

from typing import Literal

from pydantic import Field

from crowdspec.base.docs import documented
from crowdspec.base.options import NonNegative, Options, Positive


@documented
class Minimum(Options):
    """The least pay for a bundle: `per_bundle`, or else what the two rates give if that is more."""

    per_bundle: NonNegative = 0.0
    """For any bundle."""
    per_hour: NonNegative = 0.0
    """For each hour from setting out until service ends at the last drop-off."""
    per_distance: NonNegative = 0.0
    """For each unit of distance in that time."""

    @property
    def follows_route(self) -> bool:
        """Whether the least pay depends on the route."""
        return bool(self.per_hour or self.per_distance)


@documented
class Guarantee(Options):
    """The earnings that each driver is topped up to at the end."""

    per_hour: NonNegative = 0.0
    """For each hour of the `basis`."""
    per_distance: NonNegative = 0.0
    """For each unit of distance while engaged."""
    basis: Literal["engaged", "shift"] = "engaged"
    """Which hours count: those engaged, or the shift from `start` to `until`, whether the driver worked or not."""


@documented
class PayRules(Options):
    """What drivers must be paid, whatever the mechanism."""

    minimum: Minimum | None = None
    """For each bundle. It changes the decisions."""
    guarantee: Guarantee | None = None
    """For each driver. It changes only the accounts."""


@documented
class Service(Options):
    """What customers expect."""

    target: NonNegative | None = None
    """Minutes from `placed` to the door within which a delivery is on time."""
    delay_cost: NonNegative = 0.0
    """An hour, for each task that a driver delivers later than it could have been."""


@documented
class Day(Options):
    """A day of rounds, for `simulate`, `compare`, `sweep` and the `Dispatcher`."""

    every: Positive = 5.0
    """Minutes between rounds, which fall on multiples of it."""
    lookahead: NonNegative = 30.0
    """A round sees the tasks that are ready, and the drivers who are free, within this many minutes."""
    max_wait: NonNegative | None = None
    """Minutes after `placed` at which a task goes to the courier. Absent: no limit."""
    opening_share: float = Field(1.0, ge=0, le=1)
    """The share of its fee that a task is worth in its first round. It rises to the whole fee in its last."""

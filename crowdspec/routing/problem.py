"""What a route oracle is, and the problem that it is given."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from crowdspec.base.arrays import Bools, Floats, Ragged
from crowdspec.base.errors import InputError, Problems
from crowdspec.base.options import Component
from crowdspec.market.market import Market
from crowdspec.run import Run

ORIGIN, DESTINATION, FIRST_STOP = 0, 1, 2


class TooManyBundlesError(InputError):
    """A market has more bundles than can be listed."""


class RoutingProblem(NamedTuple):
    """One trip, and the n tasks within its reach.

    Node 0 is the origin and node 1 the destination. Task i is picked up at node 2 + 2i and dropped off at 3 + 2i, and
    depot d is node 2 + 2n + d. Limits already include the tolerance, and are huge, but finite, where there is none.
    Times are multiplied by the driver's `speed_factor`, so that legs need not be divided by it.
    """

    minutes: Floats
    """With `distances`: square tables of the legs between nodes."""
    distances: Floats
    """The legs' lengths."""
    least_minutes: Floats
    """With `least_distances`: lower bounds, on a path through any places, that obey the triangle inequality."""
    least_distances: Floats
    """The same for distance."""
    load: Floats
    """For each task, as are the next four."""
    ready: Floats
    """The earliest pickup."""
    earliest: Floats
    """The earliest start of service at the drop-off."""
    latest: Floats
    """The latest start of service at the drop-off."""
    service_time: Floats
    """Minutes at the drop-off."""
    from_depot: Bools
    """Whether each task is collected at a depot. Its pickup node is then unused."""
    held_at: Bools
    """Whether each task (row) is held at each depot (column)."""
    start: float
    """When the driver sets out."""
    end_by: float
    """When the route must be over."""
    max_drive_time: float
    """The most minutes on the move."""
    max_distance: float
    """The greatest length of the whole route."""
    capacity: float
    """The most load on board at once."""
    max_tasks: int
    """The most tasks in a bundle."""
    time_weight: float
    """With `distance_weight`, of either sign: a bundle's best route has the least weighted sum."""
    distance_weight: float
    """The weight of a unit of distance."""


@dataclass(frozen=True, eq=False)
class Routes:
    """The best route of each feasible bundle of one `RoutingProblem`."""

    nodes: Ragged
    """The nodes between the origin and the destination."""
    end: Floats
    """When each route ends."""
    distance: Floats
    """Each route's length."""
    complete: bool = True
    """False if time ran out first."""


class RouteOracle(Component):
    """The options of `[routing]`, and a way to find bundles."""

    allows_shortcuts: ClassVar[bool] = False
    """Whether bundles of one task, which have only one route, may be found without it."""

    @property
    def is_built_in_search(self) -> bool:
        """Whether this is the compiled search, which can also price bundles. Any other oracle has to list them."""
        return self.kind == "search"

    def check(self, market: Market, problems: Problems) -> None:
        """Refuse the rules that a `RoutingProblem` does not state, unless this is the compiled search."""
        if market.has_visit_rules and not self.is_built_in_search:
            problems.error(
                market.where("routing.kind"),
                f"{self.kind} cannot honour pickup_latest, pickup_service_time, until, max_pickup_visits or several "
                'measures of load. Use kind = "search".',
            )

    @abstractmethod
    def routes(self, problem: RoutingProblem, run: Run) -> Routes | None:
        """Every feasible bundle by its best route, or None if there are too many. Called from several threads."""

"""What a route oracle is, and the problem that it is given."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from crowdspec.base.arrays import Bools, Floats, Ragged
from crowdspec.base.errors import InputError
from crowdspec.base.options import Component
from crowdspec.run import Run

ORIGIN, DESTINATION, FIRST_STOP = 0, 1, 2


class TooManyBundlesError(InputError):
    """A market has more bundles than can be listed."""


class RoutingProblem(NamedTuple):
    """One trip, and the n tasks within its reach.

    Node 0 is the origin and node 1 the destination. Task i is picked up at node 2 + 2i and dropped off at 3 + 2i, and
    depot d is node 2 + 2n + d. Limits already include the tolerance, and are huge, but finite, where there is none.
    """

    minutes: Floats
    """With `distances`: square tables of the legs between nodes."""
    distances: Floats
    least_minutes: Floats
    """With `least_distances`: lower bounds, on a path through any places, that obey the triangle inequality."""
    least_distances: Floats
    load: Floats
    ready: Floats
    earliest: Floats
    latest: Floats
    service_time: Floats
    from_depot: Bools
    """Whether each task is collected at a depot. Its pickup node is then unused."""
    held_at: Bools
    start: float
    end_by: float
    max_drive_time: float
    max_distance: float
    capacity: float
    max_tasks: int
    time_weight: float
    """With `distance_weight`, of either sign: a bundle's best route has the least weighted sum."""
    distance_weight: float


@dataclass(frozen=True, eq=False)
class Routes:
    """The best route of each feasible bundle of one `RoutingProblem`."""

    nodes: Ragged
    """The nodes between the origin and the destination."""
    end: Floats
    distance: Floats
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

    @abstractmethod
    def routes(self, problem: RoutingProblem, run: Run) -> Routes | None:
        """Every feasible bundle by its best route, or None if there are too many. Called from several threads."""

"""What a travel oracle is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.errors import Problems
from crowdspec.base.files import Files
from crowdspec.base.options import Component

LocationStyle = Literal["xy", "latlon", "name"]


@dataclass(frozen=True, eq=False)
class Places:
    """The distinct locations of a market. Everywhere else, a place is an index into these."""

    style: LocationStyle
    """How locations are written: `xy`, `latlon` or `name`."""
    values: NDArray[Any]
    """Rows of (x, y) or (lat, lon), or names."""

    def __len__(self) -> int:
        return len(self.values)

    def written(self, place: int) -> Any:
        """A place as a spec writes it."""
        if self.style == "name":
            return str(self.values[place])
        first, second = self.values[place].tolist()
        return [first, second] if self.style == "xy" else {"lat": first, "lon": second}


@dataclass(frozen=True, eq=False)
class TravelRequest:
    """What an oracle is given to work from."""

    places: Places
    """The locations to travel between."""
    files: Files
    """Reads any file that the oracle's options name."""
    problems: Problems
    """Takes errors and warnings. An oracle may raise `InputError` instead."""
    where: str
    """The spec's `[travel]` section, for messages."""
    named_at: Callable[[int], str]
    """The first cell that names a place, for messages."""
    source_matrix: tuple[list[str], Floats] | None = None
    """The names and distances that `agents.source` supplied, if any."""


class Travel(ABC):
    """Minutes and distances between a market's places. Unreachable is infinity."""

    metric: bool = False
    """True only if both measures are known to obey the triangle inequality."""

    @abstractmethod
    def between(self, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        """Minutes and distance from each `start` to each `end`, which broadcast against each other."""

    def table(self, starts: Ints, ends: Ints) -> tuple[Floats, Floats]:
        """Minutes and distances with a row for each start and a column for each end."""
        return self.between(starts[:, None], ends[None, :])

    def leg(self, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        """As `between`, where an end of -1 means that there is nowhere to go, which takes nothing."""
        nowhere = end < 0
        if not nowhere.any():
            return self.between(start, end)
        minutes, distance = self.between(start, np.where(nowhere, start, end))
        return np.where(nowhere, 0.0, minutes), np.where(nowhere, 0.0, distance)


@dataclass(frozen=True, eq=False)
class TabulatedTravel(Travel):
    """Travel looked up in two square arrays, indexed by place."""

    minutes: Floats
    """With a row for each start and a column for each end."""
    distances: Floats
    """In the same shape."""

    def between(self, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        return self.minutes[start, end], self.distances[start, end]


class TravelOracle(Component):
    """The options of `[travel]`, and the way from them to a `Travel`."""

    locations: ClassVar[LocationStyle]
    """How a spec writes a location under this oracle."""

    @abstractmethod
    def build(self, request: TravelRequest) -> Travel:
        """Travel among `request.places`. It must be picklable, and safe to call from several threads."""

"""What a travel oracle is."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.errors import Problems
from crowdspec.base.files import Files
from crowdspec.base.options import Component

LocationStyle = Literal["xy", "latlon", "name"]

_NOISE = 1e-9
"""The share by which floating-point error may put a leg over a whole number of minutes."""


def whole_minutes(minutes: Floats) -> Floats:
    """Rounded up. Scaling and then rounding up keeps the triangle inequality, which a fixed allowance would not."""
    return np.ceil(np.maximum(minutes * (1 - _NOISE) - _NOISE / 1000, 0.0))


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

    def _rounded_up(self) -> "Travel":
        """The same distances, with each leg in whole minutes. A subclass may offer a quicker form of the same."""
        return _RoundedUp(self)


class _RoundedUp(Travel):
    def __init__(self, exact: Travel) -> None:
        self._exact, self.metric = exact, exact.metric

    def between(self, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        minutes, distance = self._exact.between(start, end)
        return whole_minutes(minutes), distance


@dataclass(frozen=True, eq=False)
class TabulatedTravel(Travel):
    """Travel looked up in two square arrays, indexed by place."""

    minutes: Floats
    """With a row for each start and a column for each end."""
    distances: Floats
    """In the same shape."""

    def between(self, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        return self.minutes[start, end], self.distances[start, end]

    def _rounded_up(self) -> Travel:
        if type(self).between is not TabulatedTravel.between:
            return super()._rounded_up()
        rounded = copy.copy(self)  # a subclass may have a constructor of its own
        object.__setattr__(rounded, "minutes", whole_minutes(self.minutes))
        return rounded


class TravelOracle(Component):
    """The options of `[travel]`, and the way from them to a `Travel`."""

    locations: ClassVar[LocationStyle]
    """How a spec writes a location under this oracle."""

    round_up: bool = False
    """Whether each leg takes whole minutes, rounded up. Distances are not rounded."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Every oracle honours `round_up`, even one that was written before the option was.
        if not hasattr(cls.build, "rounds_up"):
            cls.build = _rounding(cls.build)  # type: ignore[method-assign, assignment]

    @abstractmethod
    def build(self, request: TravelRequest) -> Travel:
        """Travel among `request.places`. It must be picklable, and safe to call from several threads."""


_Build = Callable[[TravelOracle, TravelRequest], Travel]


def _rounding(build: _Build) -> _Build:
    @wraps(build)
    def rounding(self: TravelOracle, request: TravelRequest) -> Travel:
        travel, oracle = build(self, request), type(self)
        # An oracle that adjusts its parent's travel is rounded once, at the end. One with its own option is left alone.
        declared_by = next(each for each in oracle.__mro__ if "round_up" in inspect.get_annotations(each))
        is_ours = oracle.build is rounding and declared_by is TravelOracle
        return travel._rounded_up() if is_ours and self.round_up else travel

    vars(rounding)["rounds_up"] = True
    return rounding

"""Travel that follows from coordinates at a constant speed."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.options import Positive
from crowdspec.hookspecs import hookimpl
from crowdspec.travel.base import LocationStyle, Travel, TravelOracle, TravelRequest, whole_minutes

EARTH_RADIUS_KM = 6371.0088


@dataclass(frozen=True, eq=False)
class CoordinateTravel(Travel):
    """Computed when asked, so no matrix of all places is held. It also knows the points between places."""

    points: Floats
    """The coordinates of each place."""
    measure: Callable[[Floats, Floats], Floats]
    """The distance between two arrays of points, whose last axis holds the coordinates."""
    minutes_per_distance: float
    """The same on every leg, before any rounding up."""
    geometry: str | None = None
    """`euclidean`, `manhattan` or `haversine`, where `measure` is one of those."""
    circuity: float = field(default=1.0, kw_only=True)
    """A leg's distance is `measure` times this."""
    round_up: bool = field(default=False, kw_only=True)
    """Whether a leg's minutes are rounded up."""

    metric = True

    def between(self, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        distance = self.measure(self.points.take(start, axis=0), self.points.take(end, axis=0))
        if self.circuity != 1:
            distance = distance * self.circuity
        minutes = distance * self.minutes_per_distance
        return whole_minutes(minutes) if self.round_up else minutes, distance

    def _rounded_up(self) -> Travel:
        return replace(self, round_up=True) if type(self) is CoordinateTravel else super()._rounded_up()


class CoordinateOracle(TravelOracle):
    locations: ClassVar[LocationStyle] = "xy"

    speed: Positive = 60.0
    """Distance an hour. At 60, one unit takes one minute."""
    circuity: float = Field(1.0, ge=1, le=100)
    """Road distance over the distance between the coordinates, such as 1.3. Minutes grow with it."""

    @staticmethod
    @abstractmethod
    def measure(start: Floats, end: Floats) -> Floats: ...

    def build(self, request: TravelRequest) -> Travel:
        known = {Euclidean.measure: "euclidean", Manhattan.measure: "manhattan", Haversine.measure: "haversine"}
        geometry = known.get(self.measure)
        return CoordinateTravel(request.places.values, self.measure, 60 / self.speed, geometry, circuity=self.circuity)


class Euclidean(CoordinateOracle):
    """Straight lines between `[x, y]` points."""

    kind: Literal["euclidean"] = "euclidean"

    @staticmethod
    def measure(start: Floats, end: Floats) -> Floats:
        return np.sqrt((start[..., 0] - end[..., 0]) ** 2 + (start[..., 1] - end[..., 1]) ** 2)


class Manhattan(CoordinateOracle):
    """City blocks between `[x, y]` points."""

    kind: Literal["manhattan"] = "manhattan"

    @staticmethod
    def measure(start: Floats, end: Floats) -> Floats:
        return np.abs(start[..., 0] - end[..., 0]) + np.abs(start[..., 1] - end[..., 1])


class Haversine(CoordinateOracle):
    """Great circles between `{lat, lon}` points, in kilometres."""

    kind: Literal["haversine"] = "haversine"
    locations: ClassVar[LocationStyle] = "latlon"

    speed: Positive
    """Kilometres an hour."""

    @staticmethod
    def measure(start: Floats, end: Floats) -> Floats:
        start, end = np.radians(start), np.radians(end)
        north = np.sin((end[..., 0] - start[..., 0]) / 2) ** 2
        east = np.cos(start[..., 0]) * np.cos(end[..., 0]) * np.sin((end[..., 1] - start[..., 1]) / 2) ** 2
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(north + east, 1.0)))


@hookimpl
def crowdspec_travel_oracles() -> list[type[TravelOracle]]:
    return [Euclidean, Manhattan, Haversine]

"""Travel looked up in tables of distances and times."""

from typing import Literal

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.base.errors import InputError
from crowdspec.base.options import Positive
from crowdspec.hookspecs import hookimpl
from crowdspec.tables.spec import TableFile
from crowdspec.travel.base import TabulatedTravel, Travel, TravelOracle, TravelRequest
from crowdspec.travel.named import NamedOracle, find_places, warn_of_gaps


class Matrix(NamedOracle):
    """Named places, with a value for each pair. It may be asymmetric, and may break the triangle inequality."""

    kind: Literal["matrix"] = "matrix"

    distances: str | TableFile | None = None
    """A labelled square table (row = from), or a long one of `from,to,value`. Empty or `inf` is unreachable."""
    times: str | TableFile | None = None
    """The same, of times. With neither table, the matrix of `agents.source` gives the distances."""
    speed: Positive = 60.0
    """Distance an hour, by which either table follows from the other."""

    def build(self, request: TravelRequest) -> Travel:
        if self.times is None:
            self._warn_of_unused_unit("time", request)
            distances = self._distances(request)
            return TabulatedTravel(distances * (60 / self.speed), distances)
        minutes = _read(self.times, "time", self.time_unit, request)
        if self.distances is None:
            self._warn_of_unused_unit("distance", request)
            return TabulatedTravel(minutes, minutes * (self.speed / 60))
        if "speed" in self.model_fields_set:
            request.problems.warn(f"{request.where}.speed", "is ignored, since both distances and times are given.")
        return _agreed(minutes, self._distances(request), request)

    def _distances(self, request: TravelRequest) -> Floats:
        if self.distances is not None:
            return _read(self.distances, "distance", self.distance_unit, request)
        if self.distance_unit and request.source_matrix:
            message = "does not apply to agents.source, whose times assume its own unit of distance. Remove it."
            raise InputError.at(f"{request.where}.distance_unit", message)
        return _from_source(request)


def _read(
    source: str | TableFile, name: Literal["time", "distance"], unit: str | None, request: TravelRequest
) -> Floats:
    from crowdspec.tables.matrices import read_pairs
    from crowdspec.tables.measures import Measure

    pairs = read_pairs(source, Measure(name, unit), request.files, request.problems, where=f"{request.where}.{name}s")
    return _checked(pairs.among(find_places(request, pairs.names, pairs.label)), pairs.label, request)


def _from_source(request: TravelRequest) -> Floats:
    if request.source_matrix is None:
        raise InputError.at(request.where, "matrix travel has no table. Name a file as `distances` or `times`.")
    names, distances = request.source_matrix
    places = find_places(request, names, "agents.source")
    return _checked(distances[np.ix_(places, places)].astype(np.float64, copy=False), "agents.source", request)


def _checked(square: Floats, label: str, request: TravelRequest) -> Floats:
    diagonal = square.diagonal()
    if len(moving := np.flatnonzero(np.isfinite(diagonal) & (diagonal > 0))):
        first = f"{request.places.written(moving[0])!r} is {diagonal[moving[0]]:g} from itself"
        request.problems.warn(label, f"{first}. Staying at a place takes nothing, so the diagonal is read as 0.")
    np.fill_diagonal(square, 0.0)
    warn_of_gaps(request, square, label)
    return square


def _agreed(minutes: Floats, distances: Floats, request: TravelRequest) -> Travel:
    """A pair that either table leaves out is unreachable in both."""
    differ = np.isinf(minutes) != np.isinf(distances)
    if differ.any():
        start, end = (request.places.written(place) for place in np.argwhere(differ)[0])
        request.problems.warn(
            request.where,
            f"{start!r} to {end!r} is in only one of `distances` and `times`, so it is unreachable "
            f"(pairs like it: {differ.sum():,}). Give both values, or neither.",
        )
        minutes[differ] = distances[differ] = np.inf
    return TabulatedTravel(minutes, distances)


@hookimpl
def crowdspec_travel_oracles() -> list[type[TravelOracle]]:
    return [Matrix]

"""What oracles with named places share: units, finding the market's places in a file, and noticing cut-off ones."""

from typing import ClassVar, Literal

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.errors import InputError, did_you_mean
from crowdspec.base.limits import MATRIX_PLACES
from crowdspec.travel.base import LocationStyle, TravelOracle, TravelRequest

_PLACES_TOLD = 5


class NamedOracle(TravelOracle):
    locations: ClassVar[LocationStyle] = "name"

    time_unit: Literal["s", "min", "h"] = "min"
    """The unit of the file's times. They are converted to minutes."""
    distance_unit: Literal["m", "km"] | None = None
    """The unit of the file's distances. They are converted to kilometres, which the rest of the spec then uses."""

    def _warn_of_unused_unit(self, measure: str, request: TravelRequest) -> None:
        if f"{measure}_unit" in self.model_fields_set:
            message = f"is ignored, since no {measure}s are read: they follow from `speed`. Remove it."
            request.problems.warn(f"{request.where}.{measure}_unit", message)


def find_places(request: TravelRequest, names: list[str], label: str) -> Ints:
    """The index in `names` of each of the market's places. Raises `InputError` if any problem is on record."""
    if len(request.places) > MATRIX_PLACES:
        message = f"the market has {len(request.places):,} places, and the limit for this travel is {MATRIX_PLACES:,}."
        raise InputError.at(request.where, f"{message} Merge nearby places, or use coordinates.")
    index = {name: at for at, name in enumerate(names)}
    found = np.array([index.get(name, -1) for name in request.places.values.tolist()], np.int64)
    missing = np.flatnonzero(found < 0).tolist()
    for place in missing[:_PLACES_TOLD]:
        name = request.places.written(place)
        request.problems.error(
            request.named_at(place), f"{name!r} is not a place in {label}. {did_you_mean(name, names)}"
        )
    if len(missing) > _PLACES_TOLD:
        request.problems.error(label, f"lacks {len(missing) - _PLACES_TOLD:,} more of the market's places. Add them.")
    request.problems.raise_if_any()
    return found


def warn_of_gaps(request: TravelRequest, minutes: Floats, label: str) -> None:
    """Warn of a place that is cut off from all others, and of data in which every trip is one-way."""
    joined = np.isfinite(minutes)
    np.fill_diagonal(joined, False)
    alone = np.flatnonzero(~joined.any(axis=0) & ~joined.any(axis=1)).tolist() if len(joined) > 1 else []
    for place in alone[:_PLACES_TOLD]:
        more = f" {len(alone):,} places are cut off in all." if len(alone) > _PLACES_TOLD else ""
        request.problems.warn(
            request.named_at(place),
            f"{request.places.written(place)!r} is unreachable: {label} has no way between it and any other place of "
            f"the market. Add one, or correct the place.{more}",
        )
    if joined.any() and not (joined & joined.T).any():
        message = (
            "no trip can be made in reverse, since each value holds one way only. If roads run both ways, give both."
        )
        request.problems.warn(label, message)

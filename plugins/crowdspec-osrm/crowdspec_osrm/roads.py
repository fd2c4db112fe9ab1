"""Travel among all of a market's places, put together from small tables and checked."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from crowdspec.plugin import InputError, TabulatedTravel, TravelRequest
from crowdspec_osrm.cache import Cache, default_folder
from crowdspec_osrm.client import ServerError, TooBigError, get
from crowdspec_osrm.options import Osrm
from crowdspec_osrm.service import Floats, NoRoadError, Query, Reply

MOST_PLACES = 10_000
# OSRM subtracts rounded offsets along a road, so two points close together can come out a little under 0 apart.
_ROUNDING = 1.0
_PLACES_TOLD = 5


def road_travel(options: Osrm, request: TravelRequest) -> TabulatedTravel:
    count = len(request.places)
    if count > MOST_PLACES:
        message = f"the market has {count:,} places, and the limit for osrm is {MOST_PLACES:,}."
        raise InputError.at(request.where, f"{message} Merge nearby places, or use haversine.")
    if count < 2:
        return TabulatedTravel(np.zeros((count, count)), np.zeros((count, count)))
    where = f"{request.where}.cache_folder"
    folder = default_folder() if options.cache_folder is None else request.files.path(options.cache_folder, where=where)
    warn = functools.partial(request.problems.warn, where)
    cache = Cache(folder if options.cache_hours else None, options.cache_hours, warn)
    cache.prune()
    try:
        minutes, kilometres = _Survey(options, request, cache).whole_table()
    except ServerError as error:
        raise InputError.at(f"{request.where}.url", f"the server at {options.url} {error}") from None
    except NoRoadError as error:
        message = (
            f"the server has no road near {_point(request, error.place)}. Correct it, or use a map that covers it."
        )
        raise InputError.at(request.named_at(error.place), message) from None
    _warn_of_gaps(request, minutes)
    return TabulatedTravel(minutes, kilometres)


@dataclass(frozen=True)
class _Survey:
    options: Osrm
    request: TravelRequest
    cache: Cache

    def whole_table(self) -> tuple[Floats, Floats]:
        side = min(self.options.max_table_size, len(self.request.places))
        while True:
            try:
                return self._in_blocks(side)
            except TooBigError:
                if side == 2:
                    raise
                side = max(2, side // 2)

    def _in_blocks(self, side: int) -> tuple[Floats, Floats]:
        count = len(self.request.places)
        minutes, kilometres = np.zeros((count, count)), np.zeros((count, count))
        groups = np.array_split(np.arange(count), math.ceil(count / side))
        # The diagonal blocks hold every place, so one that is off the map is found before the bulk is asked for.
        # OSRM refuses a table of one place.
        diagonal = [(group, group) for group in groups if len(group) > 1]
        for starts, ends in itertools.chain(diagonal, itertools.permutations(groups, 2)):
            reply = self._ask(Query(starts, ends))
            unreachable = np.isnan(reply.seconds) | np.isnan(reply.metres)
            minutes[np.ix_(starts, ends)] = np.where(unreachable, np.inf, np.maximum(reply.seconds, 0) / 60)
            kilometres[np.ix_(starts, ends)] = np.where(unreachable, np.inf, np.maximum(reply.metres, 0) / 1000)
        np.fill_diagonal(minutes, 0.0)
        np.fill_diagonal(kilometres, 0.0)
        return minutes, kilometres

    def _ask(self, query: Query) -> Reply:
        url, path = self.options.url, query.path(self.request.places.values, self.options.profile)
        kept = self.cache.get(url + path)
        status, body = (
            (200, kept) if kept else get(url, path, timeout=self.options.timeout, most_bytes=query.most_bytes)
        )
        reply = query.read(status, body)
        self._check_snapping(query, reply)
        self._check_signs(query, reply)
        # Only now, so that a refusal does not outlive the fault of the server that caused it.
        if not kept:
            self.cache.put(url + path, body)
        return reply

    def _check_snapping(self, query: Query, reply: Reply) -> None:
        """OSRM moves a point to the nearest road however far that is, and still answers `Ok`."""
        request, too_far = self.request, reply.snapped > self.options.max_snap_metres
        places = np.concatenate([query.starts, query.ends])
        far = dict(zip(places[too_far].tolist(), reply.snapped[too_far].tolist(), strict=True))
        for place, metres in itertools.islice(far.items(), _PLACES_TOLD):
            request.problems.error(
                request.named_at(place),
                f"{_point(request, place)} is {metres:,.0f} m from the server's nearest road, and "
                f"travel.max_snap_metres is {self.options.max_snap_metres:g}. Check that latitude and longitude are "
                "not swapped and that the map covers the place, or raise the limit.",
            )
        if len(far) > _PLACES_TOLD:
            message = f"at least {len(far) - _PLACES_TOLD:,} more places are too far from a road. Check them likewise."
            request.problems.error(request.where, message)
        request.problems.raise_if_any()

    def _check_signs(self, query: Query, reply: Reply) -> None:
        for table, unit in ((reply.seconds, "s"), (reply.metres, "m")):
            for row, column in np.argwhere((table < -_ROUNDING) & (query.starts[:, None] != query.ends))[:1]:
                raise ServerError(
                    f"gave {table[row, column]:g} {unit} {_trip(self.request, query.starts[row], query.ends[column])}, "
                    "and travel cannot be negative. Move one of the two a little, or rebuild the server's map."
                )


def _warn_of_gaps(request: TravelRequest, minutes: Floats) -> None:
    gaps = np.isinf(minutes)
    if gaps.any():
        place = int(np.argmax(gaps.sum(axis=0) + gaps.sum(axis=1)))
        start, end = (place, np.argmax(gaps[place])) if gaps[place].any() else (np.argmax(gaps[:, place]), place)
        request.problems.warn(
            request.named_at(place),
            f"the server has no route {_trip(request, int(start), int(end))}, so that trip is unreachable "
            f"(pairs like it: {gaps.sum():,}). Check the place, and the server's map.",
        )


def _point(request: TravelRequest, place: int) -> str:
    lat, lon = request.places.values[place]
    return f"latitude {lat:.10g}, longitude {lon:.10g}"


def _trip(request: TravelRequest, start: int, end: int) -> str:
    return f"from {_point(request, start)} to {_point(request, end)}"

"""OSRM's table service: how to ask, and how to read the answer."""

import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec_osrm.client import ServerError, TooBigError

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]


class NoRoadError(Exception):
    """The server found no road for a place."""

    def __init__(self, place: int) -> None:
        self.place = place


@dataclass(frozen=True, eq=False)
class Reply:
    seconds: Floats
    """A row for each start and a column for each end. NaN is unreachable."""
    metres: Floats
    snapped: Floats
    """How many metres each start, and then each end, was moved to reach a road."""


@dataclass(frozen=True, eq=False)
class Query:
    """Travel from some places to some others."""

    starts: Ints
    ends: Ints

    @property
    def places(self) -> Ints:
        return np.union1d(self.starts, self.ends)

    @property
    def most_bytes(self) -> int:
        """Several times the size of an honest reply."""
        return 2**20 + 128 * len(self.starts) * len(self.ends) + 2**14 * len(self.places)

    def path(self, points: Floats, profile: str) -> str:
        """`points` holds every latitude and longitude. OSRM wants longitude first, and keeps 6 decimals."""
        places = self.places
        coordinates = ";".join(f"{lon:.6f},{lat:.6f}" for lat, lon in points[places].tolist())
        starts, ends = (";".join(map(str, np.searchsorted(places, side))) for side in (self.starts, self.ends))
        return f"/table/v1/{profile}/{coordinates}?annotations=duration,distance&sources={starts}&destinations={ends}"

    def read(self, status: int, body: bytes) -> Reply:
        if 300 <= status < 400:
            raise ServerError(
                f"answered with a redirect (HTTP {status}), which is not followed. Give the final address."
            )
        if status in (413, 414, 431):
            raise TooBigError(f"found even the smallest request too long (HTTP {status}). Raise its limits.")
        document = _document(status, body)
        if status != 200 or document["code"] != "Ok":
            raise self._refusal(status, str(document["code"]), str(document.get("message", "")))
        shape = (len(self.starts), len(self.ends))
        snapped = [
            _snapped(document, side, size) for side, size in zip(("sources", "destinations"), shape, strict=True)
        ]
        seconds, metres = (_numbers(document.get(name), name, shape) for name in ("durations", "distances"))
        return Reply(seconds, metres, np.concatenate(snapped))

    def _refusal(self, status: int, code: str, message: str) -> Exception:
        if code == "TooBig":
            return TooBigError("found even the smallest table too big. Raise its --max-table-size.")
        named = re.search(r"coordinate (\d{1,9})\b", message)
        if code == "NoSegment" and named and int(named[1]) < len(self.places):
            return NoRoadError(int(self.places[int(named[1])]))
        return ServerError(
            f"refused the request (HTTP {status}, {code[:40]!r}: {message[:200]!r}). "
            "Check the address, travel.profile, and the server's log."
        )


def _document(status: int, body: bytes) -> dict[str, Any]:
    try:
        document = json.loads(body, parse_int=float, parse_constant=str)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or "code" not in document:
        start = body[:80].decode(errors="replace")
        raise ServerError(
            f"did not answer as OSRM does (HTTP {status}, beginning {start!r}). Check the address, and its log."
        )
    return document


def _snapped(document: dict[str, Any], side: str, size: int) -> Floats:
    try:
        distances = [waypoint["distance"] for waypoint in document[side]]
    except (KeyError, TypeError):
        distances = []
    return _numbers(None if None in distances else distances, f"snapping distances of the {side}", (size,))


def _numbers(value: Any, name: str, shape: tuple[int, ...]) -> Floats:
    try:
        cells = np.array(value, object)
        if cells.shape == shape and set(map(type, cells.flat)) <= {float, type(None)}:
            numbers = cells.astype(float)
            if not np.isinf(numbers).any():
                return numbers
    except ValueError:
        pass
    raise ServerError(f"sent a table whose {name} are missing or malformed. Use a current release of osrm-routed.")

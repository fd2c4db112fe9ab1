"""What a spec writes under `[travel]`."""

import re
from typing import ClassVar, Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from crowdspec.plugin import Travel, TravelOracle, TravelRequest

LONGEST_CACHE_HOURS = 30 * 24


class Osrm(TravelOracle):
    """Road times and kilometres between `{lat, lon}` points, from an OSRM server."""

    kind: Literal["osrm"] = "osrm"
    locations: ClassVar[Literal["latlon"]] = "latlon"

    url: str
    """The address of your server, such as `http://127.0.0.1:5000`. Every location of the market is sent to it."""
    profile: str = Field("driving", pattern=r"^[A-Za-z0-9]+$")
    """The profile's name in the request. osrm-routed ignores it, and serves the profile that its map was built with."""
    timeout: float = Field(30.0, gt=0, le=3600)
    """Seconds to wait for each whole reply."""
    max_snap_metres: float = Field(500.0, gt=0)
    """How far a location may lie from the road to which the server moves it."""
    max_table_size: int = Field(100, ge=2, le=2000)
    """The most starts, and the most ends, in one request. It is halved while the server finds that too many."""
    cache_hours: float = Field(24.0, ge=0, le=LONGEST_CACHE_HOURS)
    """How long a reply is reused. At 0, nothing is read from the disk or written to it."""
    cache_folder: str | None = Field(None, pattern=r"^[^\x00]+$")
    """Where replies are kept; by default, `crowdspec-osrm` in `$XDG_CACHE_HOME` or `~/.cache`."""

    @field_validator("url")
    @classmethod
    def _plain_address(cls, url: str) -> str:
        if "@" in url or "?" in url:
            # The value is not repeated, since it may hold a password or a key.
            raise ValueError("holds a user name or a query, and neither is sent. Give the server's address alone")
        if not _is_address(url):
            raise ValueError(f"{url[:200]!r} is not a server's address. Write it like 'http://127.0.0.1:5000'")
        return url.rstrip("/")

    def build(self, request: TravelRequest) -> Travel:
        from crowdspec_osrm.roads import road_travel

        return road_travel(self, request)


def _is_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        host = (parts.hostname or "").encode("idna")
        return bool(re.fullmatch(r'https?://[!"$-~]+', url) and host) and parts.port != 0
    except ValueError:
        return False

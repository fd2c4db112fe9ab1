"""Travel along the fastest paths of a road network."""

from dataclasses import dataclass
from typing import Literal

from crowdspec.base.options import Positive
from crowdspec.hookspecs import hookimpl
from crowdspec.tables.spec import TableFile
from crowdspec.travel.base import TabulatedTravel, Travel, TravelOracle, TravelRequest
from crowdspec.travel.named import NamedOracle, find_places, warn_of_gaps


@dataclass(frozen=True, eq=False)
class FastestPaths(TabulatedTravel):
    """Travel whose minutes obey the triangle inequality."""

    also_shortest: bool
    """Whether its distances do too."""


class Network(NamedOracle):
    """Named nodes, joined by one-way links. A trip takes the fastest path, and its distance is that path's."""

    kind: Literal["network"] = "network"

    file: str | TableFile
    """A TNTP network, or a table of `from,to,time` with an optional `distance`."""
    speed: Positive = 60.0
    """Distance an hour, by which distances follow from times where the links have none."""

    def build(self, request: TravelRequest) -> Travel:
        from crowdspec.tables.links import read_links
        from crowdspec.tables.measures import Measure
        from crowdspec.travel.paths import fastest_paths

        time, distance = Measure("time", self.time_unit), Measure("distance", self.distance_unit)
        links = read_links(self.file, time, distance, request.files, request.problems, where=f"{request.where}.file")
        nodes = find_places(request, links.names, links.label)
        minutes, distances = fastest_paths(links, nodes)
        warn_of_gaps(request, minutes, links.label)
        also_shortest = distances is None or distances is minutes
        if distances is None:
            self._warn_of_unused_unit("distance", request)
            distances = minutes if self.speed == 60 else minutes * (self.speed / 60)
        elif "speed" in self.model_fields_set:
            request.problems.warn(f"{request.where}.speed", "is ignored, since the links have times and distances.")
        # No path passes through a zone, so a stop at one can open a shortcut.
        if links.is_zone[nodes].any():
            return TabulatedTravel(minutes, distances)
        return FastestPaths(minutes, distances, also_shortest)


@hookimpl
def crowdspec_travel_oracles() -> list[type[TravelOracle]]:
    return [Network]

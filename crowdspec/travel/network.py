"""Travel along the fastest paths of a road network."""

from typing import ClassVar, Literal

from crowdspec.base.options import Positive
from crowdspec.hookspecs import hookimpl
from crowdspec.tables.spec import TableFile
from crowdspec.travel.base import LocationStyle, TabulatedTravel, Travel, TravelOracle, TravelRequest
from crowdspec.travel.named import find_places, warn_of_gaps


class Network(TravelOracle):
    """Named nodes, joined by one-way links. A trip takes the fastest path, and its distance is that path's."""

    kind: Literal["network"] = "network"
    locations: ClassVar[LocationStyle] = "name"

    file: str | TableFile
    """A TNTP network, or a table of `from,to,time` with an optional `distance`."""
    speed: Positive = 60.0
    """Distance an hour, by which distances follow from times where the links have none."""

    def build(self, request: TravelRequest) -> Travel:
        from crowdspec.tables.links import read_links
        from crowdspec.travel.paths import fastest_paths

        links = read_links(self.file, request.files, request.problems, where=f"{request.where}.file")
        minutes, distances = fastest_paths(links, find_places(request, links.names, links.label))
        warn_of_gaps(request, minutes, links.label)
        if distances is None:
            return TabulatedTravel(minutes, minutes * (self.speed / 60))
        if "speed" in self.model_fields_set:
            request.problems.warn(f"{request.where}.speed", "is ignored, since the links have times and distances.")
        return TabulatedTravel(minutes, distances)


@hookimpl
def crowdspec_travel_oracles() -> list[type[TravelOracle]]:
    return [Network]

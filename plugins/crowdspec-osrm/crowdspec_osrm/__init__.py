"""Road times and distances for crowdspec, from an OSRM server."""

from crowdspec.plugin import TravelOracle, hookimpl
from crowdspec_osrm.options import Osrm


@hookimpl
def crowdspec_travel_oracles() -> list[type[TravelOracle]]:
    return [Osrm]

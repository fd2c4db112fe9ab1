"""An auction with core-selecting payments, for crowdspec."""

from crowdspec.plugin import Mechanism, Property, hookimpl
from crowdspec_core_pricing.in_core import InCore
from crowdspec_core_pricing.mechanism import Core


@hookimpl
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    return [Core]


@hookimpl
def crowdspec_properties() -> list[type[Property]]:
    return [InCore]

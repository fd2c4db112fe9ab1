"""An auction with core-selecting payments, for crowdspec."""

from crowdspec.plugin import Mechanism, hookimpl
from crowdspec_core_pricing.mechanism import Core


@hookimpl
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    return [Core]

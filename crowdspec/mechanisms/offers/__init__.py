"""The personal offers of Çınar et al., "Pricing, bundling, and driver behavior in crowdsourced delivery"."""

from crowdspec.hookspecs import hookimpl
from crowdspec.mechanisms.base import Mechanism
from crowdspec.mechanisms.offers.mechanism import Offers


@hookimpl
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    return [Offers]

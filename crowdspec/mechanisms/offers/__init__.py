"""The personal offers of Çınar et al., "Pricing, bundling, and driver behavior in crowdsourced delivery"."""

from crowdspec.design.mechanism import Mechanism
from crowdspec.hookspecs import hookimpl
from crowdspec.mechanisms.offers.mechanism import Offers


@hookimpl
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    return [Offers]

"""The personal offers of Çınar et al., "Pricing, bundling, and driver behavior in crowdsourced delivery"."""

from crowdspec.plugin import Mechanism, hookimpl

from .mechanism import Offers


@hookimpl
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    return [Offers]

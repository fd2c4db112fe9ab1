"""The posted prices of Macrina, Archetti and Guerriero, "Bundles generation and pricing in crowdshipping"."""

from crowdspec.mechanisms.posted_price.mechanism import PostedPrice
from crowdspec.plugin import Mechanism, hookimpl


@hookimpl
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    return [PostedPrice]

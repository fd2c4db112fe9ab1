"""The posted prices of Macrina, Archetti and Guerriero, "Bundles generation and pricing in crowdshipping"."""

from crowdspec.design.mechanism import Mechanism
from crowdspec.hookspecs import hookimpl
from crowdspec.mechanisms.posted_price.mechanism import PostedPrice


@hookimpl
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    return [PostedPrice]

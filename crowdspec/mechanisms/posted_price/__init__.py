"""The posted prices of Macrina, Archetti and Guerriero, "Bundles generation and pricing in crowdshipping"."""

from crowdspec.hookspecs import hookimpl
from crowdspec.mechanisms.base import Mechanism
from crowdspec.mechanisms.posted_price.mechanism import PostedPrice


@hookimpl
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    return [PostedPrice]

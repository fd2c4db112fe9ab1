"""Bundles with their pay, and what a method hands back."""

from dataclasses import dataclass

from crowdspec.base.arrays import Floats, Texts
from crowdspec.market.bundles import Bundles
from crowdspec.market.columns import Columns
from crowdspec.market.market import Market


@dataclass(frozen=True, eq=False)
class Terms(Columns):
    """One row an offer."""

    pay: Floats
    probability: Floats
    saving: Floats
    """Expected, against the courier's fees."""
    bundles: Bundles

    @classmethod
    def at(cls, market: Market, bundles: Bundles, pay: Floats) -> "Terms":
        probability = market.reservation_pay(bundles).probability(pay)
        return cls(pay, probability, probability * (market.fees(bundles) - pay), bundles)

    @classmethod
    def best(cls, market: Market, bundles: Bundles) -> "Terms":
        """Each bundle at the pay of the greatest expected saving."""
        return cls.at(market, bundles, market.reservation_pay(bundles).best_pay(market.fees(bundles)))


@dataclass(frozen=True, eq=False)
class Decision:
    offers: Terms
    bound: float | None
    proved: bool
    reasons: Texts
    """For each task, why it is in no offer, should it not be."""
    extra: float = 0.0
    """What a plugin's terms add to the objective."""

"""What each driver earns, with any guarantee; and what a spec must hold for its pay rules to be applied."""

import math
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.base.errors import Problems, listed
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market, Needs


@dataclass(frozen=True, eq=False)
class Earnings:
    """An entry for each driver, and then for each bundle whose driver is anonymous. Figures are for when it works."""

    chance: Floats
    """That it works."""
    bundles: Floats
    minutes: Floats
    """Engaged; NaN without a route."""
    pay: Floats
    top_up: Floats
    idle_top_up: Floats
    """What it is owed if it carries nothing."""

    @classmethod
    def of(cls, market: Market, bundles: Bundles, pay: Floats, accepted: Floats) -> "Earnings":
        """A driver with several bundles carries them all."""
        drivers, is_anonymous = len(market.drivers), bundles.driver < 0
        who = np.where(is_anonymous, drivers + np.cumsum(is_anonymous) - 1, bundles.driver)
        count, rule = drivers + int(is_anonymous.sum()), market.pay.guarantee
        chance, idle = np.zeros((2, count))
        np.maximum.at(chance, who, accepted)
        minutes, distance, paid = (
            np.bincount(who, each, count).astype(float) for each in (*market.engaged(bundles), pay)
        )
        owed = idle
        if rule is not None:
            if rule.basis == "shift":
                idle[:drivers] = rule.per_hour * shift_minutes(market) / 60
            owed = idle if rule.basis == "shift" or not rule.per_hour else rule.per_hour * minutes / 60
            owed = owed + rule.per_distance * distance if rule.per_distance else owed
        top_up = np.maximum(owed - paid, 0.0) if rule else idle
        return cls(chance, np.bincount(who, minlength=count).astype(float), minutes, paid, top_up, idle)

    @property
    def expected_top_up(self) -> Floats:
        return self.chance * self.top_up + (1 - self.chance) * self.idle_top_up


def driver_utility(market: Market, bundles: Bundles, pay: Floats, gains: Floats, driver: int) -> float:
    """The `gains` of the bundles that this driver carried, and any top-up."""
    gain = math.fsum(gains[bundles.driver == driver])
    if market.pay.guarantee is None:
        return gain
    return gain + float(Earnings.of(market, bundles, pay, np.ones(len(pay))).top_up[driver])


def shift_minutes(market: Market) -> Floats:
    """Of each driver, from its first `start` to its last `until`."""
    trips = market.trips
    first, last = np.full(len(market.drivers), np.inf), np.full(len(market.drivers), -np.inf)
    np.minimum.at(first, trips.driver, trips.start)
    np.maximum.at(last, trips.driver, trips.until)
    return np.maximum(last - first, 0.0)


def check_pay_rules(market: Market, mechanism: str, needs: Needs, problems: Problems) -> None:
    minimum, guarantee, service = market.pay.minimum, market.pay.guarantee, market.service
    for key, is_given, is_honoured in (
        ("pay.minimum", minimum is not None, needs.minimum_pay),
        ("service.delay_cost", service.delay_cost > 0, needs.delay),
    ):
        if is_given and not is_honoured:
            problems.error(
                market.where(key), f"{mechanism} does not weigh this in its choice. Remove it, or change mechanism."
            )
    if market.bids is not None:
        needs_routes = {
            "pay.minimum": minimum and minimum.follows_route,
            "pay.guarantee": guarantee and (guarantee.per_distance or guarantee.basis == "engaged"),
            "service.delay_cost": service.delay_cost,
            "service.target": service.target is not None,
        }
        for key in [key for key, does in needs_routes.items() if does]:
            message = "needs each route's times, and a table of bids has no routes. Remove it, or the bids."
            problems.error(market.where(key), message)
    if guarantee and guarantee.basis == "shift":
        endless = np.flatnonzero(np.isinf(shift_minutes(market)))
        if len(endless) or not (needs.drivers or len(market.drivers)):
            who = f"driver {listed(market.drivers.ids.names(endless))}" if len(endless) else "an anonymous crowd"
            problems.error(
                market.where("pay.guarantee"),
                f'counts whole shifts, and {who} has no `until`. Give each driver one, or set basis = "engaged".',
            )

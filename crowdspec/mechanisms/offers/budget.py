"""Offers under a constraint on pay, where the best pay for each bundle alone may not be the best for all together."""

import dataclasses
import math

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.base.errors import NoSolutionError
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.market import Market
from crowdspec.mechanisms.offers.terms import Terms
from crowdspec.packing.constraints import counted
from crowdspec.packing.engine import Packer, pack
from crowdspec.packing.problem import Packed, Packing
from crowdspec.run import Run

EASY_MENU = 5_000
LARGEST_MENU = 200_000
"""Each bundle has four lower pays; more while the menu stays easy, and fewer where it would pass the largest."""
LEVELS = 16
ZOOMS = 6


def pay_is_limited(market: Market) -> bool:
    """Whether a constraint could make another pay better. Under certain acceptance, less pay only loses the bundle."""
    on_pay = any(rule.measure == "pay" for rule in market.constraints)
    only_caps = all(rule.at_least is None and not rule.measure.startswith("detour") for rule in market.constraints)
    return on_pay and not (market.acceptance.certain and only_caps)


def within_budget(market: Market, offers: Terms, run: Run, *, complete: bool) -> tuple[Terms, Packed]:
    """The best offers found, and as a bound the best with no constraint on pay. It is proved only if those meet it."""
    bound = math.inf
    if not run.registry.model_extenders:
        free = market.replace(constraints=tuple(rule for rule in market.constraints if rule.measure != "pay"))
        unlimited = Packer(Packing(free, offers.bundles, offers.saving), run.portion(0.3)).attempt()
        if isinstance(unlimited, Packed):
            if _meets_constraints(market, offers.take(unlimited.chosen)):
                return offers, unlimited
            bound = unlimited.bound
    menu = _menu(market, offers)
    packed = pack(Packing(market, menu.bundles, menu.saving, menu.pay, complete=complete), run.portion(0.9))
    if not run.registry.model_extenders:
        menu = _fine_tuned(market, menu.take(packed.chosen), run)
        packed = dataclasses.replace(packed, chosen=np.arange(len(menu)), value=math.fsum(menu.saving))
    return menu, dataclasses.replace(packed, bound=bound, proved=False)


def _meets_constraints(market: Market, offers: Terms) -> bool:
    for rule in market.constraints:
        total = math.fsum(counted(rule, market, offers.bundles, offers.pay))
        if rule.at_most is not None and total > rule.at_most + TOLERANCE:
            return False
        if rule.at_least is not None and total < rule.at_least - TOLERANCE:
            return False
    return True


def _menu(market: Market, offers: Terms) -> Terms:
    """Every bundle at its best pay, and at a few others. Any limit on pay can be met by one of these and zeros."""
    pays = [offers.pay]
    rules = [rule for rule in market.constraints if rule.measure == "pay"]
    if any(rule.at_most is not None for rule in rules):
        reservation = market.reservation_pay(offers.bundles)
        count = max(len(offers), 1)
        levels = min(max(4, EASY_MENU // count), LARGEST_MENU // count, 2 * LEVELS)
        chances = 1 - (np.arange(1, levels + 1) / (levels + 1)) ** 2
        pays += [reservation.quantile(np.clip(share * offers.probability, 1e-12, 1)) for share in chances]
        pays = [np.minimum(pay, offers.pay) for pay in pays]
        if any(rule.at_least is not None for rule in market.constraints):
            pays.append(np.zeros(len(offers)))
    for rule in rules:
        if rule.at_most is not None and rule.at_most >= 0:
            pays.append(np.minimum(offers.pay, rule.at_most))
        if rule.at_least is not None and rule.at_least > 0:
            pays += [np.full(len(offers), float(rule.at_least)), *(offers.pay * rise for rise in (1.05, 1.15, 1.4, 2))]
    return _at_each(market, offers, np.column_stack(pays))


def _at_each(market: Market, offers: Terms, pays: Floats) -> Terms:
    """Each bundle at each distinct pay on its line of `pays`."""
    pays = np.sort(pays, axis=1)
    offer, level = np.nonzero(np.diff(pays, axis=1, prepend=-1.0) > 0)
    return Terms.at(market, offers.bundles.take(offer), pays[offer, level])


def _fine_tuned(market: Market, chosen: Terms, run: Run) -> Terms:
    """The same bundles, or some of them, with their pays chosen from ever finer grids."""
    reach = chosen.pay.max(initial=0.0) / 2
    for zoom in range(ZOOMS if len(chosen) else 0):
        steps = reach / 4**zoom * np.linspace(-1, 1, LEVELS + 1)
        menu = _at_each(market, chosen, np.maximum(chosen.pay[:, None] + steps, 0.0))
        try:
            better = menu.take(pack(Packing(market, menu.bundles, menu.saving, menu.pay), run.portion(gap=1e-5)).chosen)
        except NoSolutionError:
            break
        if better.saving.sum() > chosen.saving.sum() and _meets_constraints(market, better):
            chosen = better
    return chosen

"""A constraint on pay, where the best pay for each bundle alone may not be the best for all of them together.

Each bundle is then put to the engine at several pays. That choice is not the whole of what could be done, so its bound
is that of the market without the constraint.
"""

import copy
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from crowdspec.base.arrays import Bools, Floats
from crowdspec.base.errors import NoSolutionError
from crowdspec.market.bundles import Bundles
from crowdspec.market.linear import Envelope, Rate
from crowdspec.packing.budget import Budget, Goal
from crowdspec.packing.constraints import keeps_constraints
from crowdspec.packing.engine import Packer
from crowdspec.packing.problem import Packing
from crowdspec.packing.valuation import Selection, Valuation

CUTS_IN_PAY = (1.0, 0.1, 0.3, 0.04, 0.18, 0.55, 0.015, 0.75, 0.065, 0.135, 0.235, 0.41)
"""Shares of the way from the best pay down to the least. A large menu has only the first few."""
RISES_IN_PAY = (1.05, 1.15, 1.4, 2.0)
LARGEST_MENU = 200_000
MENU_STEPS = 1e9
"""The work spent on a menu, whose optimum would prove nothing."""
LEVELS = 16
ZOOMS = 6
UNLIMITED_SHARE = 0.3


class Menu(Valuation):
    """A valuation's bundles, each at its best pay and at a few others."""

    def __init__(self, inner: Valuation) -> None:
        super().__init__(inner.market)
        self._inner, self.anonymous, self.follows_cost = inner, inner.anonymous, inner.follows_cost

    def worth(self, bundles: Bundles) -> Floats:
        return self._inner.worth(bundles)

    def envelope(self, pay_price: Rate) -> Envelope | None:
        return self._inner.envelope(pay_price)

    def allowed(self, trip: int) -> Bools | None:
        return self._inner.allowed(trip)

    def columns(self, bundles: Bundles) -> tuple[Bundles, Floats, Floats | None]:
        bundles = bundles.take(self.worth(bundles) > -np.inf)
        best, limits = self._inner.pay(bundles), self._inner.pay_range(bundles)
        assert best is not None
        assert limits is not None
        pays, levels = [best], max(3, LARGEST_MENU // max(1, len(bundles)))
        rules = [rule for rule in self.market.constraints if rule.measure == "pay"]
        if any(rule.at_most is not None for rule in rules):
            pays += [best - cut * (best - limits[0]) for cut in CUTS_IN_PAY[:levels]]
        for rule in rules:
            if rule.at_most is not None:
                pays.append(np.minimum(best, rule.at_most))
            if rule.at_least is not None and rule.at_least > 0:
                pays += [np.full(len(best), float(rule.at_least)), *(best * rise for rise in RISES_IN_PAY)]
        return self.at_each(bundles, np.column_stack(pays))

    def revalued(self, bundles: Bundles, pay: Floats | None) -> tuple[Floats, Floats | None]:
        limits = self._inner.pay_range(bundles)
        assert pay is not None
        assert limits is not None
        pay = np.clip(pay, *limits)
        return self._inner.worth_at(bundles, pay), pay

    def at_each(self, bundles: Bundles, pays: Floats) -> tuple[Bundles, Floats, Floats]:
        """Each bundle at each distinct pay on its line of `pays`, as far as its range allows."""
        limits = self._inner.pay_range(bundles)
        assert limits is not None
        pays = np.sort(np.clip(pays, limits[0][:, None], limits[1][:, None]), axis=1)
        row, level = np.nonzero(np.diff(pays, axis=1, prepend=-1.0) > 0)
        bundles, pay = bundles.take(row), pays[row, level]
        worth = self._inner.worth_at(bundles, pay)
        return bundles.take(worth > -np.inf), worth[worth > -np.inf], pay[worth > -np.inf]


def as_solved(valuation: Valuation) -> Valuation:
    """The valuation, or its menu if a constraint on pay calls for one."""
    is_limited = any(rule.measure == "pay" for rule in valuation.market.constraints)
    return Menu(valuation) if is_limited and valuation.pay_range(Bundles.empty()) is not None else valuation


def within_pay_limits(
    menu: Menu, budget: Budget, bound: float, prove: bool, choose: Callable[[Valuation, Budget, float, bool], Selection]
) -> Selection:
    """It is proved only if the best choice without the constraints on pay meets them, or is worth no more."""
    market, run = menu.market, budget.run
    if not run.registry.model_extenders:
        free = copy.copy(menu._inner)
        free.market = market.replace(constraints=tuple(rule for rule in market.constraints if rule.measure != "pay"))
        try:
            unlimited = choose(free, budget.portion(UNLIMITED_SHARE), bound, prove)
        except NoSolutionError:
            pass  # the menu fails too, and names the constraints by their places in the spec
        else:
            if keeps_constraints(market, unlimited.bundles, unlimited.pay):
                return unlimited
            bound = unlimited.bound
    try:
        chosen = choose(menu, budget.portion(0.9, most=MENU_STEPS), bound, prove)
    except NoSolutionError as error:
        # The menu has each bundle's least pay and its most, so only limits from both sides can fall between its pays.
        rules = [rule for rule in market.constraints if rule.measure == "pay"]
        if any(rule.at_most is not None for rule in rules) and any(rule.at_least is not None for rule in rules):
            raise NoSolutionError(
                f"{market.label}: no allocation that meets the constraints was found among the pays that were tried. "
                "Widen the limits on pay."
            ) from error
        raise
    if run.registry.model_extenders:
        return dataclasses.replace(chosen, bound=math.inf, proved=False)
    chosen = _fine_tuned(menu, chosen, budget)
    proved = Goal(0.0, 0.0, market.TOLERANCE).is_proved(chosen.value, bound)
    return dataclasses.replace(chosen, bound=chosen.value if proved else bound, proved=proved)


def _fine_tuned(menu: Menu, chosen: Selection, budget: Budget) -> Selection:
    """The same bundles, with their pays chosen from ever finer grids."""
    assert chosen.pay is not None
    reach, tasks = chosen.pay.max(initial=0.0) / 2, len(chosen.bundles.tasks.values)
    for zoom in range(ZOOMS if tasks else 0):
        assert chosen.pay is not None
        steps = reach / 4**zoom * np.linspace(-1, 1, LEVELS + 1)
        bundles, worth, pay = menu.at_each(chosen.bundles, chosen.pay[:, None] + steps)
        named = bundles.replace(driver=np.full(len(bundles), -1)) if menu.anonymous else bundles
        packing = Packing(menu.market, named, worth, pay, serve_all=tasks == len(menu.market.tasks))
        try:
            rows = Packer(packing, budget.portion(most=MENU_STEPS / 10), 1e-5 * abs(chosen.value)).solve().chosen
        except NoSolutionError:
            break
        if (value := math.fsum(worth[rows])) > chosen.value:
            chosen = dataclasses.replace(
                chosen, bundles=bundles.take(rows), worth=worth[rows], pay=pay[rows], value=value
            )
    return chosen

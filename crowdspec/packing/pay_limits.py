"""Rows on pay, under which the best pay for each bundle alone may not be the best for all of them together.

Where pay above the cost only adds to the cost, it is a variable of the master, and the answer is exact. Otherwise a
menu of pays finds good bundles, a linear program tunes their pay, and a Lagrangian relaxation gives the bound.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.base.errors import NoSolutionError
from crowdspec.market.bundles import Bundles
from crowdspec.market.side_model import OBJECTIVE, Measure
from crowdspec.packing.budget import Budget, Goal
from crowdspec.packing.repricing import AtLeastPay, Menu, Repriced
from crowdspec.packing.sides import TIGHT, Rows, total_value, unbounded_variable, under
from crowdspec.packing.valuation import Selection, Valuation
from crowdspec.routing.subsets import rows_among
from crowdspec.run import Run

Choose = Callable[[Valuation, Budget, float], Selection]
MENU_STEPS = 3e8
"""The work spent on a menu, whose optimum would prove nothing."""
BOUND_STEPS = 5e8
LEVELS = np.linspace(-1, 1, 17)
ZOOMS = 16
ZOOM = 3
RELAXED_SHARE = 0.3
PRECISION = 1e-6
DUAL_NOISE = 1e-7


def is_pay_open(valuation: Valuation) -> bool:
    """Whether the side model has a say in pay."""
    sides = valuation.market.sides
    is_asked = sides.rewards(Measure.PAY) or (sides.uses(Measure.PAY) and not valuation.pay_may_rise)
    return is_asked and valuation.pay_range(Bundles.empty()) is not None


def as_solved(valuation: Valuation) -> Valuation:
    """The valuation whose columns the engine chooses among."""
    if not is_pay_open(valuation):
        return valuation
    if valuation.pay_may_rise:
        return AtLeastPay(valuation)
    return (Menu if valuation.market.sides.rows_with(Measure.PAY).any() else Repriced)(valuation, valuation.market)


def within_pay_limits(valuation: Valuation, budget: Budget, bound: float, choose: Choose) -> Selection:
    market, solved = valuation.market, as_solved(valuation)
    if isinstance(solved, AtLeastPay):
        return _raised(solved, budget, bound, choose)
    if not isinstance(solved, Menu):
        return choose(solved, budget, bound)
    if budget.run.registry.model_extenders:  # only the listed model knows their rows, so nothing can be tuned
        return dataclasses.replace(choose(solved, budget, bound), bound=math.inf, proved=False)
    search = _PaySearch(solved, budget, bound, choose)
    search.relax(np.zeros(len(market.sides.rows)), budget.portion(RELAXED_SHARE))
    if not search.is_proved:
        duals = search.try_menu()
        for own in (duals, search.tuned_duals):
            if own is not None and own.any() and not search.is_proved and not budget.is_over:
                search.relax(own, budget.portion(0.5, most=BOUND_STEPS))
    assert search.best is not None
    bound = search.best.value if search.is_proved else search.bound
    return dataclasses.replace(search.best, bound=bound, proved=search.is_proved)


def _raised(solved: AtLeastPay, budget: Budget, bound: float, choose: Choose) -> Selection:
    inner, sides = solved.inner, solved.inner.market.sides
    if not (len(sides.own) or budget.run.registry.model_extenders) and sides.keeps_objective:
        # With no variables the engine is far quicker, and a floor on pay often does not bind.
        free = _relaxed(inner, np.zeros(len(sides.rows)), budget.portion(RELAXED_SHARE), bound, choose)
        if free and math.isclose(total_value(inner.market, free.bundles, free.worth, free.pay), free.value):
            return free
        bound = free.bound if free else bound
    chosen = choose(solved, budget, bound)
    assert chosen.pay is not None
    x = Rows.of(solved.market).settle(solved.market.sides.sums(chosen.bundles, chosen.worth, chosen.pay))[1]
    pay = np.maximum(x[solved.first + chosen.bundles.driver], chosen.pay)
    return dataclasses.replace(chosen, pay=pay, worth=inner.worth_at(chosen.bundles, pay))


def _relaxed(inner: Valuation, duals: Floats, budget: Budget, bound: float, choose: Choose) -> Selection | None:
    """The best choice with the rows on pay priced into the objective. Its bound holds for the market with them."""
    sides, rows = inner.market.sides, inner.market.sides.rows
    duals = np.clip(
        duals, -np.where(rows.lower > -np.inf, rows.penalty, 0), np.where(rows.upper < np.inf, rows.penalty, 0)
    )
    # A row on the saving could also call for another pay than the best.
    relaxed = sides.keeping(~sides.rows_with(Measure.PAY, Measure.SAVING), duals)
    if len(relaxed.own):
        terms = relaxed.terms
        is_goal = (terms.measure == Measure.OWN) & (terms.row == OBJECTIVE)
        net = np.bincount(terms.task[is_goal], terms.coefficient[is_goal], len(relaxed.own))
        is_goal[is_goal] = np.abs(net[terms.task[is_goal]]) < DUAL_NOISE
        if unbounded_variable(relaxed := relaxed.replace(terms=terms.take(~is_goal))):
            return None
    try:
        return choose(Repriced(inner, under(inner.market, relaxed)), budget, math.inf if duals.any() else bound)
    except NoSolutionError:
        return None  # the market with every row fails too, and its message names them


class _PaySearch:
    def __init__(self, menu: Menu, budget: Budget, bound: float, choose: Choose) -> None:
        self._menu, self._budget, self._choose, self.bound = menu, budget, choose, bound
        self.best: Selection | None = None
        self.tuned_duals: Floats | None = None
        """The side rows' duals when the best bundles' pay was tuned."""

    @property
    def is_proved(self) -> bool:
        return self.best is not None and Goal(0.0, 0.0, PRECISION).is_proved(self.best.value, self.bound)

    def relax(self, duals: Floats, budget: Budget) -> None:
        if found := _relaxed(self._menu.inner, duals, budget, self.bound, self._choose):
            self.bound = min(self.bound, found.bound)
            self._tune(found, keeps_prices=bool(duals.any()))

    def try_menu(self) -> Floats | None:
        """Returns the side rows' duals in the menu's relaxation. Raises if no choice is known afterwards."""
        menu, sides, budget = self._menu, self._menu.market.sides, self._budget
        try:
            found = self._choose(
                menu, budget.portion(0.6, most=MENU_STEPS * (1 + len(menu.market.tasks) // 100)), self.bound
            )
        except NoSolutionError as error:
            # The menu has each bundle's least pay and its most, which settles limits that all pull one way.
            pulls_both_ways = sides.rewards(Measure.PAY) and sides.penalises(Measure.PAY)
            if self.best is None and (pulls_both_ways or sides.rows_with(Measure.SAVING).any()):
                self._tune(self._choose(AtLeastPay(menu.inner), budget.portion(0.5), math.inf))
            elif self.best is None:
                raise
            if self.best is None:
                raise NoSolutionError(
                    f"{menu.market.label}: no allocation that meets the constraints was found among the pays that "
                    "were tried, though there may be one. Widen the limits on pay."
                ) from error
            return None
        self._tune(found)
        assert self.best is not None
        self.best = dataclasses.replace(self.best, shadow_prices=found.shadow_prices, reasons=found.reasons)
        prices = found.shadow_prices()
        return prices and np.array([prices.constraints[sides.rows.name(row)] for row in range(len(sides.rows))])  # type: ignore[return-value]

    def _tune(self, found: Selection, *, keeps_prices: bool = False) -> None:
        """Take these bundles if they beat the best, once their pay is chosen from ever finer grids."""
        menu, bundles, market = self._menu, found.bundles, self._menu.market
        worth, pay = menu.revalued(bundles, found.pay)
        assert pay is not None
        named = bundles.replace(driver=np.full(len(bundles), -1)) if menu.anonymous else bundles
        value, duals = total_value(market, named, worth, pay) if np.isfinite(worth).all() else -math.inf, None
        least, most = menu.limits(bundles)
        reach = (most - least).max(initial=0.0)
        for zoom in range(ZOOMS if reach and not Goal(0.0, 0.0, PRECISION).is_proved(value, self.bound) else 0):
            if (mixed := _best_mix(menu, bundles, pay[:, None] + reach / ZOOM**zoom * LEVELS)) is None:
                break
            new_worth, new_pay = menu.revalued(bundles, mixed[0])
            assert new_pay is not None
            if np.isfinite(new_worth).all() and (new := total_value(market, named, new_worth, new_pay)) > value:
                value, worth, pay = new, new_worth, new_pay
            # On a finer grid than this, the duals are rounding error.
            duals = mixed[1] if reach / ZOOM**zoom > 1e-3 * pay.max() or duals is None else duals
        if value > (self.best.value if self.best else -math.inf):
            prices = self.best.shadow_prices if keeps_prices and self.best else found.shadow_prices
            self.best = dataclasses.replace(found, worth=worth, pay=pay, value=value, shadow_prices=prices)
            self.tuned_duals = duals


def _best_mix(menu: Menu, bundles: Bundles, pays: Floats) -> tuple[Floats, Floats | None] | None:
    """The mean pay of each bundle in the best mix of its `pays`, and the side rows' duals; or None if none fits.

    The rows are linear in pay, so the mean meets them too.
    """
    from scipy import sparse

    from crowdspec.optimise.highs import solve_program
    from crowdspec.optimise.program import Program

    options, worth, pay = menu.at_each(bundles, pays)
    owner, rows, ones = rows_among(options, bundles), Rows.of(menu.market), np.ones(len(worth))
    value, side = menu.market.sides.entries(options, worth, pay)
    program = Program(value, sparse.csc_array(side.T), rows.side.lower, rows.side.upper, 0 * ones, ones, ones < 0)
    program = program.beside(rows.others) if rows.others else program
    once = sparse.csc_array((ones, (owner, np.arange(len(ones)))), (len(bundles), len(program.value)))
    limits = {end: np.append(getattr(program, end), np.ones(len(bundles))) for end in ("row_lower", "row_upper")}
    program = dataclasses.replace(program, matrix=sparse.vstack([program.matrix, once], format="csc"), **limits)
    if (solved := solve_program(program, Run(), **TIGHT)).x is None:
        return None
    duals = None if solved.duals is None else solved.duals[: rows.sides]
    return np.bincount(owner, solved.x[: len(pay)] * pay, len(bundles)).astype(float), duals

"""The way into the engine for a mechanism that has a valuation."""

import dataclasses
import math

import numpy as np

from crowdspec.base.errors import NoSolutionError
from crowdspec.market.bundles import Bundles
from crowdspec.packing.budget import Budget, warn_if_given_up
from crowdspec.packing.engine import Packer
from crowdspec.packing.listing import Listed, listed, listed_columns, listed_if_better, with_more
from crowdspec.packing.pay_limits import is_pay_open, within_pay_limits
from crowdspec.packing.record import Record, note
from crowdspec.packing.sides import total_value
from crowdspec.packing.valuation import Selection, Valuation
from crowdspec.routing.subsets import rows_among
from crowdspec.run import Run


def select(
    valuation: Valuation,
    run: Run,
    *,
    start: Bundles | None = None,
    bound: float = np.inf,
    tolerance: float = 0.0,
    serve_all: bool = False,
    prove: bool = True,
) -> Selection:
    """The bundles of the greatest total worth that share no driver and no task, under the spec's constraints.

    `start` holds good bundles to begin with, each by a feasible route. They may overlap; those that come first and fit
    together are the choice to beat. `bound` is a total worth that no choice can exceed. The search ends once the
    value is within `tolerance`, or `solver.gap`, of its bound; or, without `prove`, before it would branch. With
    `serve_all`, every task must be carried. Raises `NoSolutionError`, naming any constraints in conflict.
    """
    market, budget = valuation.market, Budget(run)

    def choose(own: Valuation, budget: Budget, bound: float) -> Selection:
        offset = own.market.sides.offset
        chosen = _select(own, budget, start, bound - offset, tolerance, serve_all, prove)
        return dataclasses.replace(chosen, value=chosen.value + offset, bound=chosen.bound + offset)

    bound = bound if market.sides.keeps_objective else math.inf
    if is_pay_open(valuation):
        best = within_pay_limits(valuation, budget, bound, choose)
    elif not (best := choose(valuation, budget, bound)).proved and prove:
        warn_if_given_up(market, run, best.value, best.bound, tolerance)
    figures = best.worth, best.pay, best.value, best.bound
    note(run, Record(best.bundles, *figures, best.shadow_prices, best.hook_changes_objective))
    return best


def _select(
    valuation: Valuation,
    budget: Budget,
    start: Bundles | None,
    bound: float,
    tolerance: float,
    serve_all: bool,
    prove: bool,
) -> Selection:
    run = budget.run
    if (listing := listed_if_better(valuation, run, lambda: listed(valuation, run, serve_all))) is None:
        from crowdspec.packing.priced import PricedSearch, pricer_for, unlisted_reasons

        if pricer := pricer_for(valuation, run, serve_all=serve_all):
            search = PricedSearch(pricer, budget, tolerance, start, serve_all)
            bundles, worth, pay = search.solve(prove=prove, bound=bound)
            value, proved = total_value(valuation.market, bundles, worth, pay), search.solver.is_proved
            value = value if math.isfinite(value) else search.solver.best.value
            bound, reasons = (
                value if proved else max(value, search.solver.bound),
                unlisted_reasons(valuation, bundles, run),
            )
            pay = valuation.pay(bundles) if pay is None else pay
            return Selection(bundles, worth, pay, value, bound, proved, reasons, None, search.solver.shadow_prices)
        listing = listed(valuation, run.portion(0.5), serve_all)
    return _from_listing(valuation, listing, budget, start, bound, tolerance, prove)


def _from_listing(
    valuation: Valuation,
    listing: Listed,
    budget: Budget,
    start: Bundles | None,
    bound: float,
    tolerance: float,
    prove: bool,
) -> Selection:
    packing, run = listing.packing, budget.run
    if start is not None and not packing.complete:
        packing = with_more(packing, listed_columns(valuation, start, run))
    named = packing.candidates
    if valuation.anonymous:
        packing = dataclasses.replace(packing, candidates=named.replace(driver=np.full(len(named), -1, np.int32)))
    is_pay_limited = False
    if run.registry.model_extenders and valuation.pay_range(Bundles.empty()) is not None:
        from crowdspec.packing.model import depends_on_pay

        # A plugin that limits pay may make another pay better than the one that each bundle was given.
        is_pay_limited = not valuation.pay_may_rise and depends_on_pay(packing, run)
    packer = Packer(packing, budget, tolerance)
    try:
        packed = packer.solve(None if start is None else rows_among(start, named), prove=prove, bound=bound)
    except NoSolutionError as error:
        if not is_pay_limited:
            raise
        raise NoSolutionError(
            f"{packing.market.label}: no allocation that meets the plugins' constraints was found with each bundle at "
            "its best pay. Write the limit on pay in [[constraints]] or as a rule, which can change pay."
        ) from error
    record, chosen = packer.record(packed), named.take(packed.chosen)
    is_known = packing.complete or not packer.hook_changes_objective
    bound = math.inf if is_pay_limited or not is_known else packed.bound if packing.complete else bound
    pay = valuation.pay(chosen) if record.pay is None else record.pay
    figures = packed.value, max(bound, packed.value), packed.proved and packing.complete and not is_pay_limited
    return Selection(
        chosen,
        record.worth,
        pay,
        *figures,
        listing.reasons,
        listing.count,
        record.prices,
        record.hook_changes_objective,
    )

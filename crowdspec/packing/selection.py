"""The way into the engine for a mechanism that has a valuation."""

import dataclasses
import math

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.market.bundles import Bundles
from crowdspec.packing.budget import Budget, warn_if_given_up
from crowdspec.packing.engine import Packer
from crowdspec.packing.listing import Listed, listed, listed_columns, listed_if_better
from crowdspec.packing.pay_limits import Menu, as_solved, within_pay_limits
from crowdspec.packing.problem import Packing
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
    together are the choice to beat. `bound` is a value that no choice is known to exceed. The search ends once the
    value is within `tolerance`, or `solver.gap`, of its bound; or, without `prove`, before it would branch. With
    `serve_all`, every task must be carried. Raises `NoSolutionError`, naming any constraints in conflict.
    """
    budget = Budget(run)

    def choose(own: Valuation, budget: Budget, bound: float, prove: bool) -> Selection:
        return _select(own, budget, start, bound, tolerance, serve_all, prove)

    if isinstance(menu := as_solved(valuation), Menu):
        return within_pay_limits(menu, budget, bound, prove, choose)
    selection = choose(valuation, budget, bound, prove)
    if prove and not selection.proved:
        warn_if_given_up(valuation.market, run, selection.value, selection.bound, tolerance)
    return selection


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
            value, proved = math.fsum(worth), search.solver.is_proved
            bound = value if proved else max(value, search.solver.bound)
            pay = valuation.pay(bundles) if pay is None else pay
            return Selection(bundles, worth, pay, value, bound, proved, unlisted_reasons(valuation, bundles, run), None)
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
        packing = _with_more(packing, listed_columns(valuation, start, run))
    named = packing.candidates
    if valuation.anonymous:
        packing = dataclasses.replace(packing, candidates=named.replace(driver=np.full(len(named), -1, np.int32)))
    extended = bool(run.registry.model_extenders)
    packed = Packer(packing, budget, tolerance).solve(
        None if start is None else rows_among(start, named), prove=prove, bound=math.inf if extended else bound
    )
    proved = packed.proved and packing.complete
    if packing.complete or extended:
        bound = packed.bound if packing.complete else math.inf
    if extended and valuation.pay_range(Bundles.empty()) is not None:
        from crowdspec.packing.model import depends_on_pay

        # A plugin that limits pay may make another pay better than the one that each bundle was given.
        proved, bound = (False, math.inf) if depends_on_pay(packing, run) else (proved, bound)
    chosen = named.take(packed.chosen)
    pay = valuation.pay(chosen) if packing.pay is None else packing.pay[packed.chosen]
    worth = packing.value[packed.chosen]
    return Selection(chosen, worth, pay, packed.value, max(bound, packed.value), proved, listing.reasons, listing.count)


def _with_more(packing: Packing, more: tuple[Bundles, Floats, Floats | None]) -> Packing:
    pay = None if packing.pay is None or more[2] is None else np.append(packing.pay, more[2])
    candidates = Bundles.concatenate([packing.candidates, more[0]])
    return dataclasses.replace(packing, candidates=candidates, value=np.append(packing.value, more[1]), pay=pay)

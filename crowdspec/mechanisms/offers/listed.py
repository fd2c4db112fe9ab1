"""The methods on any market: list every bundle, price each, and pack them."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Bools
from crowdspec.base.errors import InputError, NoSolutionError
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.mechanisms.offers.budget import pay_is_limited, within_budget
from crowdspec.mechanisms.offers.terms import Decision, Terms
from crowdspec.packing.engine import pack
from crowdspec.packing.problem import Packed, Packing
from crowdspec.packing.reasons import reasons_for, worthwhile_tasks
from crowdspec.routing.listing import Listing, list_bundles
from crowdspec.run import Run

if TYPE_CHECKING:
    from crowdspec.mechanisms.offers.mechanism import Offers

HEURISTIC_GAP = 0.005


def candidates(options: Offers, market: Market, run: Run) -> tuple[Terms, Listing]:
    """The offers that the method considers, each at its best pay."""

    def keep(bundles: Bundles) -> Bools:
        return options.considers(market, Terms.best(market, bundles))

    listing = list_bundles(market, run, keep=None if options.sees_every_offer else keep)
    return Terms.best(market, listing.bundles), listing


def decide(options: Offers, market: Market, run: Run) -> Decision:
    offers, listing = candidates(options, market, run)
    reasons = reasons_for(
        market, listing.reachable, worthwhile_tasks(market, offers.bundles, offers.saving), complete=listing.complete
    )
    if listing.complete:
        reasons[listing.reachable & ~np.isin(np.arange(len(reasons)), offers.bundles.tasks.values)] = (
            options.passed_over
        )
    if options.method in ("heuristic", "corridor"):
        run = run.portion(gap=max(run.solver.gap, HEURISTIC_GAP))
    try:
        choose = within_budget if pay_is_limited(market) else _pack
        offers, packed = choose(market, offers, run, complete=listing.complete)
    except NoSolutionError as error:
        if options.sees_every_offer:
            raise
        raise NoSolutionError(
            f"{market.label}: the method {options.method!r} found no offers that meet the constraints, but it "
            'considers only some bundles. Set mechanism.method = "exact", or loosen the constraints.'
        ) from error
    chosen = offers.take(packed.chosen)
    extra = packed.value - math.fsum(chosen.saving) if run.registry.model_extenders else 0.0
    decision = Decision(chosen, packed.bound if math.isfinite(packed.bound) else None, packed.proved, reasons, extra)
    if options.sees_every_offer and listing.complete:
        return decision
    bounded = options.sees_every_offer and not run.registry.model_extenders
    return dataclasses.replace(decision, proved=False, bound=market.tasks.outsource_cost.sum() if bounded else None)


def _pack(market: Market, offers: Terms, run: Run, *, complete: bool) -> tuple[Terms, Packed]:
    """A plugin is first shown no pay. One that asks for it may limit it, and then the best pay is not known to be."""
    packing = Packing(market, offers.bundles, offers.saving, offers.pay, complete=complete)
    if not run.registry.model_extenders or market.acceptance.certain:
        return offers, pack(packing, run)
    try:
        return offers, pack(dataclasses.replace(packing, pay=None), run)
    except InputError:
        packed = pack(packing, run)
        return offers, dataclasses.replace(packed, bound=math.inf, proved=False)

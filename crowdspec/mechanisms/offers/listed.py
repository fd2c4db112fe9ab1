"""The methods on any market: list every bundle, price each, and pack them."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Bools
from crowdspec.base.errors import InputError
from crowdspec.bundles.listing import Listing, list_bundles
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.mechanisms.offers.budget import pay_is_limited, within_budget
from crowdspec.mechanisms.offers.terms import Decision, Terms
from crowdspec.mechanisms.reasons import reasons_for, worthwhile_tasks
from crowdspec.packing.engine import pack
from crowdspec.packing.problem import Packed, Packing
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
    offers, packed = within_budget(market, offers, run) if pay_is_limited(market) else _pack(market, offers, run)
    chosen = offers.take(packed.chosen)
    extra = packed.value - math.fsum(chosen.saving) if run.registry.model_extenders else 0.0
    decision = Decision(chosen, packed.bound if math.isfinite(packed.bound) else None, packed.proved, reasons, extra)
    if options.sees_every_offer and listing.complete:
        return decision
    bounded = options.sees_every_offer and not run.registry.model_extenders
    return dataclasses.replace(decision, proved=False, bound=market.tasks.outsource_cost.sum() if bounded else None)


def _pack(market: Market, offers: Terms, run: Run) -> tuple[Terms, Packed]:
    """A plugin is first shown no pay. One that asks for it may limit it, and then the best pay is not known to be."""
    if not run.registry.model_extenders or market.acceptance.certain:
        return offers, pack(Packing(market, offers.bundles, offers.saving, offers.pay), run)
    try:
        return offers, pack(Packing(market, offers.bundles, offers.saving), run)
    except InputError:
        packed = pack(Packing(market, offers.bundles, offers.saving, offers.pay), run)
        return offers, dataclasses.replace(packed, bound=math.inf, proved=False)

"""Constraint generation: propose payments, find coalitions that would undercut them, and propose again.

A winner's margin is its pay less its bid. Payments are in the core when, for each group of winners, the margins add up
to no more than the rise in total cost without that group. VCG meets this for groups of one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from crowdspec.plugin import Bidding, Market, NoSolutionError, Packed, Packing, Pivots, Run, is_unconstrained, pack
from crowdspec_core_pricing.selection import Floats, Group, select_margins

Ints = NDArray[np.signedinteger]

# A coalition blocks when it gains more than rounding: an amount, and a share of the largest margin.
_ROUNDING, _ROUNDING_SHARE = 1e-9, 1e-12


@dataclass(frozen=True, eq=False)
class Priced:
    pay: Floats
    coalitions: int
    """How many blocking coalitions were found on the way."""
    exact: bool
    """False if time ran out. Each pay still lies between the bid and VCG's, but a coalition may block them."""


def core_pay(market: Market, bidding: Bidding, vcg: Pivots, run: Run) -> Priced:
    """Among the core payments with the greatest total, the nearest to VCG's.

    Each proposal is the best under some of the core's limits, so the first that nobody blocks is the best under all.
    """
    run = run.portion(gap=0.0)
    bids = bidding.bids.amount[vcg.best.chosen]
    margins = vcg_margins = vcg.pay - bids
    rounding = _ROUNDING + _ROUNDING_SHARE * vcg_margins.max(initial=0)
    limits: dict[Group, float] = {}
    if not vcg.exact or np.count_nonzero(vcg_margins) < 2:
        return Priced(vcg.pay, 0, vcg.exact)
    while not run.expired:
        run.progress(f"Core payments: {len(limits):,} blocking coalitions so far")
        if (rival := _strongest_rival(market, bidding, vcg.best, margins, run)) is None:
            break
        broken = [
            (group, limit)
            for group, limit in _limits_from(market, bidding, vcg.best, rival, run)
            if limit + rounding < min(margins[list(group)].sum(), limits.get(group, math.inf))
        ]
        if not broken:
            return Priced(bids + margins, len(limits), exact=True)
        for group, limit in broken:
            limits[group] = min(limit, limits.get(group, math.inf))
        if (selected := select_margins(vcg_margins, limits, run)) is None:
            break
        margins = selected
    return Priced(bids + margins, len(limits), exact=False)


def _strongest_rival(market: Market, bidding: Bidding, best: Packed, margins: Floats, run: Run) -> Packed | None:
    """The cheapest allocation if each winner asks its margin on top of all its bids. None if time ran out.

    Its value is given at the bids as they were made.
    """
    bundles = bidding.bids.bundles
    asked = np.bincount(bundles.driver[best.chosen], margins, len(market.drivers))[bundles.driver]
    try:
        rival = pack(Packing(market, bundles, bidding.saving - asked), run.portion(quiet=True))
    except NoSolutionError:
        if run.expired:
            return None
        raise
    value = rival.value + math.fsum(asked[rival.chosen])
    return Packed(rival.chosen, value, value, proved=True) if rival.proved else None


def _limits_from(
    market: Market, bidding: Bidding, best: Packed, rival: Packed, run: Run
) -> Iterator[tuple[Group, float]]:
    """The winners that a rival allocation does without, and how much dearer it is."""
    driver = bidding.bids.bundles.driver
    displaced = ~np.isin(driver[best.chosen], driver[rival.chosen])
    if not is_unconstrained(market, run):
        yield tuple(np.flatnonzero(displaced).tolist()), max(0.0, best.value - rival.value)
        return
    # Parts of the change that share no driver and no task could each be made alone. A limit for each part is tighter
    # than one for their sum, and saves trying the parts in every combination.
    old, new = np.split(_parts(market, bidding, np.concatenate([best.chosen, rival.chosen])), [len(best.chosen)])
    for part in np.unique(old[displaced]):
        dearer = math.fsum([*bidding.saving[best.chosen[old == part]], *-bidding.saving[rival.chosen[new == part]]])
        yield tuple(np.flatnonzero(displaced & (old == part)).tolist()), max(0.0, dearer)


def _parts(market: Market, bidding: Bidding, rows: Ints) -> Ints:
    """A label for each of these bids, shared by those that a chain of common drivers and tasks joins."""
    bundles, drivers = bidding.bids.bundles.take(rows), len(market.drivers)
    links = (bundles.driver[bundles.tasks.owners], drivers + bundles.tasks.values)
    graph = coo_array((np.ones(len(links[0])), links), shape=(drivers + len(market.tasks),) * 2)
    return connected_components(graph, directed=False)[1][bundles.driver]

"""The way into the engine for a mechanism that has a valuation."""

import numpy as np

from crowdspec.market.bundles import Bundles
from crowdspec.packing.engine import pack
from crowdspec.packing.problem import Packing
from crowdspec.packing.reasons import Reason, reasons_for, worthwhile_tasks
from crowdspec.packing.valuation import Selection, Valuation
from crowdspec.routing.listing import list_bundles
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
    packing, reasons, listed = listed_packing(valuation, run, serve_all)
    packed = pack(packing, run)
    rows = packed.chosen
    pay = None if packing.pay is None else packing.pay[rows]
    bound = min(bound, packed.bound) if packing.complete else bound
    proved = packed.proved and packing.complete
    return Selection(
        packing.candidates.take(rows), packing.value[rows], pay, packed.value, bound, proved, reasons, listed
    )


def listed_packing(valuation: Valuation, run: Run, serve_all: bool = False):  # type: ignore[no-untyped-def]
    market = valuation.market
    listing = list_bundles(market, run)
    worth = valuation.worth(listing.bundles)
    for trip in range(len(market.trips)):
        if (allowed := valuation.allowed(trip)) is not None:
            worth[(listing.bundles.trip == trip) & (listing.bundles.tasks.total(~allowed) > 0)] = -np.inf
    bundles, worth = listing.bundles.take(worth > -np.inf), worth[worth > -np.inf]
    reasons = reasons_for(
        market, listing.reachable, worthwhile_tasks(market, bundles, worth), complete=listing.complete
    )
    if listing.complete:
        reasons[listing.reachable & ~np.isin(np.arange(len(reasons)), bundles.tasks.values)] = Reason.EXCLUDED.value
    packing = Packing(market, bundles, worth, valuation.pay(bundles), serve_all, listing.complete)
    return packing, reasons, len(listing.bundles) if listing.complete else None

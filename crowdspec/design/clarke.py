"""The cheapest allocation of bids, and what each winner's presence saves: the heart of VCG and its relatives."""

from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.errors import NoSolutionError
from crowdspec.design.bidding import Bidding
from crowdspec.market.market import Market
from crowdspec.packing.engine import Packer
from crowdspec.packing.problem import Packed, Packing, is_unconstrained
from crowdspec.run import Run

# Winners are dealt into a fixed number of lanes, so that the result does not depend on the number of cores.
_LANES = 4


@dataclass(frozen=True, eq=False)
class Pivots:
    best: Packed
    """The winning rows of the bids, and their total saving."""
    pay: Floats
    """Each winner's bid plus the rise in total cost without it (π⁻ⁱ − π)."""
    exact: bool
    """False if any solve stopped early."""


def clarke_pivots(market: Market, bidding: Bidding, run: Run) -> Pivots:
    if run.solver.gap:
        run.warn(market.where("solver.gap"), "is ignored: payments are differences of optima, which must be exact.")
    run = run.portion(gap=0.0)
    packer = Packer(Packing(market, bidding.bids.bundles, bidding.saving, complete=bidding.complete), run)
    best = packer.solve()
    drivers = bidding.bids.bundles.driver[best.chosen]
    # Until a better replacement is found, a winner is worth what it saves against the courier.
    saving = bidding.saving[best.chosen]
    added, exact = saving.copy(), np.zeros(len(drivers), bool)

    def price(lane: tuple[Packer, Ints]) -> None:
        for winner in lane[1]:
            if quiet.expired:
                return
            without = lane[0].attempt(without_driver=drivers[winner], start=best.chosen)
            if without is True and bidding.complete:
                driver = market.drivers.ids[drivers[winner]]
                raise NoSolutionError(
                    f"{market.label}: the constraints cannot be met without driver {driver!r}, "
                    "who could therefore name any price. Loosen the at_least constraints, or add drivers."
                )
            if isinstance(without, Packed):
                added[winner], exact[winner] = best.value - without.value, without.proved
            run.progress(f"Payments: {exact.sum():,} of {len(drivers):,} winners")

    quiet = run.portion(quiet=True)
    lanes = [np.arange(first, len(drivers), _LANES) for first in range(min(_LANES, len(drivers)))]
    list(quiet.map(price, [(packer.fork(quiet), winners) for winners in lanes]))
    # Exact optima never leave this range; after an early stop, it keeps pay between the bid and the courier's fee.
    most = saving if is_unconstrained(market, run) else np.inf
    return Pivots(best, bidding.bids.amount[best.chosen] + np.clip(added, 0.0, most), best.proved and bool(exact.all()))

"""The cheapest allocation of bids, and what each winner's presence saves: the heart of VCG and its relatives."""

import math
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.errors import InputError, NoSolutionError, listed
from crowdspec.design.bidding import Bidding
from crowdspec.market.market import Market
from crowdspec.packing.budget import Budget
from crowdspec.packing.engine import Packer
from crowdspec.packing.problem import Packed, Packing, added_rules, is_unconstrained
from crowdspec.packing.solver import Solver
from crowdspec.run import Run

ALLOCATION_SHARE = 0.75
"""Of the time. The rest is enough to price every winner roughly."""
PREPARATION_SHARE = 0.3
FIRST_TRY = 3
"""In the first round, a winner may take this many times its equal share of what is left."""


@dataclass(frozen=True, eq=False)
class Pivots:
    """The winners of a VCG auction, and their pay."""

    best: Packed
    """The winning rows of the bids, and their total saving."""
    pay: Floats
    """Each winner's bid plus the rise in total cost without it (π⁻ⁱ − π), from the best allocations found."""
    exact: bool
    """False if any solve stopped before it was within the tolerance."""
    pay_range: tuple[Floats, Floats] | None = None
    """Where any solve is unproved: the least and the most that each pay could be if all were."""


def clarke_pivots(market: Market, bidding: Bidding, run: Run, tolerance: float = 0.0) -> Pivots:
    """The cheapest allocation of these bids, with VCG's pay. Each optimum is proved to within `tolerance`."""
    run = without_gap(market, run)
    packing = Packing(market, bidding.bids.bundles, bidding.saving, complete=bidding.complete)
    packer = Packer(packing, Budget(run).portion(ALLOCATION_SHARE), tolerance)
    check_unit(market, run, packing if packer.hook_changes_objective else None)
    return priced_winners(market, bidding, packer.noted(packer.solve()), packer.solver, run)


def check_unit(market: Market, run: Run, changed: Packing | None = None) -> None:
    """Refuse an objective that is not in money. `changed` is a packing whose objective a plugin's hook changes."""
    is_money = market.sides.saving_weight == 1
    if changed is not None and is_money:
        from crowdspec.packing.model import counts_savings_once

        is_money = counts_savings_once(changed, run)
    if not is_money:
        raise InputError.at(
            market.where("mechanism.kind"),
            f"pay is a difference of the objective, and under {listed(added_rules(market, run))} that is not in money. "
            "Keep the saving in the objective with a weight of 1, and add terms in money; or use first_price.",
        )


def without_gap(market: Market, run: Run) -> Run:
    if run.solver.gap:
        run.warn(
            market.where("solver.gap"),
            "is ignored: payments are differences of optima, so a share of the total could swamp them. Under vcg, set "
            "mechanism.tolerance, which is in money.",
        )
    return run.portion(gap=0.0)


def priced_winners(market: Market, bidding: Bidding, best: Packed, solver: Solver, run: Run) -> Pivots:
    """`solver` has found `best`."""
    drivers, saving = bidding.bids.bundles.driver[best.chosen], bidding.saving[best.chosen]
    is_settled = solver.is_settled
    found, bound, settled, proved = _without_each(market, solver, drivers, run, complete=bidding.complete)
    # Exact optima never leave this range; after an early stop, it keeps pay between the bid and the courier's fee.
    most = saving if is_unconstrained(market, run) else np.inf
    added = np.clip(np.where(np.isfinite(found), best.value - found, saving), 0.0, most)
    if added_rules(market, run) and len(dear := drivers[added > np.maximum(saving, 0.0) + 1e-6]):
        run.warn(
            market.where("mechanism.kind"),
            f"under {listed(added_rules(market, run))}, driver {listed(market.drivers.ids.names(dear))} is paid more "
            "than the courier would charge. A winner gets all that it adds to the objective, counted as money.",
        )
    bids, pay_range = bidding.bids.amount[best.chosen], None
    if not (best.proved and proved.all() and bidding.complete):
        low, high = (best.value - bound, best.bound - found) if bidding.complete else (0.0, np.inf)
        # The best allocation may give a winner a larger bundle, and so a gain above all that this one saves.
        pay_range = bids + np.clip(low, 0.0, added), bids + np.clip(high, added, most if best.proved else np.inf)
    return Pivots(best, bids + added, is_settled and bool(settled.all()), pay_range)


def _without_each(market: Market, solver: Solver, drivers: Ints, run: Run, *, complete: bool) -> tuple[Floats, ...]:
    """For the market less each driver: the best value found, its bound, and whether it is settled, and proved.

    Every winner gets a rough answer before any gets an exact one. Each starts from the same root, so the result does
    not depend on the number of cores.
    """
    budget, quiet = Budget(run), run.portion(quiet=True)
    if not len(drivers):
        return np.empty(0), np.empty(0), np.empty(0, bool), np.empty(0, bool)
    run.progress("Preparing the payments")
    without = solver.removals(Budget(quiet).portion(PREPARATION_SHARE))

    def guessed(driver: int) -> Solver:
        other = without(driver, Budget(quiet))
        other.guess()
        return other

    guesses = list(quiet.map(guessed, drivers.tolist()))
    found, bound = np.array([[guess.best.value, guess.bound] for guess in guesses]).T
    settled, proved = np.array([[guess.is_settled, guess.is_proved] for guess in guesses], bool).T

    def settle(job: tuple[int, int, Budget]) -> Solver:
        winner, waiting, own = job
        # A winner's share of the time is known only when its turn comes.
        own.run = quiet.portion(min(1.0, tries * run.threads / waiting))
        other = without(int(drivers[winner]), own)
        other.best, other.bound = other.best.or_better(guesses[winner].best), min(other.bound, bound[winner])
        if not own.is_over:
            other.solve()
        return other

    for tries in (FIRST_TRY, 1):
        left = np.flatnonzero(~settled) if not budget.is_over else drivers[:0]
        jobs = [
            (winner, len(left) - turn, budget.apart(min(1, tries / len(left))))
            for turn, winner in enumerate(left.tolist())
        ]
        for (winner, _, own), other in zip(jobs, quiet.map(settle, jobs), strict=True):
            if other.bound == -math.inf and complete:
                name = market.drivers.ids[drivers[winner]]
                raise NoSolutionError(
                    f"{market.label}: the constraints cannot be met without driver {name!r}, "
                    "who could therefore name any price. Loosen the at_least constraints, or add drivers."
                )
            budget.spend(own.spent)
            found[winner], bound[winner] = max(found[winner], other.best.value), min(bound[winner], other.bound)
            settled[winner], proved[winner] = other.is_settled, other.is_proved
            run.progress(f"Payments: {settled.sum():,} of {len(drivers):,} winners")
    return found, bound, settled, proved

"""Column generation: the linear relaxation over every offer (section 4.2 of Çınar et al.)."""

import math
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.mechanisms.offers.catalogue import Catalogue
from crowdspec.mechanisms.offers.linear import NOISE, add_offers, incidence, quiet_lp, unit_of
from crowdspec.mechanisms.offers.pool import Pool, worth
from crowdspec.optimise.highs import run_highs
from crowdspec.run import Run

OFFERS_A_DRIVER = 20
FIRST_STEPS = 300


@dataclass(frozen=True, eq=False)
class Generated:
    columns: Pool
    duals: Floats
    """No offer is worth more than the duals of its rows, so no packing is worth more than all of them."""
    converged: bool
    rounded: Pool
    """A packing near the LP's solution."""

    @property
    def bound(self) -> float:
        return float(self.duals.sum())


def generate(catalogue: Catalogue, run: Run, most_steps: float = math.inf) -> Generated:
    """Add offers to the LP until none improves it, or time is up. The search goes deeper whenever it finds nothing."""
    rows = catalogue.rows
    highs = quiet_lp(np.full(rows, -np.inf), np.ones(rows))
    columns, duals, steps, unit = Pool.empty(), np.zeros(rows), FIRST_STEPS, 0.0
    tightest = np.append(catalogue.fees, np.zeros(rows - catalogue.tasks))
    rounded = catalogue.opening(run)
    while not run.expired:
        found, raised, exhaustive = catalogue.best(duals, OFFERS_A_DRIVER, steps, run)
        tightest = min(tightest, raised, key=np.sum)
        both = Pool.concatenate([columns, found] if len(columns) else [found, rounded])
        fresh = both.distinct()
        found = both.take(fresh[fresh >= len(columns)])
        if not len(found):
            if exhaustive or steps >= most_steps:
                return Generated(columns, tightest, exhaustive, rounded)
            steps *= 10
            continue
        columns, unit = Pool.concatenate([columns, found]), unit or unit_of(found.value)
        add_offers(highs, incidence(found.members, rows), found.value / unit)
        if run_highs(highs, run) is None:
            break
        solution = highs.getSolution()
        packing = columns.take(columns.greedy(np.lexsort((-columns.value, -np.array(solution.col_value)))))
        rounded = max(rounded, packing, key=worth)
        duals = np.maximum(0.0, -np.array(solution.row_dual)) * unit
        duals[catalogue.tasks :] += 2 * NOISE * unit
        run.progress(f"Pricing offers: {len(columns):,} so far, bound {tightest.sum():,.6g}")
    return Generated(columns if len(columns) else rounded, tightest, False, rounded)

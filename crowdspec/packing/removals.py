"""A solved market less one driver at a time, as VCG's payments need it.

At the root's duals, a driver's absence takes its own dual off the bound. That fixes most columns before any LP is
solved, and a wide enumeration there spares most removals any pricing. The rest start from the warm root.
"""

from dataclasses import replace

import numpy as np

from crowdspec.packing.budget import Budget
from crowdspec.packing.master import State
from crowdspec.packing.node import NEAR_A_ROW
from crowdspec.packing.pool import Incumbent
from crowdspec.packing.search import QUICK_LEVEL, Search, typical_value

WIDE = 0.15
"""How far the pool reaches beyond the gap, as a share of a chosen column's value."""
MOST_COLUMNS = 600_000
PRICING_SHARE = 0.5
GUESSED_COLUMNS = 5000
"""In a smaller pool, a payment is proved about as soon as it could be guessed."""
GUESS_TURNS = 20
GUESS_HEAT = 0.2


class Removals:
    def __init__(self, search: Search, budget: Budget) -> None:
        self._search, search.budget, generator = search, budget, search.generator
        lp = search.master()
        if generator:
            generator.converge(lp, budget.portion(PRICING_SHARE), lambda _: True, QUICK_LEVEL)
        self.bound = self.outside = np.inf
        """On every packing, and on those with a column that is not in the pool."""
        self.worth = np.zeros(lp.rows.count - lp.rows.tasks)
        """What each driver's absence takes off both."""
        if lp.solve() is State.OPEN:
            lp.tidy()
            self.bound, self.outside, self.worth = lp.bound, -np.inf, (lp.duals.price + lp.excess)[lp.rows.tasks :]
            if generator:
                gap = max(0.0, lp.bound - search.cutoff) + WIDE * typical_value(lp)
                generator.enumerate(lp, gap, budget, each=MOST_COLUMNS // len(self.worth) + 1)
                self.bound, self.outside, self.worth = generator.keep_certificate(lp)
            search.root, search.problem = lp.snapshot(), replace(search.problem, duals=search.problem.duals or lp.duals)
        search.problem = replace(search.problem, pool=lp.pool)
        self.loss, self.owners, self.near = lp.loss, lp.pool.owners(lp.alive), None
        if len(lp.alive) > GUESSED_COLUMNS and not lp.rows.extras:
            from crowdspec.packing.neighbourhoods import Neighbourhoods

            columns = np.union1d(lp.promising(2 * NEAR_A_ROW * lp.rows.count), search.best.columns)
            self.near = Neighbourhoods(lp.pool, lp.rows, search.problem.duals or lp.duals, columns)

    def without(self, driver: int, budget: Budget) -> Search:
        return _Removal(self, self._search, driver, budget)


class _Removal(Search):
    def __init__(self, shared: Removals, whole: Search, driver: int, budget: Budget) -> None:
        vars(self).update(vars(whole))
        self._shared, self._driver, self.budget, self.threads = shared, driver, budget, False
        pool, rows, chosen = self.pool, self.problem.rows, whole.best.columns
        is_own = pool.owners(chosen) == rows.tasks + driver
        self.best, self.focus = Incumbent.of(pool, rows, chosen[~is_own]), pool.rows.take(chosen[is_own]).values[1:]
        self.bound = min(whole.bound, shared.bound - shared.worth[driver])
        if whole.generator:
            self.generator = whole.generator.without(driver, shared.outside - shared.worth[driver])

    def guess(self) -> None:
        if self._shared.near and self.is_open:
            options = {"focus": self.focus, "barred": self.problem.rows.tasks + self._driver, "heat": GUESS_HEAT}
            found = self._shared.near.improved(self.best.columns, GUESS_TURNS, self._driver, self.budget, **options)  # type: ignore[arg-type]
            self.best = self.best.or_better(found)

    def solve(self, *, prove: bool = True) -> None:
        shared = self._shared
        is_absent = shared.owners == self.problem.rows.tasks + self._driver
        most = np.where(is_absent, -np.inf, shared.bound - shared.worth[self._driver] - shared.loss)
        self.dead = most <= self.cutoff
        self.dead_bound = most[self.dead].max(initial=-np.inf)
        self.trace("Starting")
        self.close(prove=prove)
        self.trace("Done")

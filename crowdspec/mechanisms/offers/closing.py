"""From the linear relaxation to the best offers: list those within the gap, and search among them.

A packing is worth the LP's bound less, at the least, the reduced costs of its offers. So one that is within some gap of
the bound uses only offers within that gap (section 4.4 of Çınar et al.).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from crowdspec.mechanisms.offers.catalogue import Catalogue
from crowdspec.mechanisms.offers.generation import Generated, generate
from crowdspec.mechanisms.offers.linear import NOISE, unit_of
from crowdspec.mechanisms.offers.pool import Pool, worth
from crowdspec.mechanisms.offers.relaxation import Subproblem
from crowdspec.mechanisms.offers.repacking import repacked
from crowdspec.mechanisms.offers.rounding import Rounded
from crowdspec.mechanisms.offers.tree import Searched, search
from crowdspec.mechanisms.offers.visit import Problem
from crowdspec.outcome.allocation import Objective
from crowdspec.run import Run

LARGEST_POOL = 20_000_000
OFFERS_A_ROW = 50
"""The size of the pool that is searched for good offers before any proof is tried."""
MOST_TURNS_A_ROW = 3
PRICING_SHARE = 0.7
HEURISTIC_STEPS = 30_000
"""Without a proof to find, pricing gives up after this many steps for each driver, and the bound is looser."""


@dataclass(frozen=True, eq=False)
class Found:
    offers: Pool
    bound: float
    proved: bool


def best_offers(catalogue: Catalogue, run: Run, *, prove: bool) -> Found:
    """The best packing of all offers; or, without `prove`, a good one, with a bound either way."""
    generated = generate(catalogue, run.portion(PRICING_SHARE), math.inf if prove else HEURISTIC_STEPS)
    if not len(generated.columns):
        return Found(Pool.empty(), 0.0 if generated.converged else generated.bound, generated.converged)
    closer = _Closer(catalogue, generated, run)
    pool, width = closer.first_pool()
    closer.repack(pool, catalogue.rows)
    closer.tighten(pool, width)
    if prove:
        closer.prove(pool, width)
    return closer.result()


class _Closer:
    """Holds the best packing and the best bound while pools are searched. Money is in the LP's unit.

    A pool's width is such that it holds every offer whose reduced cost is above minus the width.
    """

    def __init__(self, catalogue: Catalogue, generated: Generated, run: Run) -> None:
        self._catalogue, self._generated, self._run = catalogue, generated, run
        self._unit = unit_of(generated.columns.value)
        slack = NOISE * (10 + 4 * catalogue.drivers)
        self._problem = Problem(Pool.empty(), generated.duals / self._unit, run.solver.gap, slack, run)
        self._best = generated.rounded.scaled(1 / self._unit)
        self._lp_bound = self._bound = generated.bound / self._unit
        self._cuts: Rounded | None = None

    def first_pool(self) -> tuple[Pool, float]:
        """A pool large enough to hold a very good packing, and its width."""
        pool, width = self._generated.columns.scaled(1 / self._unit), -math.inf
        enough, trial = OFFERS_A_ROW * self._catalogue.rows, min(self._gap, self._lp_bound / 1000)
        while self._generated.converged and self._is_open and (wider := self._within(trial, 50 * enough)):
            pool, width = wider, trial
            if len(pool) >= enough or width >= self._gap:
                break
            # Pools grow about as the fourth power of their width.
            trial = min(self._gap, width * min(2.5, (1.3 * enough / len(pool)) ** 0.25))
        return pool, width

    def repack(self, pool: Pool, turns: int) -> None:
        """Anneal twice: from the best packing, and from nothing."""
        duals, rows = self._problem.duals, self._catalogue.rows
        near = pool.take(np.argsort(-pool.reduced(duals), kind="stable")[: OFFERS_A_ROW * rows])

        def anneal(start: Pool) -> Pool:
            return repacked(near, duals, start, turns, np.random.default_rng([turns, len(start)]), self._run.stop)

        if self._is_open and len(pool):
            self._best = max(self._best, *self._run.map(anneal, [self._best, Pool.empty()]), key=worth)
            self._report(self._best, self._bound)

    def tighten(self, pool: Pool, width: float) -> None:
        """Cut the pool's LP, and anneal among the offers that it then favours: for longer, the larger the market."""
        rows = self._catalogue.rows
        self.repack(self.search(pool, width, 1), min(MOST_TURNS_A_ROW * rows, rows**2 // 75 + 1))

    def prove(self, pool: Pool, width: float) -> None:
        """Search, to the end, the pool that covers the gap. Where that is too large, narrow the gap first."""
        while self._generated.converged and self._is_open and width < self._gap:
            trial = self._gap if width <= 0 or self._gap < 3.5 * width else 2.5 * width
            if (wider := self._within(trial, LARGEST_POOL)) is None:
                break
            pool, width = wider, trial
            if width < self._gap:
                self.tighten(pool, width)
        if self._generated.converged and self._is_open and width < self._gap:
            self._run.warn(
                "mechanism.method",
                f"over {LARGEST_POOL:,} offers are close to the best, too many to prove it. Tighten the bundle rules.",
            )
        self.search(pool, width, math.inf)

    def search(self, pool: Pool, width: float, most_nodes: float) -> Pool:
        """Returns the search's `promising` offers."""
        if not self._is_open:
            return Pool.empty()
        root = Subproblem.whole(pool, self._catalogue.tasks, self._problem.duals)
        root = replace(root, rounded=self._cuts or root.rounded)

        def bound(state: Searched) -> float:
            return min(self._bound, max(self._lp_bound - width, state.bound))

        problem = replace(self._problem, pool=pool)
        state = search(problem, root, self._best, most_nodes, lambda state: self._report(state.best, bound(state)))
        self._best, self._cuts, self._bound = state.best, state.cuts, bound(state)
        return state.promising

    def result(self) -> Found:
        proved = self._bound <= worth(self._best) + self._problem.absolute_gap
        best = self._best.scaled(self._unit)
        return Found(best, worth(best) if proved else self._bound * self._unit, proved)

    @property
    def _is_open(self) -> bool:
        return self._bound > self._problem.cutoff(self._best) and not self._run.expired

    @property
    def _gap(self) -> float:
        """The width that covers every packing that matters, and a hair more against rounding."""
        return self._lp_bound - self._problem.cutoff(self._best) + NOISE

    def _within(self, width: float, most: int) -> Pool | None:
        self._report(self._best, self._bound)
        pool = self._catalogue.within(self._generated.duals, width * self._unit, most, self._run)
        return None if pool is None else Pool.concatenate([pool.scaled(1 / self._unit), self._best])

    def _report(self, best: Pool, bound: float) -> None:
        state = Objective("", worth(best) * self._unit, max(bound, worth(best)) * self._unit)
        self._run.progress(f"Choosing offers: value {state.value:,.6g}, bound {state.bound:,.6g}, gap {state.gap:.2%}")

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
from crowdspec.mechanisms.offers.pool import Pool
from crowdspec.mechanisms.offers.relaxation import Subproblem
from crowdspec.mechanisms.offers.rounding import Rounded
from crowdspec.mechanisms.offers.tree import Target, search
from crowdspec.outcome.allocation import Objective
from crowdspec.run import Run

LARGEST_POOL = 20_000_000
OFFERS_A_ROW = 60
"""The size of the pool that is searched for good offers before any proof is tried."""
HEURISTIC_NODES = 7
PRICING_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class Found:
    offers: Pool
    bound: float
    proved: bool


def best_offers(catalogue: Catalogue, run: Run, *, prove: bool) -> Found:
    """The best packing of all offers; or, without `prove`, a good one, with a bound either way."""
    generated = generate(catalogue, run.portion(PRICING_SHARE))
    if not len(generated.columns):
        return Found(Pool.empty(), 0.0 if generated.converged else generated.bound, generated.converged)
    closer = _Closer(catalogue, generated, run)
    if not generated.converged:
        closer.search(generated.columns, -math.inf, math.inf)
    elif closer.is_open:
        closer.widen(prove=prove)
    return closer.result()


class _Closer:
    """Holds the best packing and the best bound, in the LP's unit of money, while pools are searched."""

    def __init__(self, catalogue: Catalogue, generated: Generated, run: Run) -> None:
        self._catalogue, self._generated, self._unit = catalogue, generated, unit_of(generated.columns.value)
        self._run = run
        self._target = Target(self._run.solver.gap, NOISE * (10 + 4 * (catalogue.rows - catalogue.tasks)))
        columns = self._scaled(generated.columns)
        surplus = columns.reduced(generated.duals / self._unit)
        self._best = columns.take(columns.greedy(np.argsort(-surplus - columns.value / 1000, kind="stable")))
        self._lp_bound = self._bound = generated.bound / self._unit
        self._cuts: Rounded | None = None
        self.search(generated.columns, -math.inf, 1)

    @property
    def is_open(self) -> bool:
        return self._bound > self._target.cutoff(self._best) and not self._run.expired

    def widen(self, *, prove: bool) -> None:
        """Search ever larger pools briefly, and the one that covers the gap to the end."""
        pool, width, enough = self._generated.columns, self._gap / 8, OFFERS_A_ROW * self._catalogue.rows
        covered = -math.inf
        while self.is_open:
            self._report(self._best, self._bound)
            wider = self._catalogue.within(self._generated.duals, width * self._unit, LARGEST_POOL, self._run)
            if wider is None:
                break
            pool, covered = Pool.concatenate([wider, self._scaled(self._best, back=True)]), width
            if width >= self._gap:
                self.search(pool, covered, math.inf if prove else HEURISTIC_NODES)
                return
            if len(pool) >= enough:
                self.search(pool, covered, HEURISTIC_NODES)
                if not prove:
                    return
                enough = 20 * len(pool)
            # Pools grow about as the fifth power of their width.
            width = min(self._gap, width * min(2.0, max(1.15, (1.5 * enough / len(pool)) ** 0.2)))
        if self.is_open and prove:
            self._run.warn(
                "mechanism.method",
                f"over {LARGEST_POOL:,} offers are close to the best, too many to prove it. Tighten the bundle rules.",
            )
            self.search(pool, covered, math.inf)

    def search(self, pool: Pool, covered: float, most_nodes: float) -> None:
        """Search a pool that holds every offer with a reduced cost above -`covered`."""
        pool, outside = self._scaled(pool), self._lp_bound - covered
        root = Subproblem.whole(pool, self._catalogue.tasks, self._generated.duals / self._unit)
        root = replace(root, rounded=self._cuts or root.rounded)

        def report(best: Pool, bound: float) -> None:
            self._report(best, min(self._bound, max(outside, bound)))

        searched = search(pool, root, self._best, self._target, self._run, most_nodes, report)
        self._best, self._cuts = searched.best, searched.cuts
        self._bound = min(self._bound, max(outside, searched.bound, self._target.cutoff(self._best)))

    def result(self) -> Found:
        proved = self._bound <= self._best.total + self._target.absolute
        best = self._scaled(self._best, back=True)
        return Found(best, best.total if proved else self._bound * self._unit, proved)

    @property
    def _gap(self) -> float:
        """A hair wider than the gap that is left, against rounding."""
        return self._lp_bound - self._target.cutoff(self._best) + NOISE

    def _scaled(self, pool: Pool, *, back: bool = False) -> Pool:
        return Pool(pool.members, pool.value * self._unit if back else pool.value / self._unit)

    def _report(self, best: Pool, bound: float) -> None:
        state = Objective("", best.total * self._unit, max(bound, best.total) * self._unit)
        self._run.progress(f"Choosing offers: value {state.value:,.6g}, bound {state.bound:,.6g}, gap {state.gap:.2%}")

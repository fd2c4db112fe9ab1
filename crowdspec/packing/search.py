"""Branch-price-and-cut: the order in which the engine's parts are put to work.

1. Column generation solves the linear relaxation, unless every column was listed.
2. Cuts, a dive and a neighbourhood search, over the columns of least loss, narrow the gap from both sides.
3. Pricing enumerates every column within the gap that is left.
4. Branch and cut searches that pool.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.market.bundles import Bundles
from crowdspec.market.prices import ShadowPrices
from crowdspec.packing.budget import Budget, Goal
from crowdspec.packing.columns import first_fit
from crowdspec.packing.generation import Generator
from crowdspec.packing.master import Duals, Master, State, Subproblem, unit_of
from crowdspec.packing.node import FEW_COLUMNS, NEAR_A_ROW, Node, TreeProblem, Visit
from crowdspec.packing.pool import Incumbent, Pool
from crowdspec.packing.sides import Rows
from crowdspec.packing.solver import Solver
from crowdspec.packing.tree import branch_and_cut

PRICING_SHARE = 0.7
PRECISION = 1e-6
"""Of `unit_of` the values. The simplex method's own tolerance is a tenth of this."""
MOST_TURNS_A_ROW = 3
ROWS_FOR_A_TURN_EACH = 75
"""Good packings are harder to find in a larger market, so its neighbourhood search has more turns for each row."""
NEAR = 0.1
"""How far the pool reaches for good packings, as a share of a chosen column's value."""
MARGIN = 0.1
QUICK_LEVEL = 1
NEAR_LEVEL = 2
HEURISTIC_LEVEL = 3
"""The widest of `WIDTHS` for pricing that an enumeration will follow, that only feeds heuristics, and with no proof."""
FEASIBILITY_NODES = 200
PRICES_STEPS = 1e8
"""The most work that shadow prices get where the answer was proved without them."""

_log = logging.getLogger(__name__)


class Search(Solver):
    """Holds the best packing and the best bound."""

    def __init__(
        self,
        pool: Pool,
        rows: Rows,
        goal: Goal,
        budget: Budget,
        generator: Generator | None = None,
        bound: float = np.inf,
    ) -> None:
        self.budget, self.generator, self.threads = budget, generator, True
        unit = unit_of(np.append(pool.value, rows.extras.value if rows.extras else []))
        self.problem = TreeProblem(pool, rows, unit, replace(goal, precision=PRECISION * unit))
        self.best, self.bound = Incumbent.of(pool, rows, np.empty(0, np.int64)), bound
        self.root = Subproblem.whole(pool, rows)
        self.focus: Ints | None = None
        """The rows at which to look for better packings, or None for all."""
        self.dead, self.dead_bound = np.empty(0, bool), -np.inf
        """Which columns are of no use whatever else is found, and the most that a packing with one is worth."""
        self._relaxed: Duals | None = None

    @property
    def pool(self) -> Pool:
        return self.problem.pool

    @property
    def cutoff(self) -> float:
        return self.problem.goal.cutoff(self.best.value)

    @property
    def is_open(self) -> bool:
        return self.bound > self.cutoff and not self.budget.is_over

    @property
    def is_proved(self) -> bool:
        return self.problem.goal.is_proved(self.best.value, self.bound)

    @property
    def is_settled(self) -> bool:
        return math.isfinite(self.best.value) and self.bound <= self.cutoff

    def chosen(self) -> tuple[Bundles, Floats, Floats | None]:
        return self.pool.bundles(self.best.columns)

    def shadow_prices(self) -> ShadowPrices | None:
        rows, duals, is_priced = self.problem.rows, self._relaxed, True
        if duals is None:
            budget, start = Budget(self.budget.run.portion(quiet=True)), Subproblem.whole(self.pool, rows)
            lp = Master(self.pool, rows, self.problem.unit, start, budget := budget.portion(most=PRICES_STEPS))
            is_priced = not self.generator or self.generator.without(-1, np.inf).converge(lp, budget, lambda _: True)
            if budget.run.expired or lp.solve() is not State.OPEN:
                return None
            duals = lp.duals
        constraints: dict[str, float] = {}
        for row in np.flatnonzero(rows.side.rule != "").tolist():
            constraints[rows.side.name(row)] = constraints.get(rows.side.name(row), 0.0) + duals.side[row]
        is_anonymous = (self.pool.owners(np.arange(min(1, len(self.pool)))) < rows.tasks).any()
        drivers = duals.price[rows.count if is_anonymous else rows.tasks :]
        return ShadowPrices(duals.price[: rows.tasks], drivers, constraints, is_priced)

    def offer(self, order: Ints) -> None:
        rows = self.problem.rows
        self.best = self.best.or_better(Incumbent.of(self.pool, rows, first_fit(self.pool, rows, order)))

    def solve(self, *, prove: bool = True) -> None:
        if not self.is_open:
            return
        lp = self.master()
        is_priced = not self.generator or self.generator.converge(
            lp, self.budget.portion(PRICING_SHARE), self._note, *([] if prove else [HEURISTIC_LEVEL])
        )
        state = lp.solve()
        self._relaxed = lp.duals if is_priced and state is State.OPEN else None
        self._note(lp)
        self.trace("Relaxed")
        if state is State.OPEN and self.is_open:
            self.problem = replace(self.problem, duals=lp.duals)
            if self.generator:
                drivers = len(self.generator.pricer.valuation.market.drivers)
                each = 2 * NEAR_A_ROW * lp.rows.count // drivers
                gap = min(lp.bound - self.cutoff, NEAR * typical_value(lp))
                self.generator.enumerate(lp, gap, self.budget.portion(0.3), each=each, deepest=NEAR_LEVEL)
                self._note(lp)
                self.trace("Enumerated the nearest")
        self.root = lp.snapshot()
        self.close(prove=prove, thorough=True)

    def close(self, *, prove: bool = True, thorough: bool = False) -> None:
        """From a root whose LP has been solved once."""
        width, can_grow = 0.0, True
        while self.is_open:
            root = self._strengthen(thorough=thorough)
            self.trace(f"Cut the root to {root.bound}, with {len(root.lp.alive)} columns alive")
            thorough, is_partial = False, can_grow and self._outside > self.cutoff
            if not math.isfinite(self.best.value) and (is_partial or not prove):
                self._branch(root, FEASIBILITY_NODES)
            if not prove and math.isfinite(self.best.value):
                return
            if not is_partial:
                self._branch(root, np.inf)
                self.trace("Branched")
                return
            if self.is_open:
                before = len(self.pool), self._outside, width
                width, is_complete = self._complete(width)
                can_grow = is_complete and (len(self.pool), self._outside, width) != before

    def removals(self, budget: Budget) -> Callable[[int, Budget], Solver]:
        from crowdspec.packing.removals import Removals

        return Removals(self, budget).without

    @property
    def _outside(self) -> float:
        return self.generator.outside if self.generator else -np.inf

    def trace(self, event: str) -> None:
        figures = self.best.value, self.bound, self._outside, len(self.pool), self.budget.spent
        _log.debug("%s: value %.4f, bound %.4f, outside %.4f, %d columns, %.3g steps", event, *figures)

    def master(self) -> Master:
        problem = self.problem
        return Master(problem.pool, problem.rows, problem.unit, self._reopened(), self.budget)

    def _reopened(self) -> Subproblem:
        """The root with every column alive. What was fixed against one pool's LP may be needed in a larger pool."""
        alive = np.flatnonzero(~np.pad(self.dead, (0, len(self.pool) - len(self.dead)))).astype(np.int32)
        return replace(self.root, alive=alive, fixed=-np.inf)

    def _note(self, lp: Master) -> bool:
        """Take what a solved LP shows, in which every column is alive. Returns whether there is more to find."""
        self.problem = replace(self.problem, pool=lp.pool)
        if lp.duals.weight and len(lp.share) == len(lp.columns):
            self.best = self.best.or_better(lp.rounded())
        self._report(self.best, lp.bound if lp.duals.weight or lp.bound == -np.inf else np.inf)
        self.trace(f"Priced at {lp.bound}")
        return self.bound > self.cutoff

    def _report(self, best: Incumbent, pool_bound: float) -> None:
        self.best = self.best.or_better(best)
        bound = min(max(pool_bound, self._outside), self.generator.bound if self.generator else np.inf)
        self.bound = min(self.bound, max(bound, self.dead_bound))
        if self.threads and math.isfinite(self.bound - self.best.value):
            gap = max(0.0, self.bound - self.best.value)
            self.budget.run.progress(
                f"Choosing among {len(self.pool):,} bundles: value {self.best.value:,.6g}, gap {gap:,.4g}"
            )

    def _strengthen(self, *, thorough: bool) -> Visit:
        """Cut the root's LP over the present pool, and look for good packings."""
        root = Visit(self.problem, Node(self._reopened()), self.best, self.budget)
        is_open = root.solve()
        if is_open and root.lp.rows.extras:
            is_open = root.cut()
        elif is_open and len(root.lp.alive) > FEW_COLUMNS:
            rows = root.lp.rows.count
            if thorough:
                is_open = root.improve([root.best.columns, root.dive()], rows, threads=True)
            is_open = is_open and root.cut()
            if is_open and thorough:
                is_open = root.improve(
                    [root.best.columns, root.dive()],
                    min(MOST_TURNS_A_ROW * rows, rows**2 // ROWS_FOR_A_TURN_EACH + 1),
                    threads=True,
                )
            elif is_open:
                is_open = root.improve([root.dive()], min(rows // 4, 100), focus=self.focus)
        if root.state is not State.STOPPED:
            self.root = root.lp.snapshot()
        self._report(root.best, root.bound)
        return root

    def _complete(self, width: float) -> tuple[float, bool]:
        """Price the root with its cuts, and enumerate within the gap; or, while no packing is known, ever further.

        Returns how far it went, and whether it found every column that far.
        """
        assert self.generator is not None
        lp, budget = self.master(), self.budget.portion(PRICING_SHARE)
        self.generator.converge(lp, budget, self._note, QUICK_LEVEL)
        if lp.solve() is State.INFEASIBLE:
            self.generator.converge(lp, budget, self._note)
        is_complete = False
        for _ in range(2 if math.isfinite(self.cutoff) else 1):
            # Columns that turn out to improve the LP widen the gap. A margin, or else a second pass, makes up for that.
            state = lp.solve()
            if not self._note(lp) or state is not State.OPEN:
                break
            if math.isfinite(self.cutoff):
                width = max(0.0, lp.bound - self.cutoff) * (1 + MARGIN) + MARGIN * NEAR * typical_value(lp)
            else:
                width = max(4 * width, NEAR * typical_value(lp), lp.unit)
                # Only a search of every column proves that there is no packing, and widening would never reach it.
                width = math.inf if width > lp.rows.count * max(typical_value(lp), lp.unit) else width
            is_complete = self.generator.enumerate(lp, width, budget)
            if not self._note(lp) or not is_complete or self._outside <= self.cutoff:
                break
        self.root = lp.snapshot()
        self.trace(f"Enumerated within {width}")
        return width, is_complete

    def _branch(self, root: Visit, most_nodes: float) -> None:
        if not self.is_open or root.bound <= self.cutoff:
            return
        is_delegated = root.lp.rows.extras or self.budget.run.solver.name != "highs"
        if root.state is not State.OPEN or len(root.lp.alive) <= FEW_COLUMNS or is_delegated:
            self._report(*root.close())
            return
        node = Node(root.lp.snapshot(), bound=root.bound)
        self._report(
            *branch_and_cut(
                self.problem, node, self.best, self.budget, self._report, most_nodes=most_nodes, threads=self.threads
            )
        )


def typical_value(lp: Master) -> float:
    """Of a column in the LP's solution."""
    return abs(lp.bound) / max(1.0, float(lp.share.sum()))

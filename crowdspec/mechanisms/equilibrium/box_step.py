"""The restricted master of `exact`, stabilised by the box-step method: its duals, the prices, stay within a box.

Every agent starts at a base choice, and a column switches one to another option, so only agents who may move get a row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from crowdspec.plugin import Bools, Floats, Ints, MatrixSolution, Run, solve_matrix

from .bidders import Bidders, Choices
from .data import NONE

_MOST_NODES = 200  # a limit on nodes, unlike one on time, gives the same result on every machine
_FEASIBILITY = 1e-7  # HiGHS's tolerance: a smaller value counts as 0


@dataclass(frozen=True, eq=False)
class MasterSolution:
    counts: Floats
    """How many copies make each switch."""
    prices: Floats
    pinned: Bools
    """The cells whose price is held at the edge of its box."""


@dataclass(frozen=True, eq=False)
class BoxStepMaster:
    """Every agent's base choice, and the options to which some may switch."""

    bidders: Bidders
    base: Choices
    options: Choices

    def relax(self, low: Floats, high: Floats, run: Run) -> MasterSolution | None:
        """Solve the LP with prices held between `low` and `high`. None if time ran out."""
        solution = self._solve(low, high, run, whole=False)
        if solution.x is None or solution.duals is None:
            return None
        counts, slack = np.split(solution.x, [len(self.options.agent)])
        bought, sold = slack.reshape(2, *low.shape) > _FEASIBILITY
        prices = np.clip(solution.duals[: low.size].reshape(low.shape), low, high)
        return MasterSolution(counts, prices, bought | (sold & (low > 0)))

    def solve(self, run: Run) -> tuple[Floats | None, float]:
        """Solve the integer program: the best counts found, if any, and an upper bound on its surplus."""
        # A big M: no shipper bids this much, so buying an artificial slot never beats dropping a parcel.
        ceiling = np.full(self.bidders.market.shape, self.bidders.values.max(initial=0) + 1)
        solved = self._solve(np.zeros_like(ceiling), ceiling, run, whole=True)
        if solved.x is None:
            return None, np.inf
        return solved.x[: len(self.options.agent)], float((self.base.value * self.bidders.copies).sum()) + solved.bound

    def paths(self, counts: Floats) -> Ints:
        """Every driver's path after rounding `counts`."""
        agent, copies = self.options.agent, self.bidders.copies
        too_many = np.bincount(agent, np.round(counts), len(copies)) > copies
        whole = np.where(too_many[agent], np.floor(np.maximum(counts, 0)), np.round(counts)).astype(np.int64)
        staying = copies - np.bincount(agent, whole, len(copies)).astype(np.int64)
        return self.bidders.paths(self.base + self.options, np.concatenate([staying, whole]))

    @cached_property
    def _replaced(self) -> Choices:
        return self.base.take(self.options.agent)

    def _solve(self, low: Floats, high: Floats, run: Run, *, whole: bool) -> MatrixSolution:
        """Each cell's row balances, with slack bought at `high` or sold at `low`. Each agent's row caps its copies."""
        agents, row = np.unique(self.options.agent, return_inverse=True)
        once = sparse.csc_array((np.ones(len(row)), (row, np.arange(len(row)))), (len(agents), len(row)))
        change, outside = self._demand(self.options) - self._demand(self._replaced), sparse.eye_array(low.size)
        matrix = sparse.block_array([[change, -outside, outside], [once, None, None]], format="csc")
        balance, copies = -self.bidders.excess(self.base).ravel(), self.bidders.copies
        return solve_matrix(
            np.concatenate([self.options.value - self._replaced.value, -high.ravel(), low.ravel()]),
            matrix,
            (np.append(balance, np.full(len(agents), -np.inf)), np.append(balance, copies[agents])),
            (0, np.append(copies[self.options.agent], np.full(2 * low.size, np.inf))),
            run,
            integer=whole & (np.arange(matrix.shape[1]) < len(row)),
            options={"mip_rel_gap": 0.0, "mip_max_nodes": _MOST_NODES},
        )

    def _demand(self, choices: Choices) -> sparse.csc_array:
        column, slot = np.nonzero(choices.cells != NONE)
        windows, types = self.bidders.market.shape
        entries = self.bidders.sign(choices.agent[column]), (choices.cells[column, slot], column)
        return sparse.csc_array(entries, (windows * types, len(choices.agent)))

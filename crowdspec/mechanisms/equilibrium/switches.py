"""The small program that is left once every agent is fixed at a base choice: which few should switch, and to what."""

from dataclasses import dataclass
from functools import cached_property

import highspy
import numpy as np
from scipy import sparse

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.mechanisms.equilibrium.bidders import Bidders, Choices
from crowdspec.mechanisms.equilibrium.model import NONE

_MOST_NODES = 200


@dataclass(frozen=True, eq=False)
class Relaxed:
    counts: Floats
    """How many copies make each switch."""
    prices: Floats
    pinned: Bools
    """The cells whose price would leave its box."""


@dataclass(frozen=True, eq=False)
class Switches:
    """Every agent's base choice, and the options to which some may switch."""

    bidders: Bidders
    base: Choices
    options: Choices

    def relax(self, low: Floats, high: Floats, seconds: float) -> Relaxed | None:
        """Solve the LP with prices held between `low` and `high`. None if time ran out."""
        highs = self._program(low, high, seconds)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution, options = highs.getSolution(), len(self.options.agent)
        values = np.array(solution.col_value)
        bought, sold = values[options:].reshape(2, *low.shape) > 1e-7
        prices = np.clip(-np.array(solution.row_dual[: low.size]).reshape(low.shape), low, high)
        return Relaxed(values[:options], prices, bought | (sold & (low > 0)))

    def solve(self, seconds: float, slack: float) -> tuple[Floats | None, float]:
        """Whole switches within `slack` of the best, if any are found, and a bound on the surplus that they reach."""
        # No shipper gives more than this, so buying a slot from nowhere never beats dropping a parcel.
        ceiling = np.full(self.bidders.market.shape, self.bidders.values.max(initial=0) + 1)
        highs, options = self._program(np.zeros_like(ceiling), ceiling, seconds), len(self.options.agent)
        highs.changeColsIntegrality(options, np.arange(options, dtype=np.int32), np.ones(options, np.uint8))
        for name, value in ("mip_rel_gap", 0.0), ("mip_abs_gap", slack), ("mip_max_nodes", _MOST_NODES):
            highs.setOptionValue(name, value)
        highs.run()
        info = highs.getInfo()
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return None, np.inf
        bound = float(self.base.worth @ self.bidders.copies) - info.mip_dual_bound
        return np.array(highs.getSolution().col_value[:options]), bound

    def paths(self, counts: Floats) -> Ints:
        """Every driver's path after rounding `counts`."""
        agent, copies = self.options.agent, self.bidders.copies
        too_many = np.bincount(agent, np.round(counts), len(copies)) > copies
        whole = np.where(too_many[agent], np.floor(np.maximum(counts, 0)), np.round(counts)).astype(np.int64)
        staying = copies - np.bincount(agent, whole, len(copies)).astype(np.int64)
        return self.bidders.paths(self.base + self.options, np.concatenate([staying, whole]))

    @cached_property
    def _left(self) -> Choices:
        return self.base.take(self.options.agent)

    def _program(self, low: Floats, high: Floats, seconds: float) -> highspy.Highs:
        """A row a cell, which slots bought at `high` and sold at `low` balance, then a row for each agent's copies."""
        agents, row = np.unique(self.options.agent, return_inverse=True)
        once = sparse.csc_array((np.ones(len(row)), (row, np.arange(len(row)))), (len(agents), len(row)))
        change, outside = self._demand(self.options) - self._demand(self._left), sparse.eye_array(low.size)
        matrix = sparse.block_array([[change, -outside, outside], [once, None, None]], format="csc")
        balance, copies = -self.bidders.excess(self.base).ravel(), self.bidders.copies
        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_ = np.concatenate([self._left.worth - self.options.worth, high.ravel(), -low.ravel()])
        program.col_lower_ = np.zeros(matrix.shape[1])
        program.col_upper_ = np.concatenate([copies[self.options.agent], np.full(2 * low.size, np.inf)])
        program.row_lower_ = np.concatenate([balance, np.full(len(agents), -np.inf)])
        program.row_upper_ = np.concatenate([balance, copies[agents]])
        entries = program.a_matrix_
        entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("time_limit", max(seconds, 0.0))
        highs.passModel(program)
        return highs

    def _demand(self, choices: Choices) -> sparse.csc_array:
        column, slot = np.nonzero(choices.cells != NONE)
        windows, types = self.bidders.market.shape
        entries = self.bidders.sign(choices.agent[column]), (choices.cells[column, slot], column)
        return sparse.csc_array(entries, (windows * types, len(choices.agent)))

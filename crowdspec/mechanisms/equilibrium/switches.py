"""The small program that is left once every agent is fixed at a base choice: which few should switch, and to what."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.mechanisms.equilibrium.bidders import Bidders, Choices
from crowdspec.mechanisms.equilibrium.model import NONE
from crowdspec.optimise.highs import Status, load, run_highs, solve_program
from crowdspec.optimise.program import Program
from crowdspec.run import Run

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

    def relax(self, low: Floats, high: Floats, run: Run) -> Relaxed | None:
        """Solve the LP with prices held between `low` and `high`. None if time ran out."""
        highs = load(self._program(low, high), relaxed=True)
        if run_highs(highs, run) != Status.kOptimal:
            return None
        solution, options = highs.getSolution(), len(self.options.agent)
        values = np.array(solution.col_value)
        bought, sold = values[options:].reshape(2, *low.shape) > 1e-7
        prices = np.clip(np.array(solution.row_dual[: low.size]).reshape(low.shape), low, high)
        return Relaxed(values[:options], prices, bought | (sold & (low > 0)))

    def solve(self, run: Run) -> tuple[Floats | None, float]:
        """The best whole switches that are found, and a bound on the surplus that any reach."""
        # No shipper gives this much, so buying a slot from nowhere never beats dropping a parcel.
        ceiling = np.full(self.bidders.market.shape, self.bidders.values.max(initial=0) + 1)
        program = self._program(np.zeros_like(ceiling), ceiling)
        solved = solve_program(program, run, mip_rel_gap=0.0, mip_max_nodes=_MOST_NODES)
        if solved.x is None:
            return None, np.inf
        return solved.x[: len(self.options.agent)], float((self.base.worth * self.bidders.copies).sum()) + solved.bound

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

    def _program(self, low: Floats, high: Floats) -> Program:
        """A row a cell, which slots bought at `high` and sold at `low` balance, then a row for each agent's copies."""
        agents, row = np.unique(self.options.agent, return_inverse=True)
        once = sparse.csc_array((np.ones(len(row)), (row, np.arange(len(row)))), (len(agents), len(row)))
        change, outside = self._demand(self.options) - self._demand(self._left), sparse.eye_array(low.size)
        matrix = sparse.block_array([[change, -outside, outside], [once, None, None]], format="csc")
        balance, copies = -self.bidders.excess(self.base).ravel(), self.bidders.copies
        return Program(
            value=np.concatenate([self.options.worth - self._left.worth, -high.ravel(), low.ravel()]),
            matrix=matrix,
            row_lower=np.concatenate([balance, np.full(len(agents), -np.inf)]),
            row_upper=np.concatenate([balance, copies[agents]]),
            lower=np.zeros(matrix.shape[1]),
            upper=np.concatenate([copies[self.options.agent], np.full(2 * low.size, np.inf)]),
            integer=np.arange(matrix.shape[1]) < len(row),
        )

    def _demand(self, choices: Choices) -> sparse.csc_array:
        column, slot = np.nonzero(choices.cells != NONE)
        windows, types = self.bidders.market.shape
        entries = self.bidders.sign(choices.agent[column]), (choices.cells[column, slot], column)
        return sparse.csc_array(entries, (windows * types, len(choices.agent)))

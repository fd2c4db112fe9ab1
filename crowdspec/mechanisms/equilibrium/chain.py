"""Drivers' recursive logit choice on the task-chain network, without listing bundles."""

from dataclasses import dataclass

import numpy as np

from crowdspec.plugin import Bools, Floats, Ints

from .data import DriverGroups, distinct, members
from .logspace import log_product, log_sum, or_zero, pair_sums


def batches(drivers: DriverGroups) -> list[Ints]:
    """Groups stacked for batched matrix products. A row shares a window and cost rates, and a batch `max_tasks`."""
    heads, cohort = distinct(drivers.window, drivers.rates, drivers.max_tasks)
    cohorts = members(cohort, len(heads))
    shapes, shape = distinct(np.bincount(cohort), drivers.max_tasks[heads])
    return [np.stack([cohorts[row] for row in rows]) for rows in members(shape, len(shapes))]


@dataclass(frozen=True, eq=False)
class Chain:
    """One batch at given prices. Weights are logarithms, indexed by (row of the batch, group, type)."""

    link: Floats
    """The weight of going from one type on through another, indexed by (row, type, type)."""
    enter: Floats
    """The weight of each first task, as a share of all bundles."""
    backward: list[Floats]
    """For each stage, the weight of all ways to finish after a type."""
    logsum: Floats
    """The expected utility of the best bundle."""

    @classmethod
    def at(cls, drivers: DriverGroups, groups: Ints, prices: Floats) -> "Chain":
        scale, head = drivers.sensitivity.within, groups[:, 0]
        reward = prices[drivers.window[head]][:, None, :]
        link = scale * (reward - drivers.links[drivers.rates[head]])
        leave = -scale * drivers.last[groups]
        backward = [leave]
        for _ in range(1, drivers.max_tasks[head[0]]):
            backward.insert(0, np.logaddexp(leave, log_product(backward[0], link.mT)))
        enter = scale * (reward - drivers.first[groups])
        total = log_sum(enter + backward[0])
        return cls(link, enter - or_zero(total)[..., None], backward, total / scale)

    def forward(self) -> list[Floats]:
        """For each stage, the weight of all ways to reach a type."""
        stages = [self.enter]
        for _ in self.backward[1:]:
            stages.append(log_product(stages[-1], self.link))
        return stages

    def visits(self, forward: list[Floats]) -> Floats:
        """How often a driver who takes part carries each type, on average (μ)."""
        return np.sum([np.exp(before + after) for before, after in zip(forward, self.backward, strict=True)], axis=0)

    def pairs(self, forward: list[Floats], log_drivers: Floats) -> Floats:
        """For each row, how often type i is followed, at once or later, by type j."""
        counts, between = np.zeros(self.link.shape), self.link
        for apart in range(1, len(forward)):
            if apart > 1:
                between = log_product(between, self.link)
            for before, after in zip(forward, self.backward[apart:], strict=False):
                counts += pair_sums(before + log_drivers[..., None], between, after)
        return counts


def served(drivers: DriverGroups, windows: int) -> Bools:
    """The cells that some driver has a way to serve."""
    prices = np.zeros((windows, drivers.types))
    cells = np.zeros(prices.shape, bool)
    for batch in batches(drivers):
        chain = Chain.at(drivers, batch, prices)
        for before, after in zip(chain.forward(), chain.backward, strict=True):
            np.logical_or.at(cells, drivers.window[batch[:, 0]], np.isfinite(before + after).any(axis=1))
    return cells

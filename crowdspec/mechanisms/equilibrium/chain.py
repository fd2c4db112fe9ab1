"""Drivers' recursive logit choice on the task-chain network, without listing bundles."""

from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.mechanisms.equilibrium.logspace import log_product, log_sum, or_zero, pair_sums
from crowdspec.mechanisms.equilibrium.model import Drivers, distinct, members


def batches(drivers: Drivers) -> list[Ints]:
    """Groups arranged for stacked products: each row shares a window and cost rates, each batch a `max_tasks`."""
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
    onward: list[Floats]
    """For each stage, the weight of all ways to finish after a type."""
    inside: Floats
    """The expected gain from the best bundle."""

    @classmethod
    def at(cls, drivers: Drivers, groups: Ints, prices: Floats) -> "Chain":
        scale, head = drivers.sensitivity.within, groups[:, 0]
        reward = prices[drivers.window[head]][:, None, :]
        link = scale * (reward - drivers.links[drivers.rates[head]])
        leave = -scale * drivers.last[groups]
        onward = [leave]
        for _ in range(1, drivers.max_tasks[head[0]]):
            onward.insert(0, np.logaddexp(leave, log_product(onward[0], link.mT)))
        enter = scale * (reward - drivers.first[groups])
        total = log_sum(enter + onward[0])
        return cls(link, enter - or_zero(total)[..., None], onward, total / scale)

    def arrivals(self) -> list[Floats]:
        """For each stage, the weight of all ways to reach a type."""
        stages = [self.enter]
        for _ in self.onward[1:]:
            stages.append(log_product(stages[-1], self.link))
        return stages

    def visits(self, arrivals: list[Floats]) -> Floats:
        """How often a driver who takes part carries each type, on average (μ)."""
        return np.sum([np.exp(before + after) for before, after in zip(arrivals, self.onward, strict=True)], axis=0)

    def pairs(self, arrivals: list[Floats], log_drivers: Floats) -> Floats:
        """For each row, how often type i is followed, at once or later, by type j."""
        counts, between = np.zeros(self.link.shape), self.link
        for apart in range(1, len(arrivals)):
            if apart > 1:
                between = log_product(between, self.link)
            for before, after in zip(arrivals, self.onward[apart:], strict=False):
                counts += pair_sums(before + log_drivers[..., None], between, after)
        return counts


def served(drivers: Drivers, windows: int) -> Bools:
    """The cells that some driver has a way to serve."""
    prices = np.zeros((windows, drivers.types))
    cells = np.zeros(prices.shape, bool)
    for batch in batches(drivers):
        chain = Chain.at(drivers, batch, prices)
        for before, after in zip(chain.arrivals(), chain.onward, strict=True):
            np.logical_or.at(cells, drivers.window[batch[:, 0]], np.isfinite(before + after).any(axis=1))
    return cells

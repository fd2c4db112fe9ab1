"""The fluid market: expected demand, supply and surplus at given prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crowdspec.plugin import Floats, Ints

from .chain import Chain, batches
from .data import Sensitivity, TwoSided
from .logspace import log_sum, or_zero


@dataclass(frozen=True, eq=False)
class NestedLogit:
    """Groups that choose between opting out and a nest of options."""

    size: Ints
    logsum: Floats
    """The expected utility of the best option in the nest."""
    units: Floats
    """What one who takes part buys or sells on average, along the last axis."""
    sensitivity: Sensitivity

    @cached_property
    def log_share(self) -> Floats:
        return -np.logaddexp(0, -self.sensitivity.joining * self.logsum)

    @property
    def surplus(self) -> float:
        scale = self.sensitivity.joining
        return float((self.size * np.logaddexp(0, scale * self.logsum)).sum()) / scale

    @property
    def volume(self) -> Floats:
        return (self.size * np.exp(self.log_share))[..., None] * self.units

    @property
    def coupling(self) -> Floats:
        """Each group adds the outer product of its row here and its row of `units` to the Hessian."""
        factor = self.sensitivity.joining * -np.expm1(self.log_share) - self.sensitivity.within
        return factor[..., None] * self.volume


class Fluid:
    """The market at one array of prices.

    `surplus` is the sum of all agents' expected utilities. It is convex, its gradient is supply less demand, and the
    clearing prices minimise it. The paper's G is the cost if everyone opts out, less `surplus`.
    """

    def __init__(self, market: TwoSided, prices: Floats, groups: list[Ints] | None = None) -> None:
        self.market, self.prices = market, prices
        shippers, drivers = market.shippers, market.drivers
        self.batches = batches(drivers) if groups is None else groups
        self.chains = [Chain.at(drivers, batch, prices) for batch in self.batches]
        self._forward = [chain.forward() for chain in self.chains]
        self.sellers = [
            NestedLogit(drivers.size[batch], chain.logsum, chain.visits(forward), drivers.sensitivity)
            for batch, chain, forward in zip(self.batches, self.chains, self._forward, strict=True)
        ]
        weights = shippers.sensitivity.within * (shippers.value - prices.T[shippers.type])
        total = log_sum(weights)
        shares = np.exp(weights - or_zero(total)[:, None])
        self.buyers = NestedLogit(shippers.size, total / shippers.sensitivity.within, shares, shippers.sensitivity)
        self.surplus = self.buyers.surplus + sum(side.surplus for side in self.sellers)
        self.demand = np.array([self._by_type(column) for column in self.buyers.volume.T])
        self.supply = np.zeros(market.shape)
        for batch, side in zip(self.batches, self.sellers, strict=True):
            np.add.at(self.supply, drivers.window[batch[:, 0]], side.volume.sum(axis=1))

    def moved_to(self, prices: Floats) -> "Fluid":
        return Fluid(self.market, np.maximum(prices, 0), self.batches)

    @property
    def excess(self) -> Floats:
        return self.demand - self.supply

    @property
    def imbalance(self) -> float:
        """The most parcels by which a cell fails to clear. Spare supply is no failure at a price of 0."""
        return float(np.where(self.prices > 0, np.abs(self.excess), self.excess).max(initial=0))

    def hessian(self) -> Floats:
        """Of `surplus`, over flat cells: a block of drivers for each window, and of shippers for each type."""
        (windows, types), drivers = self.market.shape, self.market.drivers
        hessian, every_type = np.zeros((windows, types, windows, types)), np.arange(types)
        for batch, chain, forward, side in zip(self.batches, self.chains, self._forward, self.sellers, strict=True):
            pairs = drivers.sensitivity.within * chain.pairs(forward, np.log(side.size) + side.log_share)
            blocks, window = pairs + pairs.mT + side.coupling.mT @ side.units, drivers.window[batch[:, 0]]
            for each in np.unique(window):
                hessian[each, :, each, :] += blocks[window == each].sum(axis=0)
        coupling = self.buyers.coupling
        for one, other in np.ndindex(windows, windows):
            hessian[one, every_type, other, every_type] += self._by_type(coupling[:, one] * self.buyers.units[:, other])
        flat = hessian.reshape(self.prices.size, self.prices.size)
        own = drivers.sensitivity.within * self.supply + self.buyers.sensitivity.within * self.demand
        flat[np.diag_indices_from(flat)] += own.ravel()
        return flat

    def _by_type(self, amounts: Floats) -> Floats:
        return np.bincount(self.market.shippers.type, amounts, self.market.shape[1]).astype(np.float64)

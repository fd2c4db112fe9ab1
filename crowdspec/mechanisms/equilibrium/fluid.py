"""The fluid market: expected demand, supply and gains at given prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.mechanisms.equilibrium.chain import Chain, batches
from crowdspec.mechanisms.equilibrium.logspace import log_sum, or_zero
from crowdspec.mechanisms.equilibrium.model import Sensitivity, TwoSided


@dataclass(frozen=True, eq=False)
class Crowd:
    """Groups that choose between opting out and a nest of options."""

    size: Ints
    inside: Floats
    """The expected gain from the best option in the nest."""
    units: Floats
    """What one who takes part buys or sells on average, along the last axis."""
    sensitivity: Sensitivity

    @cached_property
    def log_share(self) -> Floats:
        return -np.logaddexp(0, -self.sensitivity.joining * self.inside)

    @property
    def gain(self) -> float:
        scale = self.sensitivity.joining
        return float((self.size * np.logaddexp(0, scale * self.inside)).sum()) / scale

    @property
    def volume(self) -> Floats:
        return (self.size * np.exp(self.log_share))[..., None] * self.units

    @property
    def coupling(self) -> Floats:
        """The rows whose outer products with `units` are the curvature's term in the means."""
        factor = self.sensitivity.joining * -np.expm1(self.log_share) - self.sensitivity.within
        return factor[..., None] * self.volume


class Fluid:
    """The market at one array of prices.

    `gain` is what all agents expect to gain over opting out. It is convex, its gradient is supply less demand, and the
    clearing prices minimise it. The paper's G is the cost if everyone opts out, less `gain`.
    """

    def __init__(self, market: TwoSided, prices: Floats, groups: list[Ints] | None = None) -> None:
        self.market, self.prices = market, prices
        shippers, drivers = market.shippers, market.drivers
        self.batches = batches(drivers) if groups is None else groups
        self.chains = [Chain.at(drivers, batch, prices) for batch in self.batches]
        self._arrivals = [chain.arrivals() for chain in self.chains]
        self.sellers = [
            Crowd(drivers.size[batch], chain.inside, chain.visits(arrivals), drivers.sensitivity)
            for batch, chain, arrivals in zip(self.batches, self.chains, self._arrivals, strict=True)
        ]
        weights = shippers.sensitivity.within * (shippers.value - prices.T[shippers.type])
        total = log_sum(weights)
        shares = np.exp(weights - or_zero(total)[:, None])
        self.buyers = Crowd(shippers.size, total / shippers.sensitivity.within, shares, shippers.sensitivity)
        self.gain = self.buyers.gain + sum(crowd.gain for crowd in self.sellers)
        self.demand = np.array([self._by_type(column) for column in self.buyers.volume.T])
        self.supply = np.zeros(market.shape)
        for batch, crowd in zip(self.batches, self.sellers, strict=True):
            np.add.at(self.supply, drivers.window[batch[:, 0]], crowd.volume.sum(axis=1))

    def moved_to(self, prices: Floats) -> "Fluid":
        return Fluid(self.market, np.maximum(prices, 0), self.batches)

    @property
    def excess(self) -> Floats:
        return self.demand - self.supply

    @property
    def imbalance(self) -> float:
        """The most parcels by which a cell fails to clear. Spare supply is no failure at a price of 0."""
        return float(np.where(self.prices > 0, np.abs(self.excess), self.excess).max(initial=0))

    def curvature(self) -> Floats:
        """The Hessian of `gain` over flat cells: a block of drivers for each window, and of shippers for each type."""
        (windows, types), drivers = self.market.shape, self.market.drivers
        hessian, every_type = np.zeros((windows, types, windows, types)), np.arange(types)
        for batch, chain, arrivals, crowd in zip(self.batches, self.chains, self._arrivals, self.sellers, strict=True):
            pairs = drivers.sensitivity.within * chain.pairs(arrivals, np.log(crowd.size) + crowd.log_share)
            blocks, window = pairs + pairs.mT + crowd.coupling.mT @ crowd.units, drivers.window[batch[:, 0]]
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

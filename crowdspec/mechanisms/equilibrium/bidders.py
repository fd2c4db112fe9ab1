"""Both sides as one list of agents whose costs are known, and what each would choose at given prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crowdspec.plugin import Columns, Floats, Ints

from .bids import BidProfile
from .data import NONE, TwoSided
from .paths import best_paths, paths_above

_COSTS_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Choices(Columns):
    """Options of agents, where drivers are numbered before shippers."""

    agent: Ints
    cells: Ints
    """The flat cells that each option sells or buys, padded with `NONE`."""
    value: Floats
    """A shipper's value, or a driver's cost negated."""

    def __add__(self, other: "Choices") -> "Choices":
        return Choices.concatenate([self, other])


@dataclass(frozen=True, eq=False)
class Bidders:
    """Agents, each of which stands for `copies` identical drivers or shippers."""

    market: TwoSided
    legs: Floats
    driver_group: Ints
    values: Floats
    shipper_type: Ints
    copies: Ints
    stands_for: Ints
    """The market's drivers, in the order of the agents that stand for them."""

    @classmethod
    def individuals(cls, market: TwoSided, bids: BidProfile) -> "Bidders":
        group = market.drivers.group
        everyone, copies = np.arange(len(group)), np.ones(market.agents, np.int64)
        return cls(
            market, _every_leg(market, bids, everyone), group, bids.values, market.shipper_type, copies, everyone
        )

    @classmethod
    def groups(cls, market: TwoSided) -> "Bidders":
        """One agent a group, at the published costs."""
        drivers, shippers = market.drivers, market.shippers
        order = np.argsort(drivers.group, kind="stable")
        legs = _every_leg(market, BidProfile.published(market), order[np.cumsum(drivers.size) - drivers.size])
        copies = np.concatenate([drivers.size, shippers.size])
        return cls(market, legs, np.arange(len(legs)), shippers.value, shippers.type, copies, order)

    def sign(self, agents: Ints) -> Floats:
        """1 for those who buy, and -1 for those who sell."""
        return np.where(agents < len(self.legs), -1.0, 1.0)

    def utility(self, choices: Choices, prices: Floats) -> Floats:
        return choices.value - self.sign(choices.agent) * total_price(prices, choices.cells)

    def excess(self, choices: Choices) -> Floats:
        """Demand less supply, if every copy of each agent takes its choice."""
        weights, shape = self.sign(choices.agent) * self.copies[choices.agent], self.market.shape
        totals = [np.bincount(slot + 1, weights, shape[0] * shape[1] + 1)[1:] for slot in choices.cells.T]
        return np.array(totals, np.float64).sum(axis=0).reshape(shape)

    def best(self, prices: Floats) -> tuple[Choices, Floats]:
        """Every agent's best option, and its utility."""
        paths, utility = np.full((len(self.legs), self.market.drivers.depth), NONE), np.zeros(len(self.legs))
        best_paths(self.legs, *self._rules, np.ascontiguousarray(prices), paths, utility)
        net = self.values - prices.T[self.shipper_type]
        shippers, windows = np.arange(len(net)), net.argmax(axis=1)
        saved = np.maximum(net[shippers, windows], 0)
        selling = self._selling(np.arange(len(paths)), paths, utility, prices)
        return selling + self._buying(shippers, np.where(saved > 0, windows, NONE)), np.append(utility, saved)

    def above(self, prices: Floats, floors: Floats, most: int) -> Choices | None:
        """Every bundle or window whose utility reaches its agent's floor, or None if either side has over `most`."""
        shippers, windows = np.nonzero(self.values - prices.T[self.shipper_type] >= floors[len(self.legs) :, None])
        if len(shippers) > most:
            return None
        owners, utility = np.empty(most, np.int64), np.empty(most)
        paths = np.empty((most, self.market.drivers.depth), np.int64)
        found = paths_above(self.legs, *self._rules, np.ascontiguousarray(prices), floors, owners, paths, utility)
        if found < 0:
            return None
        return self._selling(owners[:found], paths[:found], utility[:found], prices) + self._buying(shippers, windows)

    def paths(self, choices: Choices, counts: Ints) -> Ints:
        """The path of each of the market's drivers, where `counts` copies take each choice."""
        rows = np.flatnonzero(choices.agent < len(self.legs))
        rows = rows[np.argsort(choices.agent[rows], kind="stable")]
        cells = np.repeat(choices.cells[rows], counts[rows], axis=0)
        paths = np.empty_like(cells)
        paths[self.stands_for] = np.where(cells != NONE, cells % self.market.shape[1], NONE)
        return paths

    @cached_property
    def _rules(self) -> tuple[Ints, Ints]:
        drivers = self.market.drivers
        return drivers.window[self.driver_group].astype(np.int64), drivers.max_tasks[self.driver_group].astype(np.int64)

    def _selling(self, drivers: Ints, paths: Ints, utility: Floats, prices: Floats) -> Choices:
        cells = np.where(paths != NONE, self._rules[0][drivers, None] * prices.shape[1] + paths, NONE)
        return Choices(drivers, cells, utility - total_price(prices, cells))

    def _buying(self, shippers: Ints, windows: Ints) -> Choices:
        cells, sent = np.full((len(shippers), self.market.drivers.depth), NONE), windows != NONE
        cells[:, 0] = np.where(sent, windows * self.market.shape[1] + self.shipper_type[shippers], NONE)
        return Choices(shippers + len(self.legs), cells, np.where(sent, self.values[shippers, windows], 0))


def total_price(prices: Floats, cells: Ints) -> Floats:
    """The sum of the prices of each row of cells."""
    padded = np.append(prices, 0)
    return np.sum([padded[slot] for slot in cells.T], axis=0)


def _every_leg(market: TwoSided, bids: BidProfile, drivers: Ints) -> Floats:
    legs = np.arange(market.drivers.legs)
    costs, step = np.empty((len(drivers), len(legs))), max(1, _COSTS_AT_ONCE // len(legs))
    for start in range(0, len(drivers), step):
        costs[start : start + step] = bids.leg_costs(drivers[start : start + step], legs)
    return costs

"""The sub-problems: drivers' auctions within the quotas, then shippers' auctions of the slots that drivers took."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from crowdspec.plugin import Floats, Ints, kernel

from .auction import auction
from .bids import BidProfile, LegCosts
from .data import NONE, Trade, TwoSided, legs_of, members
from .quotas import Quotas

Mapper = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]

LOT_CELLS = 4_000_000
"""Drivers times bundles in one auction."""


@dataclass(frozen=True, eq=False)
class Lot:
    """One auction of bundles among drivers of one group."""

    drivers: Ints
    paths: Ints
    limits: Ints
    reserves: Floats
    """The most that is paid for each path (R)."""

    def sell(self, leg_costs: LegCosts, types: int) -> tuple[Ints, Floats]:
        """Each driver's path and pay."""
        legs = legs_of(self.paths, types)
        used = np.unique(legs[legs != NONE])
        columns = np.where(legs != NONE, np.searchsorted(used, legs), NONE)
        values = np.empty((len(self.drivers), len(legs)))
        _reserves_less_costs(
            np.ascontiguousarray(leg_costs(self.drivers, used)), np.ascontiguousarray(columns), self.reserves, values
        )
        choice, discounts = auction(values, self.limits)
        won = choice != NONE
        return np.where(won[:, None], self.paths[choice], NONE), np.where(won, (self.reserves - discounts)[choice], 0)


def lots(market: TwoSided, quotas: Quotas, slot_reserves: Floats, most_cells: int = LOT_CELLS) -> Iterator[Lot]:
    """One lot a group. A very large group is dealt, with its quotas, into several; no bid affects how."""
    drivers, groups = market.drivers, len(market.drivers.window)
    slots = slot_reserves[drivers.window[quotas.group, None], quotas.paths]
    reserves = np.where(quotas.paths != NONE, slots, 0).sum(axis=1)
    for agents, rows in zip(members(drivers.group, groups), members(quotas.group, groups), strict=True):
        largest = max(most_cells // max(len(rows), 1), int(most_cells**0.5))
        parts, places = -(-len(agents) // largest), np.repeat(rows, quotas.limit[rows])
        for part in range(min(parts, len(places))):
            offered, limits = np.unique(places[part::parts], return_counts=True)
            yield Lot(agents[part::parts], quotas.paths[offered], limits, reserves[offered])


def hold_auctions(market: TwoSided, offered: list[Lot], bids: BidProfile, each: Mapper = map) -> Trade:
    """Drivers go first, so shippers are sold only slots that exist, and no shipper's bid moves its own limits."""
    drivers = market.drivers
    paths, pay = np.full((len(drivers.group), drivers.depth), NONE), np.zeros(len(drivers.group))
    for lot, sold in zip(offered, each(lambda lot: lot.sell(bids.leg_costs, drivers.types), offered), strict=True):
        paths[lot.drivers], pay[lot.drivers] = sold
    return Trade(paths, pay, *sell_slots(market, paths, bids.values, each))


def sell_slots(market: TwoSided, paths: Ints, values: Floats, each: Mapper = map) -> tuple[Ints, Floats]:
    """Each shipper's window and charge, from one auction a type."""
    supply, by_type = market.count(market.slot_cells(paths)), members(market.shipper_type, market.shape[1])
    windows, charges = np.full(len(values), NONE), np.zeros(len(values))
    sales = each(lambda kind: auction(values[by_type[kind]], supply[:, kind]), list(range(len(by_type))))
    for agents, (choice, prices) in zip(by_type, sales, strict=True):
        windows[agents], charges[agents] = choice, np.where(choice != NONE, prices[choice], 0)
    return windows, charges


def load_parcels(market: TwoSided, trade: Trade) -> Ints:
    """The shipper in each slot of `trade.paths`, or `NONE`. Within a cell, earlier rows pair with earlier rows."""
    slots, parcels = market.slot_cells(trade.paths), market.parcel_cells(trade.windows)
    by_slot, by_parcel = np.argsort(slots, kind="stable"), np.argsort(parcels, kind="stable")
    spare = (market.count(slots) - market.count(parcels)).ravel()
    skipped = (np.cumsum(spare) - spare)[parcels[by_parcel]]
    carried = np.full(len(slots), NONE)
    carried[by_slot[np.arange(len(parcels)) + skipped]] = np.flatnonzero(trade.windows != NONE)[by_parcel]
    loaded = np.full(trade.paths.shape, NONE)
    loaded[trade.paths != NONE] = carried
    return loaded


@kernel()
def _reserves_less_costs(leg_costs: Floats, columns: Ints, reserves: Floats, values: Floats) -> None:
    for driver in range(len(values)):
        for path in range(len(columns)):
            value = reserves[path]
            for leg in range(columns.shape[1]):
                if columns[path, leg] >= 0:
                    value -= leg_costs[driver, columns[path, leg]]
            values[driver, path] = value

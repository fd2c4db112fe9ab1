"""From a trade to the result: who carries whose parcel, and the market's accounts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crowdspec.plugin import Allocation, Bundles, Floats, Ints, Market, Objective, Ragged, Texts, routes_of

from .bids import BidProfile
from .data import NONE, Trade
from .decomposition import load_parcels
from .fluid import Fluid
from .grouping import Grouping
from .master import Clearing

Row = dict[str, Any]
_REASONS = np.array(["no driver took a slot for its type", "its shipper opted out at the going charges"], object)


@dataclass(frozen=True, eq=False, kw_only=True)
class Settlement(Allocation):
    trade: Trade


def settlement(
    grouping: Grouping,
    clearing: Clearing,
    bids: BidProfile,
    trade: Trade,
    figures: dict[str, Any],
    prices: Floats | None = None,
) -> Settlement:
    """A driver sells its whole bundle, so a slot that gets no parcel is paid, costed and driven like any other.

    `prices` are the method's own, where they are not the fluid market's.
    """
    sides, working = grouping.two_sided, np.flatnonzero(trade.working)
    loads = _Loads(grouping, trade, working, trade.paths[working], load_parcels(sides, trade)[working])
    costs, values = bids.path_costs(trade.paths, sides.shape[1]), bids.window_values(trade.windows)
    slots = sides.count(sides.slot_cells(trade.paths))
    pay, charges = float(trade.pay.sum()), float(trade.charges.sum())
    details = figures | {
        "driver_surplus": pay - costs.sum(),
        "shipper_surplus": values.sum() - charges,
        "platform_surplus": charges - pay,
        "price_iterations": clearing.iterations,
        "prices_converged": clearing.converged,
        "prices": _prices(grouping, clearing.fluid, prices, trade, slots),
        "sales": _sales(grouping, trade, slots),
    }
    summary = {
        # A shipper who opts out pays the courier itself, so that fee passes through and leaves the profit alone.
        "revenue": charges + grouping.market.tasks.outsource_cost[trade.windows == NONE].sum(),
        "profit": charges - pay,
        "shipper_charges": charges,
        "empty_slots": slots.sum() - (trade.windows != NONE).sum(),
        "drivers_charged": (trade.pay < 0).sum(),
        "delivery_time_mean": np.nan,  # a window has no clock
    }
    return Settlement(
        loads.bundles(),
        trade.pay[working],
        Objective("surplus", float(values.sum() - costs.sum())),
        cost=costs[working],
        columns={name: getattr(loads, name) for name in ("window", "slots", "empty_slots", "charges", "route")},
        reasons=_reasons(grouping, slots),
        summary={name: float(value) for name, value in summary.items()},
        details=details,
        trade=trade,
    )


def no_trade(market: Market, method: str) -> Allocation:
    """With no tasks or no drivers there are no prices, and every shipper opts out."""
    nothing = np.empty(0)
    surpluses = dict.fromkeys(("driver_surplus", "shipper_surplus", "platform_surplus"), 0.0)
    summary = dict.fromkeys(("profit", "shipper_charges", "empty_slots", "drivers_charged"), 0.0)
    return Allocation(
        Bundles.empty(),
        nothing,
        Objective("surplus", 0.0, 0.0),
        status="optimal",
        cost=nothing,
        reasons=np.full(len(market.tasks), _REASONS[0], object),
        summary={"revenue": float(market.tasks.outsource_cost.sum())} | summary,
        details={"method": method} | surpluses | {"prices": [], "sales": []},
    )


@dataclass(frozen=True, eq=False)
class _Loads:
    """The drivers who work. The methods that give lists are the assignments' extra columns, built only on demand."""

    grouping: Grouping
    trade: Trade
    drivers: Ints
    paths: Ints
    parcels: Ints

    def bundles(self) -> Bundles:
        """`Bundles.stops` cannot hold an empty slot or a second depot visit, so only `route` shows such routes."""
        ordinary = (self.parcels != NONE) & (self.grouping.market.tasks.pickup[self.parcels] >= 0)
        full = (ordinary | (self.paths == NONE)).all(axis=1)
        return self._routed(np.where(full[:, None], self.parcels, NONE), np.where(full, self.drivers, NONE))

    def window(self) -> Texts:
        return np.array(self.grouping.windows, object)[self.grouping.two_sided.driver_window[self.drivers]]

    def slots(self) -> list[list[str]]:
        names = self.grouping.type_names
        return [[names[kind] for kind in path if kind != NONE] for path in self.paths.tolist()]

    def empty_slots(self) -> Ints:
        return (self.paths != NONE).sum(axis=1) - (self.parcels != NONE).sum(axis=1)

    def charges(self) -> list[list[float]]:
        charges = self.trade.charges.tolist()
        return [[charges[parcel] for parcel in row if parcel != NONE] for row in self.parcels.tolist()]

    def route(self) -> list[list[Row] | None]:
        """The stops of an empty slot are those of its type, with no id."""
        empty = (self.paths != NONE) & (self.parcels == NONE)
        visited = np.where(empty, self.grouping.type_heads[self.paths], self.parcels)
        market = self.grouping.market
        market = market.replace(tasks=market.tasks.replace(pickup=self.grouping.pickup))
        routes = routes_of(market, self._routed(visited, self.drivers))
        for row, slot in zip(*np.nonzero(empty), strict=True):
            for stop in (routes[row] or [])[1 + 2 * slot : 3 + 2 * slot]:
                stop["id"] = None
        return routes

    def _routed(self, visited: Ints, trips: Ints) -> Bundles:
        stops = np.stack([2 * visited, 2 * visited + 1], axis=2).reshape(len(visited), 2 * visited.shape[1])
        depots, detours = np.full(len(trips), NONE), self.grouping.detours(self.drivers, self.paths)
        return Bundles(self.drivers, _ragged(self.parcels), trips, depots, _ragged(stops), *detours)


def _ragged(padded: Ints) -> Ragged:
    return Ragged.from_sizes((padded >= 0).sum(axis=1), padded[padded >= 0].astype(np.int32))


def _reasons(grouping: Grouping, slots: Ints) -> Texts:
    return _REASONS[slots.any(axis=0).astype(int)][grouping.task_type]


def _prices(grouping: Grouping, fluid: Fluid, own: Floats | None, trade: Trade, slots: Ints) -> list[Row]:
    """A cell that no driver can serve has no price. Beside a method's `own` prices stands what it traded."""
    shippers, sides = fluid.market.shippers, grouping.two_sided
    is_open = np.isfinite(shippers.value[np.unique(shippers.type, return_index=True)[1]]).T
    demand: Any
    supply: Any
    if own is None:
        price, demand, supply = fluid.prices, fluid.demand, fluid.supply
    else:
        price, demand, supply = own, sides.count(sides.parcel_cells(trade.windows)), slots
    return _by_cell(grouping, price=np.where(is_open, price, np.nan), demand=demand, supply=supply)


def _sales(grouping: Grouping, trade: Trade, slots: Ints) -> list[Row]:
    cells = grouping.two_sided.parcel_cells(trade.windows)
    parcels, charge = grouping.two_sided.count(cells), np.full(slots.size, np.nan)
    np.fmax.at(charge, cells, trade.charges[trade.windows != NONE])
    return _by_cell(grouping, slots=slots, parcels=parcels, charge=charge)


def _by_cell(grouping: Grouping, **columns: Any) -> list[Row]:
    names = grouping.type_names
    cells = [{"task": task, "window": window} for window in grouping.windows for task in names]
    rows = zip(*(column.ravel().tolist() for column in columns.values()), strict=True)
    return [cell | dict(zip(columns, row, strict=True)) for cell, row in zip(cells, rows, strict=True)]

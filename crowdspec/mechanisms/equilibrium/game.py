"""Both sides of the market as the audit sees them: drivers state costs of legs, and shippers values of windows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crowdspec.plugin import Allocation, Floats, Game, Ints, Lie, Report, Run, Share, listed

from .bids import BidProfile
from .data import NONE, Trade, TwoSided, legs_of
from .exchange import Exchange
from .settlement import Settlement


@dataclass(frozen=True, eq=False)
class TwoSidedGame(Game):
    """An agent's group is taken as known, so prices and quotas stay as they are whatever it states."""

    exchange: Exchange

    def report(self, agent: int) -> Report:
        market, truth = self.exchange.grouping.market, self._row(self.exchange.bids, agent)
        entries = np.flatnonzero(np.isfinite(truth))
        if agent < self._drivers:
            who = f"driver {market.drivers.ids[agent]}"
        else:
            who = f"the shipper of task {market.tasks.ids[agent - self._drivers]}"
        return Report(who, truth[entries], lambda entry: self._label(agent, int(entries[entry])), least=-np.inf)

    def solve(self, lie: Lie, run: Run) -> Allocation:
        return self.exchange.settle(self._stated(lie), run)

    def utility(self, allocation: Allocation) -> Floats:
        trade, truth = _trade(allocation), self.exchange.bids
        earned = trade.pay - truth.path_costs(trade.paths, self._sides.shape[1])
        return np.concatenate([earned, truth.window_values(trade.windows) - trade.charges])

    def share(self, allocation: Allocation, agent: int) -> Share:
        trade, grouping, shipper = _trade(allocation), self.exchange.grouping, agent - self._drivers
        if shipper < 0 and trade.working[agent]:
            names = [self._type_name(kind) for kind in trade.paths[agent] if kind != NONE]
            words = f"sells slots like task{'s' * (len(names) > 1)} {listed(names)} for a pay of {trade.pay[agent]:.6g}"
            won = legs_of(trade.paths[[agent]], self._sides.shape[1])
        elif shipper >= 0 and (window := trade.windows[shipper]) != NONE:
            words = f"sends in window {grouping.windows[window]} for a charge of {trade.charges[shipper]:.6g}"
            won = window
        else:
            return Share("opts out")
        entries = np.flatnonzero(np.isfinite(self._row(self.exchange.bids, agent)))
        return Share(words, np.flatnonzero(np.isin(entries, won)).tolist())

    def scenario(self, spec: dict[str, Any], lie: Lie | None) -> dict[str, Any]:
        bids, market = self.exchange.bids if lie is None else self._stated(lie), self.exchange.grouping.market
        tables: dict[str, list[dict[str, Any]]] = {"driver_bids": [], "shipper_bids": []}
        for agent, name in enumerate([*market.drivers.ids.names(), *market.tasks.ids.names()]):
            amounts = self._row(bids, agent)
            for entry in np.flatnonzero(np.isfinite(amounts)).tolist():
                amount = {"amount": float(amounts[entry])}
                if agent < self._drivers:
                    tables["driver_bids"].append({"driver": name} | self._ends(entry) | amount)
                else:
                    tables["shipper_bids"].append(
                        {"task": name, "window": self.exchange.grouping.windows[entry]} | amount
                    )
        return {"mechanism": tables}

    @property
    def _sides(self) -> TwoSided:
        return self.exchange.grouping.two_sided

    @property
    def _drivers(self) -> int:
        return len(self._sides.drivers.group)

    def _row(self, bids: BidProfile, agent: int) -> Floats:
        if agent >= self._drivers:
            return bids.values[agent - self._drivers]
        return bids.leg_costs(np.array([agent]), np.arange(self._sides.drivers.legs))[0]

    def _stated(self, lie: Lie) -> BidProfile:
        truth, is_driver = self.exchange.bids, lie.agent < self._drivers
        row = self._row(truth, lie.agent).copy()
        row[np.isfinite(row)] = np.where(np.isnan(lie.stated), np.inf if is_driver else -np.inf, lie.stated)
        if not is_driver:
            values = truth.values.copy()
            values[lie.agent - self._drivers] = row
            return replace(truth, values=values)

        def leg_costs(drivers: Ints, legs: Ints) -> Floats:
            return np.where(drivers[:, None] == lie.agent, row[legs], truth.leg_costs(drivers, legs))

        return replace(truth, leg_costs=leg_costs)

    def _type_name(self, kind: int) -> str:
        return self.exchange.grouping.market.tasks.ids[self.exchange.grouping.type_heads[kind]]

    def _ends(self, leg: int) -> dict[str, str]:
        """A leg as a table of bids writes it."""
        block, kind = divmod(leg, self._sides.shape[1])
        if block < 2:
            return {"from" if block else "to": self._type_name(kind)}
        return {"from": self._type_name(block - 2), "to": self._type_name(kind)}

    def _label(self, agent: int, entry: int) -> str:
        if agent >= self._drivers:
            return f"its bid for window {self.exchange.grouping.windows[entry]}"
        ends = {end: f"task {name}" for end, name in self._ends(entry).items()}
        return f"its bid for the leg from {ends.get('from', 'its origin')} to {ends.get('to', 'its destination')}"


def _trade(allocation: Allocation) -> Trade:
    assert isinstance(allocation, Settlement)
    return allocation.trade

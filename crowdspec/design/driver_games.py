"""The two reports that drivers make to most mechanisms: bids for bundles, and the rates at which detours cost them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.design.bidding import collect_bids
from crowdspec.design.games import Game, Lie, Report, Share, tasks_in_words
from crowdspec.market.bundles import Bids
from crowdspec.market.earnings import Earnings
from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Allocation
from crowdspec.packing.engine import pack
from crowdspec.packing.problem import Packing
from crowdspec.run import Run

Solve = Callable[[Market, Run], Allocation]
_RATES = ("value_of_time", "cost_per_distance")


@dataclass(frozen=True, eq=False)
class BidGame(Game):
    """Each driver states an amount for each of its bundles, or withholds the bid. `bids` are the true costs."""

    market: Market
    rule: Solve
    bids: Bids

    def report(self, agent: int) -> Report:
        rows = self._rows(agent)
        return Report(
            f"driver {self.market.drivers.ids[agent]}",
            self.bids.amount[rows],
            lambda entry: f"its bid for {tasks_in_words(self._names(self.bids.bundles.tasks[rows[entry]]))}",
        )

    def solve(self, lie: Lie, run: Run) -> Allocation:
        return self.rule(self.market.replace(bids=self._stated(lie)), run)

    def utility(self, allocation: Allocation) -> Floats:
        """Pay less the true bid. A bundle that its driver did not bid on counts 0: the feasibility check reports it."""
        utility = np.zeros(len(self.market.drivers))
        for row in np.flatnonzero(allocation.bundles.driver >= 0):
            driver = allocation.bundles.driver[row]
            costs = self.bids.amount[self._rows(driver)[self._entries(driver, allocation.bundles.tasks[row])]]
            utility[driver] = allocation.pay[row] - costs.min() if len(costs) else 0.0
        return utility + _top_ups(self.market, allocation)

    def share(self, allocation: Allocation, agent: int) -> Share:
        rows = np.flatnonzero(allocation.bundles.driver == agent)
        entries = self._entries(agent, allocation.bundles.tasks[rows[0]]).tolist() if len(rows) else []
        return Share(_carrying(self.market, allocation, agent, "carries"), entries)

    def scenario(self, spec: dict[str, Any], lie: Lie | None) -> dict[str, Any]:
        bids = self.bids if lie is None else self._stated(lie)
        drivers = self.market.drivers.ids.names(bids.bundles.driver)
        rows = zip(drivers, bids.bundles.tasks, bids.amount.tolist(), strict=True)
        table = [{"driver": driver, "tasks": self._names(tasks), "amount": amount} for driver, tasks, amount in rows]
        return {"agents": {"bids": table}}

    def after(self, lie: Lie) -> "BidGame":
        """The game that the other drivers face once one has told this lie."""
        return BidGame(self.market, self.rule, self._stated(lie))

    def most_saving(self, run: Run) -> float:
        bidding = collect_bids(self.market.replace(bids=self.bids), run)
        return pack(Packing(self.market, bidding.bids.bundles, bidding.saving), run).value

    def _stated(self, lie: Lie) -> Bids:
        amount = self.bids.amount.copy()
        amount[self._rows(lie.agent)] = lie.stated
        return self.bids.replace(amount=amount).take(~np.isnan(amount))

    def _rows(self, driver: int) -> Ints:
        order, starts = self._by_driver
        return order[starts[driver] : starts[driver + 1]]

    @functools.cached_property
    def _by_driver(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.bids.bundles.driver, kind="stable")
        return order, np.searchsorted(self.bids.bundles.driver[order], np.arange(len(self.market.drivers) + 1))

    def _entries(self, driver: int, tasks: Ints) -> Ints:
        """Which of the driver's bids are for exactly these tasks."""
        own = self.bids.bundles.tasks.take(self._rows(driver))
        shared = np.bincount(own.owners, np.isin(own.values, tasks), len(own))
        return np.flatnonzero((shared == len(tasks)) & (own.sizes == len(tasks)))

    def _names(self, tasks: Ints) -> list[str]:
        return [self.market.tasks.ids[task] for task in tasks]


@dataclass(frozen=True, eq=False)
class CostGame(Game):
    """Each driver states its value of time and cost per distance. Its draw for the day stays what it is."""

    market: Market
    rule: Solve
    sees_draws: bool

    def report(self, agent: int) -> Report:
        drivers = self.market.drivers
        # Under a model that does not follow from the rates, misstating them would be a trial that cannot fail.
        truth = np.array([getattr(drivers, rate)[agent] for rate in _RATES if self.market.acceptance.follows_cost])
        return Report(f"driver {drivers.ids[agent]}", truth, lambda entry: f"its {_RATES[entry]}", can_withhold=False)

    def solve(self, lie: Lie, run: Run) -> Allocation:
        return self.rule(self.after(lie).market, run)

    def after(self, lie: Lie) -> "CostGame":
        """The game that the other drivers face once one has told this lie."""
        rates = {rate: getattr(self.market.drivers, rate).copy() for rate in _RATES}
        for rate, stated in zip(_RATES, lie.stated, strict=True):
            rates[rate][lie.agent] = stated
        return CostGame(self.market.replace(drivers=self.market.drivers.replace(**rates)), self.rule, self.sees_draws)

    def utility(self, allocation: Allocation) -> Floats:
        named = np.flatnonzero(allocation.bundles.driver >= 0)
        bundles, utility = allocation.bundles.take(named), np.zeros(len(self.market.drivers))
        gain = allocation.pay[named] - self.market.drawn_reservation_pay(bundles)
        utility[bundles.driver] = np.where(self._binding(allocation)[named], gain, np.maximum(gain, 0))
        return utility + _top_ups(self.market, allocation)

    def share(self, allocation: Allocation, agent: int) -> Share:
        is_bound = self._binding(allocation)[allocation.bundles.driver == agent].all()
        return Share(_carrying(self.market, allocation, agent, "carries" if is_bound else "is offered"))

    def scenario(self, spec: dict[str, Any], lie: Lie | None) -> dict[str, Any]:
        if lie is None:
            return {}
        rows = list(spec["agents"]["drivers"])
        rows[lie.agent] = rows[lie.agent] | dict(zip(_RATES, lie.stated.tolist(), strict=True))
        return {"agents": {"drivers": rows}}

    def _binding(self, allocation: Allocation) -> Bools:
        """The bundles that the result counts as carried. Any other is an offer, which a driver is free to refuse."""
        return (allocation.accepted >= 1) & (self.sees_draws or self.market.acceptance.certain)


def _top_ups(market: Market, allocation: Allocation) -> Floats | float:
    if market.pay.guarantee is None:
        return 0.0
    earnings = Earnings.of(market, allocation.bundles, allocation.pay, allocation.accepted)
    return earnings.expected_top_up[: len(market.drivers)]


def _carrying(market: Market, allocation: Allocation, driver: int, verb: str) -> str:
    rows = np.flatnonzero(allocation.bundles.driver == driver)
    if not len(rows):
        return "carries nothing"
    tasks = tasks_in_words(market.tasks.ids.names(allocation.bundles.tasks[rows[0]]))
    return f"{verb} {tasks} for a pay of {allocation.pay[rows[0]]:.6g}"

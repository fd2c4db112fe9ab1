"""Drivers help themselves."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from crowdspec.mechanisms.tariff.rates import Tariff
from crowdspec.plugin import Allocation, Claim, Floats, InputError, Market, Needs, Problems, Run, budget_claim

if TYPE_CHECKING:
    import linopy


class Grab(Tariff):
    """Tasks are posted at a fixed tariff. Each driver takes one that it is willing to carry, if any is left."""

    kind: Literal["grab"] = "grab"
    sees_draws: ClassVar[bool] = True
    without_reports: ClassVar[str | None] = "drivers state nothing, and act on their own costs"

    case: Literal["worst", "random"] = "worst"
    """The least profitable way that the grabbing could end; or drivers in a seeded order, each taking its best task."""

    def needs(self) -> Needs:
        solving = {"solver.name", "solver.gap"} if self.case == "random" else set()
        return Needs(ignores=frozenset({"routing", *solving}), costs=False, minimum_pay=True, delay=True)

    def check(self, market: Market, problems: Problems) -> None:
        super().check(market, problems)
        self.warn_if_unpaid(market, problems)
        if self.case == "worst" and market.pay.minimum and market.pay.minimum.follows_route:
            problems.error(
                market.where("pay.minimum"),
                "makes a task's pay depend on its driver, and the worst case is sought by task. "
                'Set mechanism.case = "random", or keep only per_bundle.',
            )
        if market.service.delay_cost:
            message = "steers nothing under grab, where drivers help themselves. It is only reported."
            problems.warn(market.where("service.delay_cost"), message)
        if (market.rules.max_tasks or 1) > 1:
            problems.warn(market.where("bundles.max_tasks"), "is ignored by grab, under which a driver takes one task.")

    def base_pay(self, market: Market) -> Floats:
        """A driver takes one task, so the minimum for a bundle is one for each task."""
        return np.maximum(super().base_pay(market), market.pay.minimum.per_bundle if market.pay.minimum else 0.0)

    def solve(self, market: Market, run: Run) -> Allocation:
        from crowdspec.mechanisms.tariff.grabbing import Grabbing

        if self.case == "random":
            return Grabbing(self._terms(market)).in_random_order(run)
        # Where nothing is drawn, every simulated day has the same worst case.
        inputs = (
            self,
            market.tasks,
            market.drivers,
            market.trips,
            market.depots,
            market.travel,
            market.acceptance,
            market.shading,
        )
        allocation: Allocation = run.recall("grab", inputs) or Grabbing(self._terms(market)).worst_case(run)
        if market.acceptance.certain and allocation.status == "optimal":
            run.remember("grab", inputs, allocation)
        return allocation

    def model(self, market: Market, run: Run) -> linopy.Model:
        from crowdspec.mechanisms.tariff.grabbing import Grabbing

        if self.case == "random":
            raise InputError.at(
                market.where("mechanism.case"),
                'a random order solves no model, so there is none to export. Use "worst".',
            )
        return Grabbing(self._terms(market)).model(run)

    def claims(self, market: Market, run: Run) -> list[Claim]:
        budget = budget_claim(market, "no task's pay is above its fare")
        base_pay = self.base_pay(market)
        if len(dear := np.flatnonzero(np.isfinite(base_pay) & (base_pay > market.tasks.fare))):
            budget = Claim("budget_balanced", False, f"the pay for task {market.tasks.ids[dear[0]]} is above its fare")
        if market.pay.minimum and market.pay.minimum.follows_route:
            budget = Claim("budget_balanced", False, "a distant driver's minimum pay may be above the fare")
        return [
            Claim("truthful", False, "drivers state nothing, and act on their own costs"),
            Claim("individually_rational", True, "a driver takes a task only for at least its reservation pay"),
            budget,
            Claim("nonnegative_pay", True, "the base pay is never negative"),
        ]

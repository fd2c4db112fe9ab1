"""How grabbing ends, given each driver's reservation pay for the day."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.errors import NoSolutionError
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.mechanisms.tariff.pairings import SingleTasks
from crowdspec.mechanisms.tariff.plan import UNPRICED, UNWILLING
from crowdspec.mechanisms.tariff.terms import Terms
from crowdspec.outcome.allocation import Allocation, Objective
from crowdspec.packing.reasons import Reason
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy

PASSED_OVER = "every driver who was willing took another task"


class Grabbing:
    def __init__(self, market: Market, base_pay: Floats) -> None:
        self._market, self._terms, self._singles = market, Terms(market, base_pay), SingleTasks(market)
        self._quantiles = market.quantiles()
        self._reachable, self._willing = np.zeros((2, len(market.tasks)), bool)

    def in_random_order(self, run: Run) -> Allocation:
        """Each driver takes the open task that leaves it the most; of equals, the earliest row."""
        market = self._market
        task_of, is_open = np.full(len(market.drivers), -1), np.ones(len(market.tasks), bool)
        order = market.random("grabbing order").permutation(len(market.drivers)).tolist()

        def choices(driver: int) -> tuple[Ints, Floats]:
            bundles = self._singles.of(driver)
            rows, surplus = self._acceptable(bundles)
            return bundles.tasks.values[rows], surplus

        for driver, (tasks, surplus) in zip(order, run.map(choices, order), strict=True):
            if run.expired:
                raise self._out_of_time()
            if (left := is_open[tasks]).any():
                task_of[driver] = tasks[left][np.argmax(surplus[left] >= surplus[left].max() - TOLERANCE)]
                is_open[task_of[driver]] = False
        return self._allocation(task_of)

    def worst_case(self, run: Run) -> Allocation:
        from crowdspec.mechanisms.tariff.worst_case import worst_matching

        worst = worst_matching(self._willing_pairs(run), self._terms.margins, run)
        allocation = self._allocation(worst.task_of)
        profit = allocation.objective.value
        return dataclasses.replace(
            allocation,
            objective=Objective("profit", profit, profit - worst.slack),
            status="feasible" if worst.slack else "optimal",
        )

    def model(self, run: Run) -> linopy.Model:
        from crowdspec.mechanisms.tariff.worst_case import worst_case_model

        willing = self._willing_pairs(run)
        if not willing.nnz:
            raise NoSolutionError(
                f"{self._market.label}: no driver is willing to take any task, so the model is empty. Raise the pay."
            )
        return worst_case_model(willing, self._terms.margins, np.zeros(willing.shape[0], bool))

    def _acceptable(self, bundles: Bundles) -> tuple[Ints, Floats]:
        """The rows that their driver would take today, and what each would leave it."""
        tasks = bundles.tasks.values
        reservation = self._market.reservation_pay(bundles).quantile(self._quantiles[bundles.driver])
        surplus = self._terms.base_pay[tasks] - reservation
        rows = np.flatnonzero((surplus >= -TOLERANCE) & ~self._terms.unpriced[tasks])
        self._reachable[tasks] = True
        self._willing[tasks[rows]] = True
        return rows, surplus[rows]

    def _willing_pairs(self, run: Run) -> sparse.csr_array:
        pairings = self._singles.pairings(self._acceptable, run)
        if not pairings.complete:
            raise self._out_of_time()
        pairings.scores.data[:] = 1.0
        return pairings.scores

    def _out_of_time(self) -> NoSolutionError:
        return NoSolutionError(
            f"{self._market.label}: time ran out before every driver had chosen. Raise solver.time_limit."
        )

    def _allocation(self, task_of: Ints) -> Allocation:
        terms, bundles = self._terms, self._singles.chosen(task_of)
        pay, nothing = terms.base_pay[bundles.tasks.values], np.zeros(len(bundles))
        reasons = np.full(len(self._willing), Reason.UNREACHABLE.value, object)
        for tasks, reason in ((self._reachable, UNWILLING), (self._willing, PASSED_OVER), (terms.unpriced, UNPRICED)):
            reasons[tasks] = reason
        return Allocation(
            bundles,
            pay,
            Objective("profit", terms.profit_without_crowd + math.fsum(terms.margins[bundles.tasks.values])),
            columns={"base_pay": pay, "bonus": nothing, "cancellation_loss": nothing},
            reasons=reasons,
        )

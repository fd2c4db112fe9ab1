"""How grabbing ends, given each driver's reservation pay for the day."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from crowdspec.mechanisms.tariff.pairings import PAIRINGS, Pairings, list_pairings
from crowdspec.mechanisms.tariff.settlement import UNPRICED, UNWILLING
from crowdspec.mechanisms.tariff.valuation import Terms
from crowdspec.mechanisms.tariff.worst_case import least_conceivable, worst_case_model, worst_matching
from crowdspec.plugin import (
    Allocation,
    Bundles,
    Floats,
    InputError,
    Ints,
    Market,
    NoSolutionError,
    Objective,
    Reason,
    Run,
)

if TYPE_CHECKING:
    import linopy

PASSED_OVER = "every driver who was willing took another task"
_BATCHES_IN_LIMIT = 5
"""A random order needs only some drivers' pairings at a time, and holds this many times fewer than it may."""


class Grabbing:
    def __init__(self, terms: Terms) -> None:
        self._market, self._terms = terms.market, terms
        self._quantiles = terms.market.quantiles()
        self._reachable, self._willing = np.zeros((2, len(terms.market.tasks)), bool)

    def in_random_order(self, run: Run) -> Allocation:
        """Each driver takes the open task that leaves it the most; of equals, the earliest row."""
        market, taken = self._market, [Bundles.empty()]
        order, is_open = market.random("grabbing order").permutation(len(market.drivers)), np.ones_like(self._willing)
        batch = max(1, PAIRINGS // (_BATCHES_IN_LIMIT * max(1, len(is_open))))
        for first in range(0, len(order), batch):
            drivers, task_of = order[first : first + batch], np.full(len(order), -1)
            pairings = self._willing_pairs(run, drivers)
            assert pairings is not None
            for driver in drivers.tolist():
                tasks, surplus = pairings.of(driver)
                if (left := is_open[tasks]).any():
                    task_of[driver] = tasks[left][np.argmax(surplus[left] >= surplus[left].max() - Market.TOLERANCE)]
                    is_open[task_of[driver]] = False
            taken.append(pairings.bundles(task_of))
        bundles = Bundles.concatenate(taken)
        return self._allocation(bundles.take(np.argsort(bundles.driver)))

    def worst_case(self, run: Run) -> Allocation:
        terms = self._terms
        if pairings := self._willing_pairs(run):
            worst = worst_matching(_pattern(pairings), terms.margins, run)
            allocation = self._allocation(pairings.bundles(worst.task_of))
            bound, proved = allocation.objective.value - worst.slack, not worst.slack
        else:
            run.warn("mechanism.case", f"with over {PAIRINGS:,} willing pairs, the worst case is only bounded.")
            allocation, proved = self.in_random_order(run), False
            least = least_conceivable(terms.margins[self._willing], len(self._market.drivers))
            bound = terms.profit_without_crowd + least
        objective = Objective("profit", allocation.objective.value, bound)
        return dataclasses.replace(allocation, objective=objective, status="optimal" if proved else "feasible")

    def model(self, run: Run) -> linopy.Model:
        market = self._market
        if not (pairings := self._willing_pairs(run)):
            raise InputError.at(
                market.where("bundles"),
                f"over {PAIRINGS:,} willing pairs are too many to export. Lower bundles.max_detour_time.",
            )
        if not pairings.scores.nnz:
            raise NoSolutionError(
                f"{market.label}: no driver is willing to take any task, so the model is empty. Raise the pay."
            )
        return worst_case_model(_pattern(pairings), self._terms.margins, np.zeros(len(market.drivers), bool))

    def _acceptable(self, bundles: Bundles) -> tuple[Ints, Floats]:
        """The rows that their driver would take today, and what each would leave it."""
        tasks = bundles.tasks.values
        drawn = self._market.reservation_pay(bundles).quantile(self._quantiles[bundles.driver])
        surplus = self._terms.tariff(bundles) - self._market.asked(bundles, drawn)
        rows = np.flatnonzero((surplus >= -Market.TOLERANCE) & ~self._terms.unpriced[tasks])
        self._reachable[tasks] = True
        self._willing[tasks[rows]] = True
        return rows, surplus[rows]

    def _willing_pairs(self, run: Run, drivers: Ints | None = None) -> Pairings | None:
        pairings = list_pairings(self._market, self._acceptable, run, drivers)
        if pairings and not pairings.complete:
            raise NoSolutionError(
                f"{self._market.label}: time ran out before every driver had chosen. Raise solver.time_limit."
            )
        return pairings

    def _allocation(self, bundles: Bundles) -> Allocation:
        terms = self._terms
        pay, nothing = terms.tariff(bundles), np.zeros(len(bundles))
        reasons = np.full(len(self._willing), Reason.UNREACHABLE.value, object)
        for tasks, reason in ((self._reachable, UNWILLING), (self._willing, PASSED_OVER), (terms.unpriced, UNPRICED)):
            reasons[tasks] = reason
        return Allocation(
            bundles,
            pay,
            Objective("profit", terms.profit_without_crowd + math.fsum(self._market.fees(bundles) - pay)),
            columns={"base_pay": pay, "bonus": nothing, "cancellation_loss": nothing},
            reasons=reasons,
        )


def _pattern(pairings: Pairings) -> sparse.csr_array:
    """The pairings, with each score overwritten by 1."""
    pairings.scores.data[:] = 1.0
    return pairings.scores

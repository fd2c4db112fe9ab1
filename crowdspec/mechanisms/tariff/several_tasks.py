"""The best plan where a driver may carry several tasks: models M2, M3 and M6.

A bundle's score hardly depends on its driver, so plans that carry all of the best tasks usually abound, and one of
them is optimal on sight. Only if samples turn up none is every bundle listed.
"""

import math

import numpy as np

from crowdspec.market.bundles import Bundles
from crowdspec.mechanisms.tariff.catalogue import whole_catalogue
from crowdspec.mechanisms.tariff.fleet import check_every_task_is_wanted
from crowdspec.mechanisms.tariff.one_task import plan_one_task
from crowdspec.mechanisms.tariff.plan import Goal, Plan, ceiling_prices
from crowdspec.mechanisms.tariff.proving import best_on_menu
from crowdspec.mechanisms.tariff.sampling import Sampler, sample_size
from crowdspec.mechanisms.tariff.terms import Terms
from crowdspec.routing.problem import TooManyBundlesError
from crowdspec.run import Run

# Sampling goes on while each round closes this share of the gap: at first, and once listing has proved impossible.
_BRISK, _SLOW = 0.5, 0.02


def plan_several_tasks(terms: Terms, run: Run) -> Plan:
    return _Search(terms, run).plan()


class _Search:
    def __init__(self, terms: Terms, run: Run) -> None:
        market = terms.market
        self._terms, self._run, self._goal = terms, run, Goal(terms, run.solver.gap)
        self._widest = int(terms.places.max())
        alone = plan_one_task(terms, run.portion(0.5))
        self._best, self._findings = alone.bundles, alone.findings
        # Without the triangle inequality, a task that no driver can carry alone may still be carried in company.
        self._out_of_reach = ~self._findings.reachable & (market.travel.metric and self._findings.complete)
        self._prices, self._bound = ceiling_prices(terms, np.where(self._out_of_reach, 0.0, terms.margins))
        self._sampler = Sampler(terms, self._prices, self._findings)

    def plan(self) -> Plan:
        for width in sorted({2, self._widest}):
            if len(self._terms.market.tasks) > 2 * sample_size(width):
                self._sample(width, _BRISK, self._run.portion(0.5))
        try:
            if self._is_done():
                self._findings.assume_the_best(~self._out_of_reach & ~self._terms.unpriced)
            else:
                self._prove()
        except TooManyBundlesError as error:
            self._give_up_proving(error)
        return self._goal.plan(self._best, self._bound, self._findings)

    def _score(self, bundles: Bundles) -> float:
        return math.fsum(self._terms.score(bundles))

    def _is_done(self) -> bool:
        return self._goal.is_met(self._score(self._best), self._bound)

    def _sample(self, width: int, pace: float, run: Run) -> None:
        while not self._is_done() and not run.expired:
            gap = self._bound - self._score(self._best)
            run.progress(f"Sampling bundles: gap {gap:.4g}")
            self._best = self._sampler.improved(self._best, width, self._goal.target(self._bound), run)
            if self._bound - self._score(self._best) > (1 - pace) * gap:
                return

    def _prove(self) -> None:
        catalogue = whole_catalogue(self._terms, self._best, self._widest, self._findings, self._run)
        self._findings.complete = catalogue.complete
        if self._terms.fleet:
            check_every_task_is_wanted(self._terms, self._findings)
        rows, bound = best_on_menu(catalogue.menu, np.arange(len(self._best)), self._prices, self._goal, self._run)
        self._best = catalogue.bundles(rows)
        if catalogue.complete:
            self._bound = min(self._bound, bound)

    def _give_up_proving(self, error: TooManyBundlesError) -> None:
        self._sample(self._widest, _SLOW, self._run)
        if not self._is_done():
            self._findings.exhaustive = False
            [problem] = error.problems
            self._run.warn(problem.where, f"{problem.message} This plan is the best of a sample, and is not proved.")

"""The best plan where every driver carries at most one task: models M1, M4 and M5, which are matchings."""

import math

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.market.bundles import Bundles
from crowdspec.mechanisms.tariff.matching import best_matching
from crowdspec.mechanisms.tariff.pairings import SingleTasks
from crowdspec.mechanisms.tariff.plan import Findings, Goal, Plan, ceiling_prices
from crowdspec.mechanisms.tariff.terms import Terms
from crowdspec.run import Run


def plan_one_task(terms: Terms, run: Run) -> Plan:
    findings, singles = Findings(terms), SingleTasks(terms.market)
    enough = len(terms.market.drivers)

    def scorer(bundles: Bundles) -> tuple[Ints, Floats]:
        score = terms.score(bundles)
        findings.note(bundles, score)
        rows = np.flatnonzero(score > 0)
        if len(rows) > enough:  # the other drivers cannot take all of this one's best
            rows = rows[_is_among_best(score[rows], enough)]
        return rows, score[rows]

    pairings = singles.pairings(scorer, run)
    findings.complete = pairings.complete
    matching = best_matching(pairings.scores, run)
    bundles = singles.chosen(matching.task_of)
    bound = math.fsum(terms.score(bundles)) + matching.slack if pairings.complete else math.inf
    return Goal(terms, 0.0).plan(bundles, min(bound, ceiling_prices(terms, terms.margins)[1]), findings)


def _is_among_best(score: Floats, count: int) -> Bools:
    """Of equals, the earlier."""
    least = np.partition(score, -count)[-count]
    best = score > least
    best[np.flatnonzero(score == least)[: count - best.sum()]] = True
    return best

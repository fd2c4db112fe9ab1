"""What a search hands back, and what it learned of each task on the way."""

import math
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Texts
from crowdspec.market.bundles import Bundles
from crowdspec.mechanisms.tariff.terms import Terms
from crowdspec.optimise.program import is_closed
from crowdspec.packing.reasons import reasons_for

UNWILLING = "no driver is willing to take it for the pay"
UNPRICED = "it has no direct trip to be paid by"
UNSEARCHED = "there were too many bundles to try them all"


class Findings:
    """For each task, how far it got. Flags are only ever set, so threads may share them."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self.reachable, self.willing, self.worthwhile = np.zeros((3, len(terms.market.tasks)), bool)
        self.complete = True
        """False if time ran out before every bundle was seen."""
        self.exhaustive = True
        """False if there were too many bundles to see."""

    def note(self, bundles: Bundles, score: Floats) -> None:
        open_entries = np.flatnonzero(~self.worthwhile[bundles.tasks.values])
        tasks = bundles.tasks.values[open_entries]
        scores = score[np.searchsorted(bundles.tasks.starts, open_entries, side="right") - 1]
        self.reachable[tasks] = True
        self.willing[tasks[scores > -np.inf]] = True
        self.worthwhile[tasks[scores > 0]] = True

    def assume_the_best(self, tasks: Bools) -> None:
        """For tasks whose bundles were never all seen, since the drivers had better ones to fill their places."""
        for flags in (self.reachable, self.willing, self.worthwhile):
            flags |= tasks

    def reasons(self) -> Texts:
        worthwhile = self.worthwhile & (self._terms.margins > 0)
        reasons = reasons_for(self._terms.market, self.reachable, worthwhile, complete=self.complete)
        if not self.exhaustive:
            reasons[self.reachable & ~worthwhile & (self._terms.margins > 0)] = UNSEARCHED
        elif self.complete:
            reasons[self.reachable & ~self.willing] = UNWILLING
        reasons[self._terms.unpriced] = UNPRICED
        return reasons


@dataclass(frozen=True, eq=False)
class Plan:
    bundles: Bundles
    score: float
    bound: float
    """No plan scores more."""
    proved: bool
    findings: Findings
    pay: Floats | None = None
    """Where it is not the quoted pay."""


def ceiling_prices(terms: Terms, margins: Floats) -> tuple[Floats, float]:
    """Prices of tasks and then drivers that no bundle's score exceeds, and their sum, which bounds every plan.

    The drivers have only so many places, so at best they carry the tasks with the greatest margins.
    """
    places = terms.places
    # Each task of a bundle bears at least this much of its driver's -1.
    levy = 1 / places.max(initial=1.0) if terms.fleet else 0.0
    margins = np.maximum(margins - levy, 0.0)
    room = int(places.sum())
    first_left_out = np.sort(margins)[::-1][room] if room < len(margins) else 0.0
    prices = np.concatenate([np.maximum(margins - first_left_out, 0.0), places * first_left_out])
    return prices, math.fsum(prices)


@dataclass(frozen=True)
class Goal:
    """When a search may stop."""

    terms: Terms
    gap: float

    def tightened(self, bound: float) -> float:
        """A fleet's scores are whole numbers, so its bound rounds down."""
        return float(math.floor(bound + 1e-4)) if self.terms.fleet and math.isfinite(bound) else bound

    def target(self, bound: float) -> float:
        """The score that is good enough under this bound. The gap is a share of the profit, or of the fleet."""
        terms, bound = self.terms, self.tightened(bound)
        if terms.fleet:
            drivers, fewest = len(terms.market.drivers), terms.task_score * len(terms.market.tasks) - bound
            if fewest > drivers:  # all that is left to learn is how many tasks can be served
                return terms.task_score * ((bound + drivers) // terms.task_score) - drivers - 0.5
            # No gap excuses leaving a task unserved.
            return bound - max(0.0, min(self.gap * fewest, drivers - fewest)) - 0.5
        return bound - max(5e-7 + 5e-14 * abs(bound), self.gap * abs(terms.profit_without_crowd + bound))

    def is_met(self, score: float, bound: float) -> bool:
        return score >= self.target(bound)

    def plan(self, bundles: Bundles, bound: float, findings: Findings) -> Plan:
        score, bound = math.fsum(self.terms.score(bundles)), self.tightened(bound)
        proved = is_closed(score, bound)
        return Plan(bundles, score, score if proved else bound, proved, findings)

"""The most valuable bundle, again and again, where bundles are priced and not listed: pricing with no duals.

Each round finds every bundle above a threshold among the tasks that are left, and takes from those for as long as
nothing that it has not seen could be the winner or the runner-up.
"""

import math

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import Bundles
from crowdspec.market.side_model import ANY, OBJECTIVE, Measure
from crowdspec.packing import generation
from crowdspec.packing.budget import Budget
from crowdspec.packing.pricer import Pricer
from crowdspec.packing.scan import Scan, Taken, Turns, ranked
from crowdspec.routing.subsets import best_of_each

DESCENT = 0.7
"""Each round's threshold is this share of the best that is known to be left."""
FIRST_KEEP = 100
FIRST_LEVEL = 2
MOST_TIES = 25_000
"""Past this many equal bundles for one driver, the tie no longer goes to the first in their order."""


def priced_turns(pricer: Pricer, budget: Budget) -> tuple[Bundles, Turns]:
    """The bundles that are taken, by driver, and the turns over those rows."""
    market, valuation = pricer.valuation.market, pricer.valuation
    taken, known, ceiling = Taken(market), Bundles.empty(), np.full(len(market.drivers), np.inf)
    won, runner_up, bound, exact = [Bundles.empty()], [], math.inf, True
    floor, keep, level = TOLERANCE, 1, 0
    while True:
        spent, (limits, bans) = budget.spent, _limits(pricer, taken)
        ceiling[taken.drivers[:-1] | (limits[0] < 1)] = -np.inf
        # Once the budget is spent, a narrow beam stands in for the search, whatever the time.
        own = budget if exact else Budget(budget.run.again())
        found, above = pricer.best_left(
            np.where(ceiling > floor, floor, np.inf),
            keep,
            generation.WIDTHS[level],
            taken.tasks == 0,
            limits,
            bans,
            own,
        )
        ceiling = np.where(ceiling > floor, np.minimum(ceiling, above), ceiling)
        known = best_of_each(market, Bundles.concatenate([known, found]))
        worth = valuation.worth(known)
        if bound == math.inf:
            most = np.maximum(ceiling, 0.0)
            np.maximum.at(most, known.driver, worth)
            bound = math.fsum(most)
        order = np.flatnonzero(worth > TOLERANCE)
        scan, before = (
            Scan(market, known, order[np.argsort(ranked(worth[order]), kind="stable")], None, taken),
            len(won),
        )
        tie = TOLERANCE if keep < MOST_TIES else -TOLERANCE
        for winner in scan:
            second = scan.first(other_than=known.driver[winner])
            rival, unseen = 0.0 if second is None else worth[second], np.where(taken.drivers[:-1], -np.inf, ceiling)
            own_unseen, unseen[known.driver[winner]] = unseen[known.driver[winner]], -np.inf
            if exact and (
                max(own_unseen, unseen.max()) > max(worth[winner] - tie, TOLERANCE) or unseen.max() > rival + TOLERANCE
            ):
                break
            won.append(known.take(np.array([winner])))
            runner_up.append(rival)
        left = order[scan.fits(order)]
        known, best = known.take(left), np.zeros(len(ceiling) + 1)
        np.maximum.at(best, known.driver, worth[left])
        unseen = np.where(taken.drivers[:-1], -np.inf, ceiling).max(initial=-np.inf)
        if not len(known) and (unseen <= TOLERANCE or (not exact and len(won) == before and floor <= TOLERANCE)):
            bundles = Bundles.concatenate(won)
            rows = np.argsort(bundles.driver, kind="stable")
            return bundles.take(rows), Turns(np.arange(len(rows)), np.array(runner_up)[rows], bound, exact)
        if len(won) > before or not level:
            keep, level = FIRST_KEEP, FIRST_LEVEL
        elif unseen > floor:
            exact &= generation.GROWTH * (budget.spent - spent) < budget.left and (
                generation.WIDTHS[level] > 0 or keep < MOST_TIES
            )
            keep, level = min(4 * keep, MOST_TIES), min(level + 1, len(generation.WIDTHS) - 1)
        exact &= not budget.is_over
        second_best = np.sort(best)[-2]
        floor = max(
            TOLERANCE, DESCENT * (second_best or (floor if floor > 0.01 * max(best.max(), *runner_up[:1], 0) else 0.0))
        )
        if not exact:
            floor, keep, level, ceiling = TOLERANCE, 5, 0, np.full(len(ceiling), np.inf)


def _limits(pricer: Pricer, taken: Taken) -> tuple[Floats, Floats]:
    """The most tasks, detour time and detour distance that the constraints still allow each driver; and for each row,
    a price that puts any task which no longer fits it out of the question."""
    market, room = pricer.valuation.market, np.maximum(taken.room, 0.0) + TOLERANCE
    terms, limits = (
        market.sides.terms.take(market.sides.terms.row != OBJECTIVE),
        np.full((3, len(market.drivers) + 1), np.inf),
    )
    # Each row comes from a constraint, and so has one measure.
    whole = terms.take((terms.task == ANY) & (terms.coefficient > 0))
    most = room[whole.row] / whole.coefficient
    most = np.where(whole.measure == Measure.WORKS, np.where(most >= 1, np.inf, 0.0), most)
    np.minimum.at(limits, (np.maximum(whole.measure - Measure.TASKS, 0), whole.driver), most)
    single, least = terms.take(terms.task != ANY), np.full(len(room), np.inf)
    np.minimum.at(least, single.row, single.coefficient)
    bans = np.where(least > room, (1 + market.tasks.outsource_cost.sum()) / least, 0.0)
    return np.minimum(limits[:, :-1], limits[:, -1:]), bans

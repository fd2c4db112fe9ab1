"""Pricing as a source of columns: from a master's duals to new columns, and to a bound on all the others."""

from dataclasses import dataclass, replace

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ragged
from crowdspec.market.bundles import Bundles
from crowdspec.market.linear import Envelope, Linear
from crowdspec.market.side_model import Measure
from crowdspec.packing.budget import Budget
from crowdspec.packing.master import DUAL_NOISE, Duals
from crowdspec.packing.pool import Pool
from crowdspec.packing.valuation import Valuation
from crowdspec.routing.pieces import Pieces
from crowdspec.routing.pricing import Pricing, Query
from crowdspec.routing.rerouting import rerouted
from crowdspec.routing.router import Router
from crowdspec.routing.subsets import added_value, best_of_each, rows_among
from crowdspec.run import Run

STEPS_A_SEARCH = 20_000
STEPS_A_BUNDLE = 300
"""What Python adds to each search, and to each bundle that it finds."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """What one pass of pricing has shown."""

    duals: Duals
    ceiling: Floats
    """For each driver, no column that is not in the pool has a greater reduced value."""


class Pricer:
    def __init__(self, valuation: Valuation, envelope: Envelope, router: Router, run: Run, *, serve_all: bool) -> None:
        self.valuation, self._market = valuation, valuation.market
        self._takes_parts = not serve_all and self._market.sides.allows_parts
        # A route's delay and its minimum pay follow neither its driver's cost nor the envelope's index.
        is_additive = not self._market.has_route_charges
        self._envelope = envelope if self._takes_parts and is_additive else replace(envelope, index=None)
        self._plain = Pieces.of(self._market, self._envelope)
        self.pricing = Pricing(router, self._plain, valuation.allowed, run)
        self._checks_routes = not (is_additive and valuation.follows_cost and self._any_route_is_safe())

    def columns(self, bundles: Bundles) -> Pool:
        """Those of the bundles that may be chosen."""
        bundles, value, pay = self.valuation.columns(bundles)
        rows = np.flatnonzero(value > (0.0 if self._takes_parts else -np.inf))
        bundles, value, pay = bundles.take(rows), value[rows], None if pay is None else pay[rows]
        named = bundles.replace(driver=np.full(len(bundles), -1)) if self.valuation.anonymous else bundles
        return replace(Pool.in_market(self._market, named, value, pay), parts=((bundles, value, pay),))

    def search(
        self, duals: Duals, floor: Floats, keep: int, width: int, budget: Budget, *, threads: bool
    ) -> tuple[Pool, Floats]:
        """Columns whose reduced value is above their driver's `floor`, and for each driver a ceiling on the rest."""
        tasks, (pieces, is_valid) = len(self._market.tasks), self._pieces(duals.side, duals.weight)
        cuts = duals.cuts.by_row(len(duals.price), np.maximum(duals.cut_price, 0.0))
        query = Query(pieces.at_prices(duals.price[:tasks]), floor + duals.price[tasks:], keep, width, cuts)
        bundles, ceiling = self._search(query, budget, threads=threads)
        if self._takes_parts and len(bundles):
            is_beaten = added_value(bundles, self.valuation.worth(bundles)) < 0
            bundles = bundles.take(np.bincount(bundles.tasks.owners, is_beaten, len(bundles)) == 0)
        above = np.where(np.isinf(floor) | (ceiling <= query.floor), floor, ceiling - duals.price[tasks:])
        return self.columns(bundles), above if is_valid else np.full(len(floor), np.inf)

    def best_left(
        self, floor: Floats, keep: int, width: int, available: Bools, limits: Floats, bans: Floats, budget: Budget
    ) -> tuple[Bundles, Floats]:
        """As `search`, among some of the tasks and within the `limits` of a `Query`. Only side rows have prices."""
        pieces = replace(self._pieces(bans, 1.0)[0], index=None)
        return self._search(Query(pieces, floor, keep, width, None, available, limits), budget, threads=True)

    def _search(self, query: Query, budget: Budget, *, threads: bool) -> tuple[Bundles, Floats]:
        found = self.pricing.search(query, budget.run, threads=threads)
        budget.spend(found.steps * (1 + len(query.pieces) // 4) + STEPS_A_SEARCH * np.isfinite(query.floor).sum())
        budget.spend(STEPS_A_BUNDLE * len(found.bundles))
        if not self._checks_routes:
            return best_of_each(self._market, found.bundles), found.ceiling
        bundles = self.own_routes(best_of_each(self._market, found.bundles), budget)
        # A route that time cut short of being checked may not be its driver's own.
        return (Bundles.empty(), np.full(len(query.floor), np.inf)) if budget.run.expired else (bundles, found.ceiling)

    def in_order(self, bundles: Bundles, budget: Budget) -> Bundles:
        """Bundles that a mechanism found, as the search would give them."""
        tasks = bundles.tasks
        rising = Ragged(tasks.starts, tasks.values[np.lexsort((tasks.values, tasks.owners))].astype(np.int32))
        return (
            self.own_routes(bundles.replace(tasks=rising), budget)
            if self._checks_routes
            else bundles.replace(tasks=rising)
        )

    def own_routes(self, bundles: Bundles, budget: Budget) -> Bundles:
        """The same bundles in the same order."""
        routed, steps = rerouted(self.pricing.router, bundles, self.valuation.allowed, budget.run)
        budget.spend(steps + 2 * STEPS_A_SEARCH * len(routed))
        return routed.take(rows_among(bundles, routed))

    def carried_over(self, known: Certificate, duals: Duals) -> Floats:
        """Its ceilings at other duals: a column gains at most the falls in the prices of its rows and cuts."""
        old, tasks = known.duals, len(self._market.tasks)
        if old is duals:
            return known.ceiling
        if old.weight != duals.weight or not np.array_equal(old.side, duals.side) or (duals.cut_price < 0).any():
            return np.full(len(known.ceiling), np.inf)
        now = dict(zip(duals.cuts.keys.tolist(), duals.cut_price.tolist(), strict=True))
        cheaper = np.maximum(old.cut_price - [now.get(key, 0.0) for key in old.cuts.keys.tolist()], 0.0)
        fall = old.price - duals.price + old.cuts.spread(cheaper, len(old.price))
        return known.ceiling + fall[tasks:] + self.pricing.most_within_reach(fall[:tasks])

    def _pieces(self, side: Floats, weight: float) -> tuple[Pieces, bool]:
        """The envelope in the objective, less the side rows at their prices; and whether that is a true bound."""
        market = self._market
        if weight and not side.any() and market.sides.keeps_objective:
            return self._plain, True
        charges = market.sides.charges(side, weight, len(market.drivers), len(market.tasks))
        rates, weight = charges.by_driver, charges.saving
        per_task = (rates[Measure.TASKS], np.ones(len(market.tasks))), (1.0, charges.by_task)
        added = Linear(*rates[[Measure.WORKS, Measure.DETOUR_TIME, Measure.DETOUR_DISTANCE]], per_task)  # type: ignore[call-arg]
        # The envelope says nothing of how low a worth, or how high a pay, can be.
        least, envelope = self.valuation.least_pay_price, Envelope([Linear()])
        most_reward = (DUAL_NOISE - least) * weight if weight else 0.0  # `least` may be infinite
        is_valid = weight >= 0 and bool((rates[Measure.PAY] <= most_reward).all())
        if weight > 0:
            envelope, pay_price = self._envelope, np.maximum(-rates[Measure.PAY] / weight, least)
            if pay_price.any():
                envelope = replace(self.valuation.envelope(pay_price) or envelope, index=None)
            cap = envelope.cap and envelope.cap * weight
            envelope = replace(envelope, pieces=[piece * weight for piece in envelope.pieces], cap=cap)
        pairs = charges.by_pair
        return Pieces.of(market, envelope, added).with_pairs(pairs.driver, pairs.task, pairs.coefficient), is_valid

    def _any_route_is_safe(self) -> bool:
        """Whether a route that its driver likes less can never help with a side row or the objective."""
        sides, (per_minute, per_distance) = self._market.sides, self._market.acceptance.route_weights(self._market)
        if sides.rewards(Measure.DETOUR_TIME, Measure.DETOUR_DISTANCE, Measure.PAY) or sides.penalises(Measure.SAVING):
            return False
        minds_time, minds_distance = (
            (per_minute > 0).all() and not per_distance.any(),
            (per_distance > 0).all() and not per_minute.any() and self._market.travel.metric,
        )
        return bool(
            (minds_time or not sides.uses(Measure.DETOUR_TIME))
            and (minds_distance or not sides.uses(Measure.DETOUR_DISTANCE))
        )

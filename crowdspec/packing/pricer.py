"""Pricing as a source of columns: from a master's duals to new columns, and to a bound on all the others."""

from dataclasses import dataclass, replace

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ragged
from crowdspec.market.bundles import Bundles
from crowdspec.market.linear import Envelope, Linear
from crowdspec.packing.budget import Budget
from crowdspec.packing.constraints import allows_parts, priced_constraints, side_entries
from crowdspec.packing.master import Duals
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
        self._takes_parts = not serve_all and allows_parts(self._market)
        self._envelope = envelope if self._takes_parts else replace(envelope, index=None)
        self._plain = Pieces.of(self._market, self._envelope)
        self.pricing = Pricing(router, self._plain, valuation.allowed, run)
        self._checks_routes = not (valuation.follows_cost and self._any_route_is_safe())

    def columns(self, bundles: Bundles) -> Pool:
        """Those of the bundles that may be chosen."""
        bundles, value, pay = self.valuation.columns(bundles)
        rows = np.flatnonzero(value > (0.0 if self._takes_parts else -np.inf))
        bundles, value, pay = bundles.take(rows), value[rows], None if pay is None else pay[rows]
        named = bundles.replace(driver=np.full(len(bundles), -1)) if self.valuation.anonymous else bundles
        pool = Pool.of(named, value, pay, side_entries(self._market, named, pay), len(self._market.tasks))
        return replace(pool, parts=((bundles, pay),))

    def search(
        self, duals: Duals, floor: Floats, keep: int, width: int, budget: Budget, *, threads: bool
    ) -> tuple[Pool, Floats]:
        """Columns whose reduced value is above their driver's `floor`, and for each driver a ceiling on the rest."""
        tasks, (pieces, is_valid) = len(self._market.tasks), self._pieces(duals)
        cuts = duals.cuts.by_row(len(duals.price), np.maximum(duals.cut_price, 0.0))
        query = Query(pieces.at_prices(duals.price[:tasks]), floor + duals.price[tasks:], keep, width, cuts)
        bundles, ceiling = self._search(query, budget, threads=threads)
        if self._takes_parts and len(bundles):
            is_beaten = added_value(bundles, self.valuation.worth(bundles)) < 0
            bundles = bundles.take(np.bincount(bundles.tasks.owners, is_beaten, len(bundles)) == 0)
        above = np.where(np.isinf(floor) | (ceiling <= query.floor), floor, ceiling - duals.price[tasks:])
        return self.columns(bundles), above if is_valid else np.full(len(floor), np.inf)

    def best_left(
        self, floor: Floats, keep: int, width: int, available: Bools, limits: Floats, budget: Budget
    ) -> tuple[Bundles, Floats]:
        """As `search` with no duals, among some of the tasks and within the `limits` of a `Query`."""
        return self._search(
            Query(replace(self._plain, index=None), floor, keep, width, None, available, limits), budget, threads=True
        )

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

    def _pieces(self, duals: Duals) -> tuple[Pieces, bool]:
        """The envelope less the side rows' prices, and whether that is a true bound."""
        if duals.weight and not duals.side.any():
            return self._plain, True
        charged, pay_price = priced_constraints(self._market, duals.side)
        envelope = self._envelope if duals.weight else Envelope([Linear()])
        if duals.weight and (pay_price > 0).any():
            envelope = self.valuation.envelope(np.maximum(pay_price, 0.0)) or envelope
            envelope = replace(envelope, index=None)
        # Nothing bounds pay from above, so a reward for it cannot be bounded.
        return Pieces.of(self._market, envelope, charged * -1.0), not (pay_price < 0).any()

    def _any_route_is_safe(self) -> bool:
        """Whether a route that its driver likes less can never help to meet a constraint."""
        per_minute, per_distance = self._market.acceptance.route_weights(self._market)
        only = {
            "detour_time": (per_minute > 0).all() and not per_distance.any(),
            "detour_distance": (per_distance > 0).all() and not per_minute.any(),
            "pay": True,
        }
        rules = [rule for rule in self._market.constraints if rule.measure in only]
        return all(rule.at_least is None and only[rule.measure] for rule in rules)

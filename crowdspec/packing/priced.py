"""Puts a valuation to the search with pricing as its source of columns."""

import copy
import math

import numpy as np

from crowdspec.base.arrays import Floats, Texts
from crowdspec.base.errors import NoSolutionError
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.market.side_model import Measure
from crowdspec.packing.budget import Budget, Goal
from crowdspec.packing.conflicts import no_solution
from crowdspec.packing.generation import Generator
from crowdspec.packing.master import Duals, Subproblem
from crowdspec.packing.pricer import Pricer
from crowdspec.packing.reasons import Reason, reasons_for
from crowdspec.packing.search import Search
from crowdspec.packing.sides import Rows, total_value
from crowdspec.packing.valuation import Valuation
from crowdspec.routing.closure import shortest_travel
from crowdspec.routing.router import Router
from crowdspec.routing.singles import Singles
from crowdspec.run import Run
from crowdspec.travel.base import Travel

SETUP_SHARE = 0.5
FIRST_COLUMNS = 5
FIRST_WIDTH = 10


def pricer_for(valuation: Valuation, run: Run, *, serve_all: bool = False) -> Pricer | None:
    """None if time ran out before the shortest paths were known."""
    market, envelope = valuation.market, valuation.envelope(0.0)
    assert envelope is not None
    lines = [*envelope.pieces, *([envelope.cap] if envelope.cap else [])]
    rates = [market.acceptance.route_weights(market)[1], *(line.per_distance for line in lines)]
    has_price = any(map(np.any, rates)) or market.sides.uses(Measure.DETOUR_DISTANCE)
    shortest: Travel | None = market.travel
    if (market.trips.max_tasks > 1).any():
        shortest = shortest_travel(market, run.portion(SETUP_SHARE), distances=has_price)
    run.progress("Finding the tasks within each driver's reach")
    return Pricer(valuation, envelope, Router(market, shortest), run, serve_all=serve_all) if shortest else None


class PricedSearch:
    def __init__(
        self, pricer: Pricer, budget: Budget, tolerance: float, start: Bundles | None, serve_all: bool
    ) -> None:
        self._pricer, self._run, self._serve_all = pricer, budget.run, serve_all
        market, rows = pricer.valuation.market, Rows.of(pricer.valuation.market, serve_all)
        pool = pricer.columns(Bundles.empty())
        if start is not None and len(start):
            pool = pricer.columns(pricer.in_order(start, budget))
        known = len(pool)
        # The best bundles at no prices set the scale of the values.
        free = Duals(np.zeros(rows.count), np.zeros(rows.sides), Subproblem.whole(pool, rows).cuts, np.zeros(1), 0.0)
        found, ceiling = pricer.search(
            free, np.zeros(len(market.drivers)), FIRST_COLUMNS, FIRST_WIDTH, budget, threads=True
        )
        self.solver = Search(pool + found, rows, Goal(budget.run.solver.gap, tolerance), budget, Generator(pricer))
        self.solver.offer(np.arange(known))
        self.solver.offer(known + np.argsort(-found.value, kind="stable")[: np.count_nonzero(found.value > 0)])
        if not (pricer.valuation.anonymous or rows.extras):
            np.maximum.at(ceiling, found.owners(np.arange(len(found))) - rows.tasks, found.value)
            self.solver.bound = math.fsum(np.maximum(ceiling, 0.0))

    def solve(self, *, prove: bool = True, bound: float = math.inf) -> tuple[Bundles, Floats, Floats | None]:
        """The chosen bundles by their drivers' own routes, with their worth, and their pay if a constraint needs it."""
        solver, valuation = self.solver, self._pricer.valuation
        solver.bound = min(solver.bound, bound)
        solver.solve(prove=prove)
        if not math.isfinite(solver.best.value):
            raise self._no_solution()
        bundles, worth, pay = solver.chosen()
        order = np.argsort(bundles.driver, kind="stable")
        bundles, worth, pay = bundles.take(order), worth[order], None if pay is None else pay[order]
        # This is a small part of the work, and is finished whatever the time.
        routed = self._pricer.own_routes(bundles, Budget(self._run.again()))
        new_worth, new_pay = valuation.revalued(routed, pay)
        before = solver.best.value - Market.TOLERANCE * (1 + np.abs(worth).sum())
        if np.isfinite(new_worth).all() and total_value(valuation.market, routed, new_worth, new_pay) >= before:
            return routed, new_worth, new_pay
        return bundles, worth, pay

    def _no_solution(self) -> NoSolutionError:
        def is_infeasible(market: Market, _: bool) -> bool:
            valuation = copy.copy(self._pricer.valuation)
            valuation.market = market
            if (pricer := pricer_for(valuation, self._run, serve_all=self._serve_all)) is None:
                return False
            solver = PricedSearch(pricer, Budget(self._run), math.inf, None, self._serve_all).solver
            solver.solve()
            return solver.bound == -math.inf

        is_proved = self.solver.bound == -math.inf
        return no_solution(
            self._pricer.valuation.market, self._run, is_infeasible if is_proved else None, self._serve_all
        )


def unlisted_reasons(valuation: Valuation, chosen: Bundles, run: Run) -> Texts:
    """With no list of bundles, a task that is left out is judged by what it is worth alone."""
    market = valuation.market
    left = np.setdiff1d(np.arange(len(market.tasks)), chosen.tasks.values)
    singles = Singles(market, among=left)
    reachable, offered, worthwhile = np.zeros((3, len(market.tasks)), bool)
    trips = np.random.default_rng(0).permutation(len(market.trips))
    # These few passes are made whatever the time, up to a size at which they could overrun it.
    seen = trips[: max(1, 10_000_000 // max(1, len(left)))] if run.expired else trips
    for batch in np.array_split(seen, 1 + len(seen) // 64):
        if worthwhile[left].all():
            break
        parts = [Bundles.empty()]
        for trip in batch.tolist():
            alone, allowed = singles.on(trip), valuation.allowed(trip)
            reachable[alone.tasks.values] = True
            parts.append(alone if allowed is None else alone.take(allowed[alone.tasks.values]))
        alone = Bundles.concatenate(parts)
        offered[alone.tasks.values] = True
        worthwhile[alone.tasks.values[valuation.worth(alone) > 0]] = True
    reasons = reasons_for(market, reachable, worthwhile, complete=len(seen) == len(trips))
    if market.trips.max_tasks.max(initial=0) > 1 and len(seen) == len(trips):
        reasons[reachable & ~worthwhile] = Reason.NOT_ALONE.value
        if not market.travel.metric:  # by way of another stop, a task may be within reach after all
            reasons[~reachable & (market.tasks.load <= market.trips.capacity.max())] = Reason.OUT_OF_REACH_ALONE.value
    reasons[reachable & ~offered] = Reason.EXCLUDED.value
    return reasons

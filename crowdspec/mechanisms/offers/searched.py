"""The methods on a market whose offers can be searched without being listed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from crowdspec.acceptance.logit import Logit
from crowdspec.base.arrays import Bools, Texts
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.mechanisms.offers.catalogue import Catalogue, Shelf
from crowdspec.mechanisms.offers.closing import best_offers
from crowdspec.mechanisms.offers.corridor import in_corridor
from crowdspec.mechanisms.offers.depot_market import as_bundles, as_pool, pricer_for
from crowdspec.mechanisms.offers.growing import grown_bundles
from crowdspec.mechanisms.offers.pool import Pool
from crowdspec.mechanisms.offers.terms import Decision, Terms
from crowdspec.packing.reasons import reasons_for
from crowdspec.routing.singles import Singles
from crowdspec.run import Run

if TYPE_CHECKING:
    from crowdspec.mechanisms.offers.mechanism import Offers

GROWING_SHARE = 0.5
CHOOSING_SHARE = 0.98
"""Of the time left. The rest is for the routes of the chosen offers."""


def decide(options: Offers, market: Market, logit: Logit, run: Run) -> Decision:
    allowed = np.ones((len(market.trips), len(market.tasks)), bool)
    if options.method == "corridor":
        allowed[:] = [in_corridor(market, trip, options.half_angle) for trip in range(len(allowed))]
    catalogue: Catalogue
    pricer = catalogue = pricer_for(market, logit, allowed)
    considered = np.asarray(allowed.any(axis=0))
    if options.method == "sequential":
        grown = _grown(options, market, run.portion(GROWING_SHARE))
        catalogue = Shelf(pricer.fees, pricer.drivers, grown)
        considered = np.isin(np.arange(len(market.tasks)), grown.members)
    found = best_offers(catalogue, run.portion(CHOOSING_SHARE), prove=options.method in ("exact", "sequential"))
    proved = found.proved and options.sees_every_offer
    chosen = found.offers if proved or not len(found.offers) else pricer.rerouted(found.offers, run)
    offers = Terms.best(market, as_bundles(market, chosen))
    bound = found.bound if options.sees_every_offer else None
    return Decision(offers, bound, proved, _reasons(options, market, considered))


def _grown(options: Offers, market: Market, run: Run) -> Pool:
    def of_driver(driver: int) -> Pool:
        parts = [
            grown_bundles(market, int(trip), depot, options.max_detour)
            for trip in np.flatnonzero(market.trips.driver == driver)
            for depot in range(len(market.depots))
            if not run.expired
        ]
        offers = Terms.best(market, Bundles.concatenate([Bundles.empty(), *parts]))
        offers = offers.take(options.considers(market, offers))
        pool = as_pool(market, offers.bundles, offers.saving)
        return pool.take(pool.distinct())

    run.progress("Growing bundles")
    return Pool.concatenate(list(run.map(of_driver, range(len(market.drivers)))))


def _reasons(options: Offers, market: Market, considered: Bools) -> Texts:
    reachable = np.zeros(len(market.tasks), bool)
    singles = Singles(market)
    for trip in range(len(market.trips)):
        reachable[singles.on(trip).tasks.values] = True
    reasons = reasons_for(market, reachable, reachable & (market.tasks.outsource_cost > 0))
    reasons[reachable & ~considered] = options.passed_over
    if not market.travel.metric and market.trips.max_tasks.max() > 1:
        # By way of another stop, a task may be within reach after all.
        fits = market.tasks.load <= market.trips.capacity.max()
        reasons[~reachable & fits] = "no driver can reach it alone, and no chosen bundle has it"
    return reasons

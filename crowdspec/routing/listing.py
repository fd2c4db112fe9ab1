"""Every feasible bundle of every driver, each by its best route."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Bools
from crowdspec.base.limits import BUNDLES
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.routing.forecast import Forecast
from crowdspec.routing.problem import TooManyBundlesError
from crowdspec.routing.router import Router
from crowdspec.routing.short import short_bundles
from crowdspec.routing.singles import Singles
from crowdspec.routing.subsets import best_of_each
from crowdspec.run import Run

Keep = Callable[[Bundles], Bools]
Allowed = Callable[[int], Bools | None]

# Shares of the time left. The search stops at the first; until the second, the other drivers get their single tasks.
_SEARCH_SHARE = 0.6
_SINGLES_SHARE = 0.7
_SHALLOW = 3
_PROBED_TRIPS = 1000


@dataclass(frozen=True, eq=False)
class Listing:
    """What `list_bundles` found."""

    bundles: Bundles
    """By driver, then by size, then by tasks. Each bundle's tasks are in the order of their rows."""
    reachable: Bools
    """For each task, whether it is in a feasible bundle, kept or not."""
    complete: bool
    """False if time ran out. What is listed is then feasible, but there may be more bundles, and better routes."""


def list_bundles(
    market: Market, run: Run, *, keep: Keep | None = None, most: int = BUNDLES, allowed: Allowed | None = None
) -> Listing:
    """List bundles on all cores, or raise `TooManyBundlesError` past `most`.

    `keep` sees one driver's bundles at a time, in any thread, and says which to hold in memory. `allowed` says which
    tasks a trip may carry, or None for all.
    """
    if allowed is None and (short := short_bundles(market, run)) is not None:
        return _kept(market, short, keep)
    weights = market.acceptance.route_weights(market)
    inputs = (
        market.tasks,
        market.drivers,
        market.trips,
        market.depots,
        market.travel,
        market.routing,
        market.acceptance,
    )
    known: Listing | None = run.recall("bundles", inputs) if keep is None and allowed is None else None
    if known is not None and len(known.bundles) <= most:
        return known

    search, fallback = run.portion(_SEARCH_SHARE), run.portion(_SINGLES_SHARE)
    searched = (market.trips.max_tasks > 1) | (not market.routing.allows_shortcuts)
    router = None
    if searched.any() and len(market.tasks):
        from crowdspec.routing.closure import shortest_travel

        if shortest := shortest_travel(market, search):
            router = Router(market, shortest)
    singles = Singles(market)
    first_trip = np.searchsorted(market.trips.driver, np.arange(len(market.drivers) + 1))
    reachable = np.zeros(len(market.tasks), bool)

    def of_trip(trip: int) -> tuple[Bundles, bool]:
        usable = allowed(trip) if allowed else None

        def alone() -> Bundles:
            bundles = singles.on(trip)
            reachable[bundles.tasks.values] = True
            return bundles if usable is None else bundles.take(usable[bundles.tasks.values])

        if router and searched[trip] and not search.expired:
            if usable is not None:
                alone()
            if (found := router.listed(trip, usable, search)) is None:
                driver = market.drivers.ids[market.trips.driver[trip]]
                raise _refusal(market, f"driver {driver!r} alone has more routes than can be searched")
            return found if found[1] else (Bundles.concatenate([found[0], alone()]), False)
        return (Bundles.empty(), False) if fallback.expired else (alone(), not searched[trip])

    def of_driver(driver: int) -> tuple[Bundles, bool]:
        found = [of_trip(trip) for trip in range(first_trip[driver], first_trip[driver + 1])]
        bundles = found[0][0] if len(found) == 1 else Bundles.concatenate([Bundles.empty(), *(b for b, _ in found)])
        bundles = best_of_each(market, bundles, weights)
        reachable[bundles.tasks.values] = True
        return bundles.take(keep(bundles)) if keep and len(bundles) else bundles, all(done for _, done in found)

    drivers = len(market.drivers) if len(market.tasks) else 0
    order = np.random.default_rng(0).permutation(drivers)
    if router and np.isinf(run.remaining) and len(deep := np.flatnonzero(market.trips.max_tasks > _SHALLOW)):
        # Routes multiply so fast with the tasks in reach that this driver is the likeliest to have too many.
        probed = deep[:: 1 + len(deep) // _PROBED_TRIPS].tolist()
        first = market.trips.driver[max(probed, key=lambda trip: len(singles.on(trip)))]
        order = np.append(first, order[order != first])
    parts, count, complete, forecast = {-1: Bundles.empty()}, 0, True, Forecast(drivers, most)
    for seen, (bundles, done) in enumerate(search.map(of_driver, map(int, order)), 1):
        if len(bundles):
            parts[order[seen - 1]] = bundles
        count, complete = count + len(bundles), complete and done
        run.progress(f"Listing bundles: {seen:,} of {drivers:,} drivers, {count:,} so far")
        forecast.add(len(bundles), at_random=seen > 1)
        if forecast.is_over:
            total = f"over {most:,} bundles" if count > most else f"{count:,}, so all would have over {most:,}"
            raise _refusal(market, f"{seen:,} of the {drivers:,} drivers have {total}, the limit")
        if fallback.remaining == 0 and seen < drivers:
            complete = False
            break
    listing = Listing(Bundles.concatenate([parts[driver] for driver in sorted(parts)]), reachable, complete)
    if keep is None and allowed is None and complete:
        run.remember("bundles", inputs, listing)
    return listing


def _kept(market: Market, bundles: Bundles, keep: Keep | None) -> Listing:
    reachable = np.bincount(bundles.tasks.values, minlength=len(market.tasks)) > 0
    if keep and len(bundles):
        of_each = np.split(np.arange(len(bundles)), np.flatnonzero(np.diff(bundles.driver)) + 1)
        bundles = bundles.take(np.concatenate([keep(bundles.take(rows)) for rows in of_each]))
    return Listing(bundles, reachable, complete=True)


def _refusal(market: Market, fault: str) -> TooManyBundlesError:
    rules, largest = market.rules, market.trips.max_tasks.max()
    remedies = []
    if largest > 1:
        remedies.append("set bundles.max_tasks" if np.isinf(largest) else f"lower bundles.max_tasks from {largest:.0f}")
    detour = rules.max_detour_time
    remedies.append(
        "set bundles.max_detour_time" if detour is None else f"lower bundles.max_detour_time from {detour:g}"
    )
    return TooManyBundlesError.at(
        market.where("bundles"), f"too many bundles: {fault}. Tighten a rule: {', or '.join(remedies)}."
    )

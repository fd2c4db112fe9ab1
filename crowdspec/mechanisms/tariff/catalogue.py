"""Every bundle worth choosing, as a menu."""

from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.mechanisms.tariff.menu import Menu
from crowdspec.mechanisms.tariff.plan import Findings
from crowdspec.mechanisms.tariff.terms import Terms
from crowdspec.mechanisms.tariff.two_tasks import TwoTasks, routed
from crowdspec.routing.closure import shortest_travel
from crowdspec.routing.listing import list_bundles
from crowdspec.routing.problem import TooManyBundlesError
from crowdspec.routing.subsets import added_value
from crowdspec.run import Run

PAIR_BUNDLES = 30_000_000
_LISTING_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Catalogue:
    market: Market
    menu: Menu
    held: Bundles
    """The first candidates of the menu. The routes of the rest, which are pairs at most, are found again if chosen."""
    complete: bool = True

    def bundles(self, rows: Ints) -> Bundles:
        parts = [self.held.take(rows[rows < len(self.held)])]
        for driver, *tasks in self.menu.uses[rows[rows >= len(self.held)]].tolist():
            carried = np.array([task for task in tasks if task < self.menu.tasks])
            parts.append(routed(self.market, driver - self.menu.tasks, carried))
        return Bundles.concatenate(parts)


def catalogue_of_bundles(terms: Terms, bundles: Bundles, *, complete: bool = True) -> Catalogue:
    menu = Menu.of(terms.market, bundles, terms.score(bundles), int(bundles.tasks.sizes.max(initial=1)))
    return Catalogue(terms.market, menu, bundles, complete)


def whole_catalogue(terms: Terms, known: Bundles, widest: int, findings: Findings, run: Run) -> Catalogue:
    """With the bundles of a `known` plan first. Raises `TooManyBundlesError`."""
    if widest <= 2:
        return _of_pairs(terms, known, findings, run.portion(_LISTING_SHARE))

    def keep(bundles: Bundles) -> Bools:
        score = terms.score(bundles)
        findings.note(bundles, score)
        kept = np.flatnonzero(score > 0)
        gaining = bundles.take(kept)
        beaten = gaining.tasks.owners[added_value(gaining, score[kept]) <= 0]
        return np.bincount(np.delete(kept, beaten), minlength=len(bundles)) > 0

    listing = list_bundles(terms.market, run, keep=keep)
    return catalogue_of_bundles(terms, Bundles.concatenate([known, listing.bundles]), complete=listing.complete)


def pair_menu(terms: Terms, bundles: Bundles, findings: Findings, width: int = 2) -> Menu:
    """Those of one driver's singles and pairs that score more than nothing, and more than either task alone."""
    score = terms.score(bundles)
    findings.note(bundles, score)
    menu = Menu.of(terms.market, bundles, score, width)
    return menu.take(np.flatnonzero(score > _best_part(menu, bundles.tasks.sizes == 1)))


def _best_part(menu: Menu, is_single: Bools) -> Floats:
    first, second = menu.uses[:, 1], menu.uses[:, 2]
    alone = np.zeros(menu.resources + 1)
    alone[first[is_single]] = np.maximum(menu.score[is_single], 0.0)
    return np.where(is_single, 0.0, np.maximum(alone[first], alone[second]))


def _of_pairs(terms: Terms, known: Bundles, findings: Findings, run: Run) -> Catalogue:
    market, drivers = terms.market, len(terms.market.drivers)
    parts, count = [Menu.of(market, known, terms.score(known), 2)], 0
    if shortest := shortest_travel(market, run):
        lister = TwoTasks(market, shortest, terms.allowance)
        for part in run.map(lambda driver: pair_menu(terms, lister.of(driver), findings), range(drivers)):
            parts.append(part)
            count += len(part)
            run.progress(f"Listing pairs: {len(parts) - 1:,} of {drivers:,} drivers, {count:,} so far")
            if count > PAIR_BUNDLES:
                raise TooManyBundlesError.at(
                    market.where("bundles"),
                    f"too many bundles: the first {len(parts) - 1:,} of {drivers:,} drivers have over "
                    f"{PAIR_BUNDLES:,}, the limit. Set or lower bundles.max_detour_time.",
                )
            if run.expired:
                break
    return Catalogue(market, Menu.concatenate(parts), known, len(parts) > drivers)

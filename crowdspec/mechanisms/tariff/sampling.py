"""Improves a plan without listing every bundle: each driver considers its own tasks and a few others."""

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.market.bundles import Bundles
from crowdspec.mechanisms.tariff.catalogue import Catalogue, catalogue_of_bundles, pair_menu
from crowdspec.mechanisms.tariff.corner import Corner
from crowdspec.mechanisms.tariff.ejection import improve
from crowdspec.mechanisms.tariff.menu import Menu
from crowdspec.mechanisms.tariff.pairings import SingleTasks
from crowdspec.mechanisms.tariff.plan import Findings
from crowdspec.mechanisms.tariff.terms import Terms
from crowdspec.mechanisms.tariff.two_tasks import TwoTasks
from crowdspec.routing.listing import list_bundles
from crowdspec.run import Run

_SAMPLES = {2: 48, 3: 16, 4: 10}
_SAMPLE_OF_LARGE_BUNDLES = 8
_PATIENCE = 5
"""Steps of local search for each task and driver."""


def sample_size(width: int) -> int:
    """How many tasks a driver considers at a time, for bundles of this size."""
    return _SAMPLES.get(width, _SAMPLE_OF_LARGE_BUNDLES)


class Sampler:
    def __init__(self, terms: Terms, prices: Floats, findings: Findings) -> None:
        self._terms, self._prices, self._findings = terms, prices, findings
        self._singles = SingleTasks(terms.market)
        self._random = terms.market.random("tariff samples")

    def improved(self, plan: Bundles, width: int, target: float, run: Run) -> Bundles:
        """A plan at least as good, from one round of samples with bundles of up to `width` tasks."""
        terms, market, allowance = self._terms, self._terms.market, self._terms.allowance
        own = dict(zip(plan.driver.tolist(), plan.tasks, strict=True))
        wanted = self._prices[: len(market.tasks)] > 0
        missing = wanted & (np.bincount(plan.tasks.values, minlength=len(wanted)) == 0)
        generators = self._random.spawn(len(market.drivers))

        def corner_of(driver: int) -> Corner:
            carried = own.get(driver, np.empty(0, np.int32))
            return Corner(market, driver, self._sample(driver, carried, wanted, missing, width, generators[driver]))

        def pairs_of(driver: int) -> Menu:
            corner = corner_of(driver)
            lister = TwoTasks(corner.market, allowance=None if allowance is None else allowance[corner.tasks])
            return pair_menu(terms, corner.widened(lister.of(0)), self._findings)

        def bundles_of(driver: int) -> Bundles:
            corner = corner_of(driver)
            listing = list_bundles(corner.with_own_places(), run.portion(quiet=True))
            bundles = corner.widened(listing.bundles)
            score = terms.score(bundles)
            self._findings.note(bundles, score)
            return bundles.take((score > 0) & listing.complete)

        listing_run = run.portion(0.7)
        drivers = (driver for driver in range(len(market.drivers)) if not listing_run.expired)
        if width == 2:
            parts = [Menu.of(market, plan, terms.score(plan), 2), *listing_run.map(pairs_of, drivers)]
            catalogue = Catalogue(market, Menu.concatenate(parts), plan)
        else:
            catalogue = catalogue_of_bundles(terms, Bundles.concatenate([plan, *listing_run.map(bundles_of, drivers)]))
        menu = catalogue.menu
        return catalogue.bundles(
            improve(menu, np.arange(len(plan)), self._prices, target, _PATIENCE * menu.resources, run)
        )

    def _sample(
        self, driver: int, carried: Ints, wanted: Bools, missing: Bools, width: int, random: np.random.Generator
    ) -> Ints:
        """Its own tasks, then some that the bound counts on and nobody carries, then any others within reach."""
        size = sample_size(width)
        carried = random.permutation(carried)[: size - 1]
        others = random.permutation(np.setdiff1d(self._singles.of(driver).tasks.values, carried, assume_unique=True))
        rank = np.where(wanted[others], 1, 2)
        rank[np.flatnonzero(missing[others])[: (size - len(carried) + 1) // 2]] = 0
        return np.sort(np.append(carried, others[np.argsort(rank, kind="stable")[: size - len(carried)]]))

"""The best plan on a menu. Each step runs only if the plan in hand falls short of the bound so far."""

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.mechanisms.tariff.bottleneck import Bottleneck
from crowdspec.mechanisms.tariff.ejection import improve
from crowdspec.mechanisms.tariff.menu import NOISE, Menu
from crowdspec.mechanisms.tariff.plan import Goal
from crowdspec.mechanisms.tariff.sifting import Sifted, sift
from crowdspec.run import Run

_SHORTLIST = 100
_LEEWAYS = (0.0, 0.03, 0.15)
"""How far a candidate may fall short of its prices in local search, as shares of the mean price."""
_PATIENCE = 30
"""Steps of local search for each task and driver."""
_SCARCE_SHARES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
_BOTTLENECK_CANDIDATES = 30_000
_LAST_CANDIDATES = 1_000_000


def best_on_menu(menu: Menu, chosen: Ints, prices: Floats, goal: Goal, run: Run) -> tuple[Ints, float]:
    """A plan at least as good as `chosen`, and a bound. `prices` are a first guess at what each resource is worth."""
    proof = _Proof(menu, chosen, prices, goal, run)
    for step in (proof.search, proof.study_bottlenecks, proof.branch_and_bound):
        if proof.is_open():
            step()
    return proof.chosen, proof.bound


class _Proof:
    def __init__(self, menu: Menu, chosen: Ints, prices: Floats, goal: Goal, run: Run) -> None:
        self._menu, self._goal, self._run, self.chosen = menu, goal, run, chosen
        self._root = sift(menu, prices, lambda bound: goal.is_met(self._score, bound), run.portion(0.8))
        self.bound = self._root.bound

    @property
    def _score(self) -> float:
        return self._menu.total(self.chosen)

    def is_open(self) -> bool:
        return not self._run.expired and not self._goal.is_met(self._score, self.bound)

    def _offer(self, plan: Ints) -> None:
        self.chosen = max(self.chosen, plan, key=self._menu.total)

    def _useful(self) -> Ints:
        """A better plan can only use candidates that fall short of their prices by less than the gap."""
        return np.flatnonzero(self._menu.reduced(self._root.prices) >= self._score - self._root.bound - NOISE)

    def search(self) -> None:
        for leeway in _LEEWAYS:
            if self.is_open():
                self._offer(self._rounded(self._menu, self._root, leeway))

    def _rounded(self, menu: Menu, sifted: Sifted, leeway: float) -> Ints:
        """Round the fractional plan down, and mend it with candidates that nearly earn their prices."""
        self._run.progress(f"Searching: gap {self.bound - self._score:.4g}")
        floor = -leeway * sifted.prices.mean() - NOISE
        rows = np.union1d(sifted.rows[sifted.shares > NOISE], menu.shortlist(sifted.prices, _SHORTLIST, floor)[0])
        start = np.searchsorted(rows, sifted.rows[sifted.shares > 0.501])
        target = self._goal.target(min(sifted.bound, self.bound))
        return rows[improve(menu.take(rows), start, sifted.prices, target, _PATIENCE * menu.resources, self._run)]

    def study_bottlenecks(self) -> None:
        """Count more and more resources as scarce: those with the fewest good uses, and those found to be in demand."""
        useful, prices = self._useful(), self._root.prices
        menu = self._menu.take(useful)
        good_uses = np.bincount(menu.uses[menu.reduced(prices) >= -NOISE].ravel(), minlength=menu.resources + 1)
        fewest_first, scarce = np.argsort(good_uses[:-1], kind="stable"), np.zeros(menu.resources, bool)
        for share in _SCARCE_SHARES:
            scarce[fewest_first[: int(share * menu.resources)]] = True
            bottleneck = Bottleneck(menu, prices, scarce)
            if len(bottleneck) > min(_BOTTLENECK_CANDIDATES, len(menu) / 2):
                return
            self._run.progress(
                f"Studying bottlenecks: {len(bottleneck):,} candidates, gap {self.bound - self._score:.4g}"
            )
            relaxed = bottleneck.solve(self._run.portion(0.5))
            self.bound = min(self.bound, max(self._score, relaxed.bound))
            if self.is_open() and len(relaxed.promising):
                rise = self._complete(useful[relaxed.promising]) - prices
                dearer = np.argsort(np.where(scarce, 0.0, -rise), kind="stable")[: menu.resources // 30 + 1]
                scarce[dearer[rise[dearer] > NOISE]] = True
            if not self.is_open():
                return

    def _complete(self, rows: Ints) -> Floats:
        """Look for a better plan among these candidates, and return the prices that they lead to."""
        part = self._menu.take(rows)
        sifted = sift(part, self._root.prices, lambda bound: bound <= self._score + NOISE, self._run)
        if sifted.bound > self._score + NOISE:
            self._offer(rows[self._rounded(part, sifted, 0.0)])
        return sifted.prices

    def branch_and_bound(self) -> None:
        from crowdspec.packing.engine import Packer
        from crowdspec.packing.problem import Packed, Packing

        useful, left_out = self._useful(), -np.inf
        if len(useful) > _LAST_CANDIDATES:
            reduced = self._menu.take(useful).reduced(self._root.prices)
            order = np.argsort(-reduced, kind="stable")
            useful, left_out = useful[order[:_LAST_CANDIDATES]], self._root.bound + reduced[order[_LAST_CANDIDATES]]
        rows = np.union1d(useful, self.chosen)
        part, gap = self._menu.take(rows), self._goal.gap and min(1.0, 1 - self._goal.target(self.bound) / self.bound)
        packer = Packer(Packing(self._goal.terms.market, part.bundles(), part.score), self._run.portion(gap=gap))
        packed = packer.attempt(start=np.searchsorted(rows, self.chosen))
        assert isinstance(packed, Packed)
        self._offer(rows[packed.chosen])
        self.bound = min(self.bound, max(packed.bound, left_out))

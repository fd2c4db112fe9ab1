"""Find the offers that are worth more than their tasks' prices, for every driver at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.mechanisms.offers import walk
from crowdspec.mechanisms.offers.catalogue import Catalogue
from crowdspec.mechanisms.offers.completion import chords, fill_table
from crowdspec.mechanisms.offers.pool import Pool
from crowdspec.mechanisms.offers.walk import Goods, Lane, Stack, Tables
from crowdspec.run import Run

STEPS_BETWEEN_PAUSES = 100_000
OPENING_STEPS = 300
STORE = 50_000


@dataclass(frozen=True, eq=False)
class Family:
    """The trips that share a depot and a class, and so their completion bounds."""

    goods: Goods
    lanes: Sequence[Lane]

    @cached_property
    def lines(self) -> tuple[Floats, Floats]:
        """Heights and slopes, in money, of chords that cover every appeal that a lane can reach."""
        best = self._fill(np.ones(1), np.zeros(len(self.goods.gain)), lambda: False)[0][0]
        most = max(float((lane.appeal + best[lane.room] - self._last_legs(lane)).max()) for lane in self.lanes)
        height, slope = chords(most)
        return height / self.goods.pay_weight, slope / self.goods.pay_weight

    def tables(self, price: Floats, run: Run) -> Tables:
        """They are unfinished, and bound nothing, if the run has expired."""
        height, slope = self.lines
        return Tables(height, slope, *self._fill(slope, price, lambda: run.expired), price)

    def ceiling(self, lane: Lane, tables: Tables) -> float:
        """No offer on this lane is worth more than its tasks' prices by more than this."""
        legs = self._last_legs(lane)
        near = np.isfinite(legs)
        along = tables.slope[:, None] * (lane.appeal - legs[near]) + tables.best[:, lane.room, near]
        return float((tables.height[:, None] + along).max(initial=-np.inf))

    def _last_legs(self, lane: Lane) -> Floats:
        return self.goods.legs[walk.APPEAL, lane.end, :-1]

    @cached_property
    def _outward_legs(self) -> Floats:
        return np.ascontiguousarray(self.goods.legs[walk.APPEAL, : len(self.goods.gain)].T)

    def _fill(self, slopes: Floats, price: Floats, give_up: Callable[[], bool]) -> tuple[Floats, Floats, Ints]:
        shape = (len(slopes), max(lane.room for lane in self.lanes) + 1, len(price))
        best, second, via = np.full(shape, -np.inf), np.full(shape, -np.inf), np.full(shape, len(price), np.int16)
        for k, slope in enumerate(slopes):
            if give_up():
                break
            prize = slope * self.goods.gain - price
            fill_table(self._outward_legs, prize, slope, self.goods.units, best[k], second[k], via[k])
        return best, second, via


@dataclass(frozen=True, eq=False)
class Pricer(Catalogue):
    """Searches all of a market's offers without listing them."""

    families: Sequence[Family]

    def opening(self, run: Run) -> Pool:
        """Each driver in turn takes a good bundle of the tasks that are left."""
        taken, pools = np.zeros(self.rows + 1, bool), []
        for jobs in self._jobs(np.zeros(self.rows), run):
            for family, lane, tables in jobs:
                if not taken[lane.row] and not run.expired:
                    stack = _start(lane._replace(barred=lane.barred | taken[: self.tasks]), self.tasks, 0.0, 1)
                    walk.walk(family.goods, lane, tables, stack, OPENING_STEPS, True)
                    pools.append(_drain(stack))
                    taken[pools[-1].members] = True
        return Pool.concatenate(pools)

    def best(self, duals: Floats, keep: int, steps: int, run: Run) -> tuple[Pool, Floats, bool]:
        def search(job: tuple[Family, Lane, Tables]) -> tuple[Pool, float, bool]:
            family, lane, tables = job
            stack = _start(lane, self.tasks, duals[lane.row], keep)
            while stack.counters[walk.DEPTH] >= 0 and stack.counters[walk.STEPS] < steps and not run.expired:
                walk.walk(family.goods, lane, tables, stack, min(steps, STEPS_BETWEEN_PAUSES), True)
            found = _drain(stack)
            if stack.counters[walk.DEPTH] >= 0:
                return found, family.ceiling(lane, tables), False
            return found, stack.surplus[: len(found)].max(initial=0.0), True

        raised, pools, exhaustive = duals.copy(), [], True
        for jobs in self._jobs(duals, run):
            for (_, lane, _), (found, most, finished) in zip(jobs, run.map(search, jobs), strict=True):
                raised[lane.row], exhaustive = max(raised[lane.row], most), exhaustive and finished
                pools.append(found)
        if len(pools) < sum(len(family.lanes) for family in self.families):
            raised[self.tasks :], exhaustive = np.inf, False
        return Pool.concatenate(pools), raised, exhaustive

    def within(self, duals: Floats, gap: float, most: int, run: Run) -> Pool | None:
        pools: list[Pool] = []
        counts: list[int] = []

        def search(job: tuple[Family, Lane, Tables]) -> Pool:
            family, lane, tables = job
            stack, parts = _start(lane, self.tasks, duals[lane.row] - gap, STORE), []
            while stack.counters[walk.DEPTH] >= 0 and sum(counts) <= most and not run.expired:
                walk.walk(family.goods, lane, tables, stack, STEPS_BETWEEN_PAUSES, False)
                parts.append(_drain(stack))
                counts.append(len(parts[-1]))
            pool = Pool.concatenate(parts)
            return pool.take(pool.distinct())

        for jobs in self._jobs(duals, run):
            pools += run.map(search, jobs)
        if sum(counts) > most or run.expired:
            return None
        pool = Pool.concatenate(pools)
        drivers = {lane.row for family in self.families for lane in family.lanes}
        return pool if len(drivers) == len(pools) else pool.take(pool.distinct())

    def rerouted(self, chosen: Pool, run: Run) -> Pool:
        """The same bundles for the same drivers, each by the best route that a short search finds."""
        barred = np.ones((self.rows, self.tasks + 1), bool)
        barred[chosen.members[:, :1], chosen.members[:, 1:]] = False
        families = []
        for family in self.families:
            lanes = [
                lane._replace(barred=lane.barred | barred[lane.row, :-1], paid_above=np.inf) for lane in family.lanes
            ]
            families.append(Family(family.goods, lanes))
        # Each task earns more than any bundle saves, so only the whole bundle can clear its driver's price.
        reward = self.fees.sum()
        duals = np.where(np.arange(self.rows) < self.tasks, -reward, 0.0)
        duals[chosen.members[:, 0]] = chosen.value + reward * (chosen.members[:, 1:] >= 0).sum(axis=1)
        found, _, _ = replace(self, families=families).best(duals, 1, STEPS_BETWEEN_PAUSES, run)
        both = Pool.concatenate([chosen, found])
        order = np.lexsort((-both.value, -(both.members >= 0).sum(axis=1)))
        return both.take(order[np.unique(both.members[order, 0], return_index=True)[1]])

    def _jobs(self, duals: Floats, run: Run) -> Iterator[list[tuple[Family, Lane, Tables]]]:
        """Lanes with their tables, a few families at a time, as tables are large. It ends early if time runs out."""
        price = duals[: self.tasks].copy()
        for start in range(0, len(self.families), 4):
            families = self.families[start : start + 4]
            tables = list(run.map(lambda family: family.tables(price, run), families))
            if run.expired:
                return
            yield [(f, lane, table) for f, table in zip(families, tables, strict=True) for lane in f.lanes]


def _start(lane: Lane, tasks: int, floor: float, slots: int) -> Stack:
    depths = lane.max_tasks + 1
    sums = np.zeros((depths, 8))
    sums[0, walk.APPEAL], sums[0, walk.ROOM] = lane.appeal, lane.room
    return Stack(
        counters=np.zeros(3, np.int64),
        floor=np.array([floor]),
        path=np.full(depths, lane.end),
        sums=sums,
        on_path=np.append(lane.barred, False),
        untried=np.full(depths, -1),
        options=np.empty((depths, tasks), np.int64),
        bound=np.empty(tasks),
        promise=np.empty((depths, tasks)),
        members=np.empty((slots, depths), np.int16),
        value=np.empty(slots),
        surplus=np.empty(slots),
    )


def _drain(stack: Stack) -> Pool:
    found = stack.counters[walk.FOUND]
    stack.counters[walk.FOUND] = 0
    width = 1 + int((stack.members[:found, 1:] >= 0).any(axis=0).sum())
    return Pool(stack.members[:found, :width].copy(), stack.value[:found].copy())

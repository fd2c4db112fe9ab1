"""An envelope as arrays, and as the search sees it on one lane."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.market.bundles import Bundles
from crowdspec.market.linear import Envelope, Linear
from crowdspec.market.market import Market
from crowdspec.routing.lane import Completion, Lane, Prizes, RowCuts

if TYPE_CHECKING:
    from scipy import sparse

NO_CUTS = RowCuts(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, np.uint8), np.empty(0))
NO_INDEX = np.empty(0)


@dataclass(frozen=True, eq=False)
class Pieces:
    """The first four are indexed by driver and then by piece. The rates are what a route loses."""

    constant: Floats
    per_minute: Floats
    per_distance: Floats
    weight: Floats
    """`[driver, piece, column]`"""
    columns: Floats
    """`[column, task]`"""
    price: Floats
    """What each task costs in every piece."""
    maximised: int
    """How many pieces the bound is the greatest of. One more may follow, as a cap."""
    index: "Pieces | None" = None
    pairs: "sparse.csr_array | None" = None
    """`[driver, task]`: what a task also gains when that driver carries it."""

    @classmethod
    def of(cls, market: Market, envelope: Envelope, added: Linear | None = None) -> "Pieces":
        """`added` is added to the envelope."""
        lines = [*envelope.pieces, *([envelope.cap] if envelope.cap else [])]
        lines = [line + added for line in lines] if added else lines
        columns = {id(column): column for line in lines for _, column in line.per_task}
        place = {key: position for position, key in enumerate(columns)}
        rates = np.zeros((3, len(market.drivers), len(lines)))
        weight = np.zeros((len(market.drivers), len(lines), len(columns)))
        for k, line in enumerate(lines):
            rates[0, :, k], rates[1, :, k], rates[2, :, k] = line.constant, -line.per_minute, -line.per_distance
            for rate, column in line.per_task:
                weight[:, k, place[id(column)]] += rate
        table = np.array([*columns.values()], float).reshape(len(columns), len(market.tasks))
        index = cls.of(market, Envelope([envelope.index])) if envelope.index else None
        return cls(
            rates[0], rates[1], rates[2], weight, table, np.zeros(len(market.tasks)), len(envelope.pieces), index
        )

    def __len__(self) -> int:
        return int(self.constant.shape[1])

    def at_prices(self, price: Floats) -> "Pieces":
        return replace(self, price=price)

    def with_pairs(self, driver: Ints, task: Ints, gain: Floats) -> "Pieces":
        from scipy import sparse

        shape = len(self.constant), len(self.price)
        return replace(self, pairs=sparse.csr_array((gain, (driver, task)), shape)) if len(gain) else self

    def kinds(self) -> Ints:
        """The same number for drivers whose pieces differ only in their constants."""
        rates = np.hstack([self.per_minute, self.per_distance, self.weight.reshape(len(self.weight), -1)]) + 0.0
        if self.pairs is not None:  # rows that differ have different sums against random numbers
            rates = np.column_stack([rates, self.pairs @ np.random.default_rng(0).random(len(self.price)) + 0.0])
        return np.unique(rates.view(f"V{8 * rates.shape[1]}").ravel(), return_inverse=True)[1]

    def task_prizes(self, driver: int, tasks: Ints) -> Floats:
        # Unlike a matrix product, this gives the same last digits on any number of cores.
        prize = np.einsum("kc,ct->kt", self.weight[driver], self.columns[:, tasks], order="C") - self.price[tasks]
        if self.pairs is not None:
            own, entries = np.zeros(len(self.price)), slice(*self.pairs.indptr[driver : driver + 2])
            own[self.pairs.indices[entries]] = self.pairs.data[entries]
            prize += own[tasks]
        return prize

    def of_singles(self, driver: int, alone: Bundles) -> Floats:
        """The bound on each of one driver's bundles of one task."""
        value = self.task_prizes(driver, alone.tasks.values) + self.constant[driver, :, None]
        value -= self.per_minute[driver, :, None] * alone.detour_time
        value -= self.per_distance[driver, :, None] * alone.detour_distance
        return np.minimum(value[: self.maximised].max(axis=0), value[self.maximised :].min(axis=0, initial=np.inf))

    def prizes(
        self,
        driver: int,
        tasks: Ints,
        lane: Lane,
        before: tuple[float, float],
        tables: Completion | None = None,
        room: int = -1,
        cuts: RowCuts | None = None,
        *,
        trims: bool = False,
    ) -> Prizes:
        """`before` is the detour, in minutes and distance, of a route that has not left the lane's start.

        With `trims`, a task may be dropped from any route without making it wait, so that the index applies.
        """
        per_minute, per_distance = self.per_minute[driver] / lane.speed, self.per_distance[driver]
        tables = tables or Completion.none()
        room = room if len(tables.units) else -1
        slack = np.zeros(len(self))
        if min(per_minute.min(), per_distance.min()) < 0:
            waiting, minutes, distance = _longest(lane)
            slack += np.maximum(-per_minute, 0.0) * (minutes if room < 0 else waiting)
            slack += np.maximum(-per_distance, 0.0) * (distance if room < 0 else 0.0)
        index = NO_INDEX
        if self.index and trims:
            rates = self.index.per_minute[driver] / lane.speed, self.index.per_distance[driver]
            index = np.concatenate([self.index.task_prizes(driver, tasks)[0], *rates])
        return Prizes(
            pieces=self.maximised,
            constant=self.constant[driver] - per_minute * lane.speed * before[0] - per_distance * before[1],
            prize=np.ascontiguousarray(self.task_prizes(driver, tasks)),
            per_minute=per_minute,
            per_distance=per_distance,
            slack=slack,
            completion=tables,
            room=room,
            trimming=index,
            cuts=cuts or NO_CUTS,
            row=np.append(tasks, len(self.price) + driver).astype(np.int64),
        )


def _longest(lane: Lane) -> tuple[float, float, float]:
    """The most that a route of the lane can wait, take in all, and drive."""
    grid, legs = np.ix_(lane.at, lane.at), 2 * lane.max_tasks + 2
    minutes, distance = (legs * table[grid].max(where=np.isfinite(table[grid]), initial=0.0) for table in lane[:2])
    waiting = max(0.0, np.maximum(lane.ready, lane.earliest).max() - lane.start)
    if lane.visits is not None:
        waiting += np.sort(lane.visits.service_time)[::-1][: lane.max_tasks].sum()
    service = np.sort(lane.service_time)[::-1][: lane.max_tasks].sum()
    allowed = max(0.0, lane.end_by - lane.start)
    return min(waiting, allowed), min(waiting + service + minutes, allowed), min(distance, max(0.0, lane.max_distance))

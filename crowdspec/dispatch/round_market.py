"""The market of one round: the open tasks, the drivers in sight, and what the day's limits still allow.

It holds nothing of a later task, not even its places, so that no decision can depend on one.
"""

from dataclasses import dataclass, replace

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.limits import TOLERANCE
from crowdspec.dispatch.board import Board
from crowdspec.dispatch.ledger import Proposal
from crowdspec.dispatch.refusals import Refused
from crowdspec.market.market import Market
from crowdspec.market.side_model import ANY, Measure, SideModel, Terms
from crowdspec.travel.base import Places, TabulatedTravel, Travel
from crowdspec.travel.coordinates import CoordinateTravel


@dataclass(frozen=True, eq=False)
class RoundMarket:
    market: Market
    tasks: Ints
    """The day's row for each of its tasks; likewise the next two."""
    drivers: Ints
    trips: Ints
    refused: Refused | None

    @classmethod
    def of(cls, board: Board, time: float, task: Ints, in_sight: Bools, *, counts_drivers: bool) -> "RoundMarket":
        """`counts_drivers` says that the mechanism names each bundle's driver."""
        day, trip = board.market, np.flatnonzero(in_sight)
        trips = board.trips_from(trip, board.after[trip], np.maximum(board.free_at[trip], time))
        driver, local = np.unique(trips.driver, return_inverse=True)
        tasks = day.tasks.take(task)
        # An anonymous crowd has no start of its own, and sets out when the task is ready.
        ready = tasks.ready if len(day.drivers) else np.maximum(tasks.ready, time)
        used = np.unique(
            np.concatenate([tasks.pickup, tasks.dropoff, trips.origin, trips.destination, day.depots.place])
        )
        used = used[used >= 0]

        def here(places: Ints) -> Ints:
            return np.where(places < 0, -1, np.searchsorted(used, places)).astype(np.int32)

        refused = _refused(board, task, driver)
        market = day.replace(
            tasks=tasks.replace(
                pickup=here(tasks.pickup),
                dropoff=here(tasks.dropoff),
                ready=ready,
                outsource_cost=tasks.outsource_cost * _share_of_fee(board, task, time),
            ),
            drivers=day.drivers.take(driver),
            trips=trips.replace(
                driver=local.astype(np.int32), origin=here(trips.origin), destination=here(trips.destination)
            ),
            depots=day.depots.replace(place=here(day.depots.place)),
            places=Places(day.places.style, day.places.values[used]),
            travel=_among(day.travel, used),
            constraints=(),
            extension=_still_allowed(board, task, driver, counts_drivers) if day.constraints else None,
            round=max(0, round(time / board.day.every)),
            draws=board.draws[driver],
            beliefs=refused,
            shading=None if day.shading is None else day.shading[driver],
        )
        return cls(market, task, driver, trip, refused)


def _share_of_fee(board: Board, task: Ints, time: float) -> Floats | float:
    if (opening := board.day.opening_share) == 1:
        return 1.0
    first, last = board.first_round[task], board.last_round[task]
    is_last = last < board.round_after(time) - TOLERANCE
    return np.where(
        is_last, 1.0, opening + (1 - opening) * np.maximum(time - first, 0) / np.maximum(last - first, TOLERANCE)
    )


@dataclass(frozen=True, eq=False)
class _Excerpt(TabulatedTravel):
    metric: bool = False


def _among(travel: Travel, places: Ints) -> Travel:
    if type(travel) is CoordinateTravel:
        return replace(travel, points=travel.points[places])
    minutes, distances = (np.array(table, float) for table in travel.table(places, places))
    return _Excerpt(minutes, distances, travel.metric)


def _rows_of(day_rows: Ints, count: int) -> Ints:
    """For each of the day's rows, the round's, or -2. `ANY` stays as it is."""
    local = np.append(np.full(count, -2), ANY)
    local[day_rows] = np.arange(len(day_rows))
    return local


def _refused(board: Board, task: Ints, driver: Ints) -> Refused | None:
    if not board.ledger.refusals:
        return None
    tasks, drivers = _rows_of(task, len(board.market.tasks)), _rows_of(driver, len(board.market.drivers))
    known = [(int(drivers[each.driver]), tasks[each.tasks], each.pay) for each in board.ledger.refusals]
    known = [each for each in known if each[0] >= 0 and each[1].min() >= 0]
    return Refused(known) if known else None


def day_sums(board: Board, carried: list[Proposal]) -> Floats:
    """Each constraint's sum over these, in which a driver counts once however often it works."""
    sides, (_, bundles, pay) = board.market.sides, board.driven(carried)
    is_first = bundles.driver < 0
    is_first[np.unique(bundles.driver, return_index=True)[1]] = True
    once = sides.rows_with(Measure.WORKS)
    firsts = sides.sums(bundles.take(is_first), pay[is_first], pay[is_first])
    return np.where(once, firsts, sides.sums(bundles, pay, pay))


def _still_allowed(board: Board, task: Ints, driver: Ints, counts_drivers: bool) -> SideModel:
    sides, market = board.market.sides, board.market
    terms = sides.terms
    if counts_drivers:
        # A driver who has already worked adds nothing to a count of drivers.
        is_general = (terms.measure == Measure.WORKS) & (terms.driver == ANY)
        general = terms.take(is_general)
        by_driver = Terms.of(general.coefficient[:, None], Measure.WORKS, general.row[:, None], driver)
        terms = Terms.concatenate([terms.take(~is_general), by_driver])
        worked = [market.trips.driver[each.legs[0].trip] for each in board.ledger.carried]
        terms = terms.take(~((terms.measure == Measure.WORKS) & np.isin(terms.driver, worked)))
    terms = terms.replace(
        task=_rows_of(task, len(market.tasks))[terms.task], driver=_rows_of(driver, len(market.drivers))[terms.driver]
    )
    left = np.maximum(sides.rows.upper - day_sums(board, board.ledger.carried), 0.0)
    return sides.replace(
        terms=terms.take((terms.task >= ANY) & (terms.driver >= ANY)), rows=sides.rows.replace(upper=left)
    )

"""One round: the mechanism solves its market, and what cannot wait becomes an offer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.errors import InputError
from crowdspec.base.limits import TOLERANCE
from crowdspec.design.allocating import allocated
from crowdspec.design.mechanism import Mechanism
from crowdspec.dispatch.board import Board, crowd_trips
from crowdspec.dispatch.ledger import AT_FIRST_STOP, Leg, Proposal
from crowdspec.dispatch.round_market import RoundMarket
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Allocation
from crowdspec.outcome.rows import as_json
from crowdspec.routing.evaluator import Timetable, drive
from crowdspec.routing.listing import list_bundles
from crowdspec.routing.subsets import best_of_each, rows_among
from crowdspec.run import Run

LADDER = "prices"
"""The column of an allocation that holds a posted bundle's price for each round."""
_OF_ONE_BATCH = ("route", LADDER, "expected_cost", "expected_saving", "courier_fee", "cancellation_loss")
"""Columns that are forecasts, which a day replaces with what happened."""


@dataclass(frozen=True, eq=False)
class Round:
    view: RoundMarket
    due: Allocation
    """The rows that cannot wait, each at this round's price."""
    proposals: list[Proposal]
    """One for each row of `due`."""
    reasons: dict[int, str]
    """For each of the day's tasks that the round saw and did not plan for, why."""
    is_quiet: bool
    """Whether it planned nothing but posted bundles whose prices have stopped rising."""


def play_round(board: Board, mechanism: Mechanism, time: float, task: Ints, in_sight: Bools, run: Run) -> Round:
    view, allocation = _solved(board, mechanism, time, task, in_sight, run)
    market, bundles = view.market, allocation.bundles
    row, routes_market, timetable = _routes(market, bundles, mechanism.kind)
    is_posted, legs = bundles.driver < 0, timetable.bundles
    is_late, is_leaving = _cannot_wait(board, view, routes_market, timetable, time)
    is_last = board.last_round[task] < board.round_after(time) - TOLERANCE
    count = np.bincount(row, minlength=len(bundles))
    # A posted bundle waits for as long as anyone who could take it can.
    is_due = (np.bincount(row, is_late, len(bundles)) == count) | (np.bincount(row, is_leaving, len(bundles)) > 0)
    is_due = (is_due | (bundles.tasks.total(is_last) > 0)) & (count > 0)

    columns = {
        name: column() if callable(column) else column for name, column in allocation.columns.items() if name != "route"
    }
    pay, is_rising = allocation.pay, np.zeros(len(bundles), bool)
    if LADDER in columns and is_posted.any():
        ladder, postings = np.asarray(columns[LADDER], float), board.ledger.postings
        step = np.array(
            [
                min(max(postings.get(each, 0) for each in task[own].tolist()), ladder.shape[1] - 1)
                for own in bundles.tasks
            ]
        )
        pay = ladder[np.arange(len(step)), step]
        is_rising, columns[LADDER] = pay < ladder[:, -1], pay[:, None]
    due, minimum, proposals = np.flatnonzero(is_due), routes_market.minimum_pay(legs), []
    for number, at in enumerate(due.tolist(), board.ledger.offers_made + 1):
        own = np.flatnonzero(row == at)
        stops = legs.stops[own[0]]
        proposals.append(
            Proposal(
                id=str(number),
                decided=time,
                stops=np.where(stops == DEPOT_STOP, stops, 2 * task[np.maximum(stops, 0) // 2] + stops % 2).tolist(),
                depot=int(legs.depot[own[0]]),
                pay=float(pay[at]),
                is_posted=bool(is_posted[at]),
                legs=[_leg(board, view, routes_market, timetable, each, minimum[each]) for each in own.tolist()],
                columns={name: as_json(column[at]) for name, column in columns.items() if name not in _OF_ONE_BATCH},
            )
        )
    left = np.setdiff1d(np.arange(len(task)), bundles.tasks.values)
    reasons = (
        {} if allocation.reasons is None else dict(zip(task[left].tolist(), allocation.reasons[left], strict=True))
    )
    is_quiet = not ((count > 0) & (~is_posted | ~is_due | is_rising)).any()
    return Round(view, _rows(allocation, due, pay, columns), proposals, reasons, is_quiet)


def _solved(
    board: Board, mechanism: Mechanism, time: float, task: Ints, in_sight: Bools, run: Run
) -> tuple[RoundMarket, Allocation]:
    """A mechanism that does not ask the acceptance model may repeat a refused offer. That driver then sits out."""
    while True:
        view = RoundMarket.of(board, time, task, in_sight, counts_drivers=mechanism.needs().drivers)
        allocation = allocated(mechanism, view.market, run).allocation
        if allocation.no_guarantee:
            run.warn(view.market.label, f"in some rounds {allocation.no_guarantee}.")
        bundles = allocation.bundles
        if view.refused is None or not len(
            again := bundles.driver[allocation.pay <= view.refused.floor(bundles) + TOLERANCE]
        ):
            return view, allocation
        in_sight = in_sight & ~np.isin(board.market.trips.driver, view.drivers[again])


def _routes(market: Market, bundles: Bundles, mechanism: str) -> tuple[Ints, Market, Timetable]:
    """Each way in which a bundle could be carried, with the bundle's row: by its own driver, or by anyone who can."""
    named, posted = np.flatnonzero(bundles.driver >= 0), np.flatnonzero(bundles.driver < 0)
    own = bundles.take(named)
    if (own.trip < 0).any():  # a plugin may name the tasks, and leave the route to the driver
        known = list_bundles(market, Run()).bundles
        own = known.take(rows_among(own, known))
    parts, rows = [own], [named]
    has_routes = len(own) == len(named) and bundles.stops.sizes[posted].all()
    if len(posted) and has_routes and len(market.drivers):
        at, trip = np.divmod(np.arange(len(posted) * len(market.trips)), len(market.trips))
        tried = drive(market, trip, bundles.stops.take(posted[at]), bundles.depot[posted[at]])
        best = best_of_each(market, tried.bundles.take(tried.feasible))
        row_of = np.zeros(len(market.tasks), np.int64)
        row_of[bundles.tasks.values] = bundles.tasks.owners
        parts, rows = [own, best], [named, row_of[best.tasks.values[best.tasks.starts[:-1]]]]
    elif len(posted) and has_routes:
        some, start = bundles.take(posted), np.full(len(posted), -np.inf)
        np.maximum.at(start, some.tasks.owners, market.tasks.ready[some.tasks.values])
        market = market.replace(trips=crowd_trips(market, some.stops, some.depot, start))
        parts, rows = [some.replace(trip=np.arange(len(posted)))], [posted]
    legs = Bundles.concatenate(parts)
    if not has_routes or not (timetable := drive(market, legs.trip, legs.stops, legs.depot)).feasible.all():
        raise InputError.at(
            market.where("mechanism.kind"),
            f"{mechanism} chose a bundle with no feasible route, so a day cannot follow its driver. Mend its plugin.",
        )
    return np.concatenate(rows), market, timetable


def _cannot_wait(board: Board, view: RoundMarket, market: Market, now: Timetable, time: float) -> tuple[Bools, Bools]:
    """For each route: whether setting out next round would collect anything later; and whether its driver is gone."""
    routes, following = now.bundles, board.round_after(time)
    postponed = market.replace(trips=market.trips.replace(start=np.maximum(market.trips.start, following)))
    later, stops = drive(postponed, routes.trip, routes.stops, routes.depot), routes.stops
    collects = (stops.values % 2 == 0) | (stops.values == DEPOT_STOP)
    # What counts is when the driver leaves a place with all that it collects there.
    ends_visit = collects & ~np.append(collects[1:] & (now.place[1:] == now.place[:-1]), False)[: len(collects)]
    is_later = np.bincount(stops.owners, ends_visit & (later.departure > now.departure + TOLERANCE), len(routes)) > 0
    is_leaving = board.gone_after[view.trips[routes.trip]] < following - TOLERANCE if len(view.trips) else is_later
    return is_later | ~later.feasible, is_leaving


def _leg(board: Board, view: RoundMarket, market: Market, timetable: Timetable, route: int, minimum: float) -> Leg:
    own = timetable.bundles.trip[route]
    trip = int(view.trips[own]) if len(view.trips) else -1
    after = int(board.after[trip]) if trip >= 0 else AT_FIRST_STOP
    return Leg(trip, after, float(market.trips.start[own]), float(timetable.end[route]), float(minimum))


def _rows(allocation: Allocation, rows: Ints, pay: Floats, columns: dict[str, Any]) -> Allocation:
    def taken(column: Any) -> Any:
        return column[rows] if isinstance(column, np.ndarray) else column and [column[row] for row in rows]

    return replace(
        allocation,
        bundles=allocation.bundles.take(rows),
        pay=pay[rows],
        accept_probability=taken(allocation.accept_probability),
        cost=taken(allocation.cost),
        columns={name: taken(column) for name, column in columns.items()},
    )

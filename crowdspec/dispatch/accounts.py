"""A day's ledger as a result of the usual shape."""

import dataclasses
import math

import numpy as np

from crowdspec.dispatch.board import Board
from crowdspec.dispatch.round_market import day_sums
from crowdspec.market.earnings import Earnings
from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Allocation, Objective
from crowdspec.outcome.summary import summarise

CANCELLED = "it was cancelled"
STILL_OPEN = "it is still open"
NOBODY_FREE = "no driver was free for it"


def day_allocation(board: Board) -> tuple[Market, Allocation]:
    """What was carried, on a market that has a trip for each bundle. Open tasks count as the courier's."""
    ledger, carried = board.ledger, sorted(board.ledger.carried, key=lambda each: (each.decided, int(each.id)))
    market, bundles, pay = board.driven(carried)
    stands = np.ones(len(market.tasks))
    stands[list(ledger.cancelled)] = 0
    tasks = market.tasks
    market = market.replace(tasks=tasks.replace(outsource_cost=tasks.outsource_cost * stands, fare=tasks.fare * stands))
    figures = summarise(market, bundles, pay, np.ones(len(pay)))
    if ledger.cancelled:
        figures["tasks_cancelled"] = len(ledger.cancelled)
    rows = board.market.sides.rows
    if (is_soft := np.isfinite(rows.penalty)).any():
        figures["penalty"] = math.fsum(rows.penalty[is_soft] * rows.missed(day_sums(board, carried))[is_soft])
    reasons = np.array([ledger.reasons.get(task, NOBODY_FREE) for task in range(len(tasks))], object)
    if board.next_round() is not None:
        reasons[board.unsettled()] = STILL_OPEN
    reasons[stands == 0] = CANCELLED
    names = dict.fromkeys(name for each in carried for name in each.columns)
    columns = {name: [each.columns.get(name) for each in carried] for name in names}
    columns["decided"] = [each.decided for each in carried]
    rounds = [dataclasses.asdict(record) for record in ledger.rounds]
    if calendar := market.calendar:
        columns["decided_clock"] = [calendar.written(each.decided) for each in carried]
        rounds = [record | {"clock": calendar.written(record["time"])} for record in rounds]
    earnings = Earnings.of(market, bundles, pay, np.ones(len(pay)))
    drivers = [
        {"driver": name, "bundles": int(count), "engaged_minutes": minutes, "pay": paid, "top_up": top_up}
        for name, count, minutes, paid, top_up in zip(
            market.drivers.ids.names(), earnings.bundles, earnings.minutes, earnings.pay, earnings.top_up, strict=False
        )
    ]
    return market, Allocation(
        bundles,
        pay,
        Objective("platform_cost", figures["platform_cost"]),
        cost=market.cost(bundles),
        columns=dict(columns),
        reasons=reasons,
        summary=figures,
        details={"rounds": rounds, "drivers": drivers},
    )

"""Lies that take two names: a pair of drivers who collude, and one driver who signs up twice."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from crowdspec.auditing.case import Case
from crowdspec.auditing.properties import Verdicts, Violation, tolerance
from crowdspec.auditing.shapes import Data
from crowdspec.base.arrays import Floats, Ints, Ragged
from crowdspec.base.errors import CrowdspecError
from crowdspec.design.bidding import collect_bids
from crowdspec.design.driver_games import BidGame, CostGame
from crowdspec.design.games import Lie, tasks_in_words
from crowdspec.market.agents import Trips
from crowdspec.market.bundles import Bids, Bundles
from crowdspec.market.columns import Ids
from crowdspec.market.earnings import Earnings
from crowdspec.market.market import Market

COLLUSION, TWO_NAMES = JOINT = ("collusion_proof", "false_name_proof")
NO_SUCH_GAME = "its agents report in a way of their own, for which the audit cannot combine two lies"
_MOST_RIVALS = 3


def can_be_tried(case: Case) -> bool:
    return isinstance(case.games[0], BidGame | CostGame)


def joint_trials(case: Case, name: str, count: int) -> Iterator[Verdicts]:
    game = case.games[0]
    if case.truthful.evidence is None or not isinstance(game, BidGame | CostGame):
        return
    with contextlib.suppress(CrowdspecError):  # too many bundles to know a driver's cost of each
        for trial in itertools.islice(_pacts(case, game) if name == COLLUSION else _splits(case, game), count):
            with contextlib.suppress(CrowdspecError):  # the lie left the market with no solution
                yield trial()


def _winners(case: Case, game: BidGame | CostGame) -> list[int]:
    assert case.truthful.allocation is not None
    bundles = case.truthful.allocation.bundles
    drivers = bundles.driver[np.argsort(-bundles.tasks.sizes, kind="stable")]
    return [driver for driver in drivers.tolist() if driver >= 0 and len(game.report(driver).truth)]


def _pacts(case: Case, game: BidGame | CostGame) -> Iterator[Callable[[], Verdicts]]:
    """A rival steps aside, and the winner asks for as much as before, or more. They share what they gain."""
    for rank, markup in itertools.product(range(_MOST_RIVALS), (1.0, 1.5)):
        for winner in _winners(case, game):
            for rival in _rivals(case, game, winner)[rank : rank + 1]:
                yield lambda winner=winner, rival=rival, markup=markup: _pact(case, game, winner, rival, markup)  # type: ignore[misc]


def _rivals(case: Case, game: BidGame | CostGame, winner: int) -> list[int]:
    """First those who bid most cheaply on the winner's tasks; and with no bids to tell, the other drivers in order."""
    if isinstance(game, CostGame):
        return [driver for driver in range(min(len(case.market.drivers), _MOST_RIVALS + 1)) if driver != winner]
    assert case.truthful.allocation is not None
    won, bundles = case.truthful.allocation.bundles, game.bids.bundles
    is_wanted = np.isin(np.arange(len(case.market.tasks)), won.take(won.driver == winner).tasks.values)
    rows = np.flatnonzero((bundles.tasks.total(is_wanted) > 0) & (bundles.driver != winner))
    rows = rows[np.argsort(game.bids.amount[rows] / bundles.tasks.sizes[rows], kind="stable")]
    return list(dict.fromkeys(bundles.driver[rows].tolist()))


def _pact(case: Case, game: BidGame | CostGame, winner: int, rival: int, markup: float) -> Verdicts:
    truth = game.report(rival).truth
    aside = Lie(rival, np.full(len(truth), np.nan) if isinstance(game, BidGame) else 100 * (truth + 1))
    after, lie = game.after(aside), Lie(winner, markup * game.report(winner).truth)
    if (lying := case.lying(after, lie).evidence) is None:
        return {}
    pair = [winner, rival]
    before, together = float(case.utility(game)[pair].sum()), float(game.utility(lying)[pair].sum())
    if together - before <= tolerance(case, lying):
        return {COLLUSION: None}
    first, second = case.market.drivers.ids.names(np.array(pair))
    story = (
        f"Driver {second} steps aside, "
        f"and driver {first} asks for {'the same' if markup == 1 else 'half as much again'}. "
        f"Honest, the two are left with {before:z.6g}. Now driver {first} {game.share(lying, winner).words}, which "
        f"leaves them {together:z.6g}: a gain of {together - before:.6g}."
    )
    return {COLLUSION: Violation(story, together - before, rewrite=lambda data: _both(data, game, aside, after, lie))}


def _both(data: Data, game: BidGame | CostGame, aside: Lie, after: BidGame | CostGame, lie: Lie) -> Data:
    return after.scenario(data | {"agents": data["agents"] | game.scenario(data, aside)["agents"]}, lie)


def _splits(case: Case, game: BidGame | CostGame) -> Iterator[Callable[[], Verdicts]]:
    if isinstance(game, BidGame):
        costs = game.bids
    else:
        with case.budget.solving(case.run) as run:
            bidding = collect_bids(case.market, run)
        costs = bidding.bids if bidding.asked is None else bidding.bids.replace(amount=bidding.asked)
    assert case.truthful.allocation is not None
    won = case.truthful.allocation.bundles
    for winner in _winners(case, game):
        tasks = won.tasks[int(np.argmax(won.driver == winner))]
        if isinstance(game, CostGame) or len(tasks) > 1:
            yield lambda winner=winner, tasks=tasks: _split(case, game, costs, winner, tasks)  # type: ignore[misc]


def _split(case: Case, game: BidGame | CostGame, costs: Bids, driver: int, tasks: Ints) -> Verdicts:
    """Under bids, each name bids on a part of the bundle that the driver won. Otherwise both names are simply there."""
    market, twin = _with_twin(case.market, driver), len(case.market.drivers)
    own = costs.take(costs.bundles.driver == driver)
    cost_of = {frozenset(each.tolist()): row for row, each in reversed(list(enumerate(own.bundles.tasks)))}
    parts = [tasks[: len(tasks) // 2], tasks[len(tasks) // 2 :]]
    if isinstance(game, BidGame):
        whole = own.amount[cost_of[frozenset(tasks.tolist())]]
        halves = Bids(
            np.array([whole * len(part) / len(tasks) for part in parts]),
            Bundles.unrouted(np.array([driver, twin], np.int32), Ragged.of(parts)),
        )
        if market.pay.minimum or market.pay.guarantee or market.service.delay_cost or market.constraints:
            return {}  # these would need each part's route
        others = game.bids.take(game.bids.bundles.driver != driver)
        market = market.replace(
            bids=Bids(np.append(others.amount, halves.amount), Bundles.concatenate([others.bundles, halves.bundles]))
        )
    with case.budget.solving(case.run) as run:
        lying = case.mechanism.solve(market, run)
    rows = np.flatnonzero(np.isin(lying.bundles.driver, [driver, twin]))
    carried = frozenset(lying.bundles.take(rows).tasks.values.tolist())
    if lying.no_guarantee or (carried and carried not in cost_of):
        return {}
    pay = float(lying.pay[rows].sum())
    top_up: Floats = (
        Earnings.of(market, lying.bundles, lying.pay, lying.accepted).top_up
        if market.pay.guarantee
        else np.zeros(twin + 1)
    )
    before, after = (
        float(case.utility(game)[driver]),
        pay + top_up[[driver, twin]].sum() - (own.amount[cost_of[carried]] if carried else 0.0),
    )
    if after - before <= tolerance(case, lying):
        return {TWO_NAMES: None}
    story = (
        f"Driver {market.drivers.ids[driver]} signs up twice. "
        f"Under one name it is left with {before:z.6g}. Under two it "
        f"carries {tasks_in_words(market.tasks.ids.names(np.array(sorted(carried), int)))} for {pay:.6g} in all, which "
        f"leaves it {after:z.6g}: a gain of {after - before:.6g}."
    )

    def rewrite(data: Data) -> Data:
        drivers = [*data["agents"]["drivers"], data["agents"]["drivers"][driver] | {"id": market.drivers.ids[twin]}]
        bids = {}
        if isinstance(game, BidGame) and market.bids is not None:
            bids = replace(game, market=market, bids=market.bids).scenario(data, None)["agents"]
        return {"agents": {"drivers": drivers} | bids}

    return {TWO_NAMES: Violation(story, float(after - before), rewrite=rewrite)}


def _with_twin(market: Market, driver: int) -> Market:
    """With one more driver, who is the same but for its name, and has the same draw."""
    rows, names = np.append(np.arange(len(market.drivers)), driver), market.drivers.ids.names()
    twin = next(name for count in itertools.count(1) if (name := names[driver] + " again" * count) not in names)
    own = market.trips.take(market.trips.driver == driver)
    return market.replace(
        drivers=market.drivers.take(rows).replace(ids=Ids.of([*names, twin])),
        trips=Trips.concatenate([market.trips, own.replace(driver=np.full(len(own), len(names), np.int32))]),
        draws=market.quantiles()[rows],
    )

"""Misreports: those known to break auctions, and those that Hypothesis makes up."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
from hypothesis import strategies as st

from crowdspec.auditing.case import Case
from crowdspec.auditing.drawing import examples_of
from crowdspec.base.arrays import Bools, Floats
from crowdspec.design.games import Game, Lie, Report

Which = Literal["won", "lost", "all", "one", "all_but_one"]
How = Literal["withhold", "scale", "shift", "margin"]

# In a large market, a sample of agents each try several lies.
_MOST_WINNERS, _MOST_LOSERS = 12, 6
# The search of a small market ends once this many lies in a row are ones already tried.
_MOST_REPEATS = 60


class Move(NamedTuple):
    which: Which
    how: How
    size: float = 0.0
    """A share of the entry (`scale`), of the agent's typical entry (`shift`), or of its truthful gain (`margin`)."""
    pick: int = 0
    """Which entry `one` means."""


Tactic = Sequence[Move]

_FOR_WINNERS: tuple[Tactic, ...] = (
    [Move("won", "withhold")],  # to win another bundle
    [Move("all", "margin", 1.1)],  # just high enough to lose now, and win later against fewer rivals
    [Move("won", "shift", 0.1)],  # pay that follows the bid
    [Move("lost", "withhold")],  # one's own losing bids may set the price
    [Move("all", "scale", 0.5)],
    [Move("one", "scale", -1.0)],
    [Move("all", "margin", 3.0)],
    [Move("all_but_one", "withhold")],
    [Move("all", "margin", 0.9)],  # as high as still wins
    [Move("all", "scale", -0.5)],
    [Move("lost", "scale", -0.25)],
    [Move("won", "shift", 0.01)],
)
_FOR_LOSERS: tuple[Tactic, ...] = (
    [Move("all", "scale", -0.5)],  # to push a rival out
    [Move("one", "scale", -1.0)],
    [Move("all_but_one", "withhold")],
    [Move("all", "shift", -0.2)],
    [Move("all", "scale", 0.5)],  # a buyer outbids by stating more
)
_SIZES = (0.1, -0.1, 0.25, -0.25, 0.5, -0.5, 1.0, -1.0, 0.02, -0.02, 0.75, -0.75, 1.5, 2.0, 5.0, -2.0)
_MOVES = st.builds(
    Move,
    st.sampled_from(get_args(Which)),
    st.sampled_from(get_args(How)),
    st.sampled_from(_SIZES),
    st.integers(0, 4095),
)
TACTICS = st.one_of(st.tuples(_MOVES), st.tuples(_MOVES, _MOVES), st.tuples(_MOVES, _MOVES, _MOVES))


def lies_on(case: Case, seed: Sequence[int], turn: int = 0) -> Iterator[tuple[Game, Lie]]:
    """Distinct lies, from the market's games in turn. Each `turn` starts with other tactics."""
    streams = [zip(itertools.repeat(game), _lies_in(case, game, seed, turn), strict=False) for game in case.games]
    streams = [streams[0], streams[0], *streams]  # the first game is the richest, and has three turns a round
    return (found for row in itertools.zip_longest(*streams) for found in row if found is not None)


def _lies_in(case: Case, game: Game, seed: Sequence[int], turn: int) -> Iterator[Lie]:
    allocation, utility = case.truthful.allocation, case.utility(game)
    assert allocation is not None
    wins = (utility != 0) | np.isin(np.arange(len(utility)), allocation.bundles.driver)
    order = np.random.default_rng(seed).permutation(len(utility))
    sample = [*order[wins[order]][:_MOST_WINNERS].tolist(), *order[~wins[order]][:_MOST_LOSERS].tolist()]
    reports = {agent: report for agent in sample if len((report := game.report(agent)).truth)}
    won = {agent: game.share(allocation, agent).entries for agent in reports}
    tried, repeats = {(agent, report.truth.tobytes()) for agent, report in reports.items()}, 0
    for agent, tactic in _plans({agent: bool(wins[agent]) for agent in reports}, seed, turn):
        stated = _stated(reports[agent], won[agent], float(np.nan_to_num(utility[agent])), tactic)
        repeats = repeats + 1 if (agent, stated.tobytes()) in tried else 0
        if repeats > _MOST_REPEATS:
            return
        if not repeats:
            tried.add((agent, stated.tobytes()))
            yield Lie(agent, stated)


def _plans(wins: dict[int, bool], seed: Sequence[int], turn: int) -> Iterator[tuple[int, Tactic]]:
    """Who lies next, and how. Winners lie twice as often as losers. One tactic in three is random."""
    drawn, taken = examples_of(TACTICS, seed), dict.fromkeys(wins, 0)
    places = {agent: place for place, agent in enumerate(wins)}
    for agent in itertools.cycle([*wins, *(agent for agent in wins if wins[agent])]):
        aimed = _FOR_WINNERS if wins[agent] else _FOR_LOSERS
        # Neighbours start at different tactics, so that a short search still tries many.
        step, taken[agent] = taken[agent] + places[agent] % 6 + turn, taken[agent] + 1
        if step % 3 == 2 or taken[agent] > 1.5 * len(aimed) + 1:
            yield agent, next(drawn)
        else:
            yield agent, [move._replace(pick=step) for move in aimed[(step - step // 3) % len(aimed)]]


def _stated(report: Report, won: Sequence[int], margin: float, tactic: Tactic) -> Floats:
    truth = report.truth
    stated, typical = truth.astype(float), float(np.abs(truth).mean()) or 1.0
    for move in tactic:
        entries = _entries(move, len(truth), won)
        change = {
            "withhold": np.full(len(truth), np.nan if report.can_withhold else 10 * typical),
            "scale": move.size * np.abs(truth),
            "shift": np.full(len(truth), move.size * typical),
            "margin": np.full(len(truth), move.size * (abs(margin) or typical)),
        }[move.how]
        stated[entries] = np.maximum(stated + change, report.least)[entries]
    return stated


def _entries(move: Move, size: int, won: Sequence[int]) -> Bools:
    """The entries of a report that a move changes. For an agent that won on none, `won` means all."""
    is_won, is_picked = np.isin(np.arange(size), won), np.arange(size) == move.pick % size
    return {
        "won": is_won | (not is_won.any()),
        "lost": ~is_won,
        "all": np.ones(size, bool),
        "one": is_picked,
        "all_but_one": ~is_picked,
    }[move.which]

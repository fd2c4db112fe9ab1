"""Improve a packing by annealing: free the rows of a few neighbouring offers, and pack them again as well as possible.

At duals that no offer exceeds, a packing is worth their sum less its loss: its offers' reduced costs, and the duals of
the rows that it leaves unused. No loss is negative, so a partial packing's is a bound for the search.
"""

from typing import NamedTuple

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.jit import kernel
from crowdspec.mechanisms.offers.pool import Members, Pool, holders_by_row

FREED = 8
STEPS = 1000
"""A turn frees about `FREED` offers, and searches for this many steps."""
HEAT = 0.5
"""At first a turn may lose about this share of an offer's median loss."""
LINKS = 32
DEEPEST = 256


class Offers(NamedTuple):
    """In order of rising loss."""

    members: Members
    size: Ints
    loss: Floats
    duals: Floats


def repacked(pool: Pool, duals: Floats, start: Pool, turns: int, random: np.random.Generator, stop: Ints) -> Pool:
    """The best packing of offers from `pool` and `start` that is met in `turns` turns from `start`."""
    pool = Pool.concatenate([start, pool])
    loss = np.maximum(0.0, -pool.reduced(duals))
    order = np.argsort(loss, kind="stable")
    pool, held = pool.take(order), np.flatnonzero(order < len(start))
    offers = Offers(pool.members, (pool.members >= 0).sum(axis=1), loss[order], duals)
    owner = np.full(len(duals) + 1, -1)
    owner[pool.members[held]] = held[:, None]
    best = owner[:-1].copy()
    heat = HEAT * np.median(loss) * np.linspace(1, 0.1, turns) * random.exponential(size=turns)
    draws = random.random((turns, 2 * LINKS))
    _anneal(offers, *holders_by_row(pool.members, len(duals)), owner[:-1], best, heat, draws, stop)
    return pool.take(np.unique(best[best >= 0]))


@kernel()
def _anneal(
    offers: Offers,
    starts: Ints,
    holders: Ints,
    owner: Ints,
    best: Ints,
    heat: Floats,
    draws: Floats,
    stop: Ints,
) -> None:
    """`owner` is the offer that holds each row, or -1. One freed offer is banned, so that each turn is a move."""
    members, size, rows = offers.members, offers.size, len(owner)
    used, opened, chosen = np.empty(rows, np.bool_), np.empty(rows, np.int64), np.empty(DEEPEST, np.int64)
    lists = np.empty(8 * len(size), np.int32)
    gained, most = 0.0, 0.0
    for turn in range(len(heat)):
        if stop[0]:
            return
        # Free the owner of a random row, then the owners of the rows of good offers that hold a freed row.
        for row in range(rows):
            used[row] = owner[row] >= 0
        count, taken, banned, before = 0, 0, -1, 0.0
        row = int(draws[turn, 0] * rows)
        for draw in range(1, draws.shape[1] - 1, 2):
            if taken >= FREED or starts[row] == starts[row + 1]:
                break
            link = holders[starts[row] + int(draws[turn, draw] ** 2 * (starts[row + 1] - starts[row]))]
            for at in range(size[link]):
                if used[members[link, at]]:
                    offer = owner[members[link, at]]
                    banned = offer if banned < 0 else banned
                    taken, before = taken + 1, before + offers.loss[offer]
                    for other in range(size[offer]):
                        used[members[offer, other]], opened[count] = False, members[offer, other]
                        count += 1
            row = opened[int(draws[turn, draw + 1] * count)] if count else row
        for row in range(rows):
            before += offers.duals[row] if owner[row] < 0 else 0.0
        found, after = _pack_again(offers, used, banned, before + heat[turn], lists, chosen)
        if found < 0:
            continue
        for at in range(count):
            owner[opened[at]] = -1
        for offer in chosen[:found]:
            for at in range(size[offer]):
                owner[members[offer, at]] = offer
        gained += before - after
        if gained > most:
            most = gained
            for row in range(rows):
                best[row] = owner[row]


@kernel(inline="always")
def _mark(offers: Offers, used: Bools, choice: int, state: bool) -> None:
    """A choice is an offer, or -1 less a row that is left unused."""
    if choice < 0:
        used[-1 - choice] = state
    else:
        for at in range(offers.size[choice]):
            used[offers.members[choice, at]] = state


@kernel()
def _pack_again(
    offers: Offers, used: Bools, banned: int, budget: float, lists: Ints, chosen: Ints
) -> tuple[int, float]:
    """Pack the unused rows, depth first, at a loss under `budget`. Returns how many are `chosen`, or -1, and the loss.

    Each level lists the offers that still fit, in `lists[ends[depth]:ends[depth + 1]]`, and picks the pivot: the row
    with the most at stake for the fewest offers. It tries each offer that holds the pivot, and then leaves it unused.
    """
    members, size, loss, duals = offers
    rows, found = len(used), -1
    holding, least = np.empty(rows, np.int64), np.empty(rows)
    ends, cursor, pivot = np.zeros(DEEPEST + 2, np.int64), np.empty(DEEPEST, np.int64), np.empty(DEEPEST, np.int64)
    choice, spent = np.empty(DEEPEST, np.int64), np.zeros(DEEPEST + 1)
    depth, fresh, steps = 0, True, STEPS
    while depth >= 0 and steps > 0:
        if fresh:
            steps, fresh, end = steps - 1, False, ends[depth]
            holding[:], least[:] = 0, np.inf
            first, last = (ends[depth - 1], ends[depth]) if depth else (0, len(size))
            for entry in range(first, last):
                offer = lists[entry] if depth else entry
                if spent[depth] + loss[offer] >= budget or end == len(lists):
                    break
                fits = offer != banned
                for at in range(size[offer] - 1, -1, -1):
                    if used[members[offer, at]]:
                        fits = False
                        break
                if fits:
                    lists[end], end, part = offer, end + 1, loss[offer] / size[offer]
                    for at in range(size[offer]):
                        holding[members[offer, at]] += 1
                        least[members[offer, at]] = min(least[members[offer, at]], part)
            bound, urgency, pivot[depth] = spent[depth], -1.0, -1
            for row in range(rows):
                if not used[row]:
                    bound += min(duals[row], least[row])
                    if holding[row] and min(duals[row], budget - spent[depth]) > urgency * holding[row]:
                        urgency, pivot[depth] = min(duals[row], budget - spent[depth]) / holding[row], row
            if bound < budget and pivot[depth] < 0:
                budget, found = bound, 0
                for level in range(depth):
                    chosen[found] = choice[level]
                    found += choice[level] >= 0
            ends[depth + 1] = end
            cursor[depth] = ends[depth] if bound < budget and depth + 1 < DEEPEST else end + 1
        else:
            _mark(offers, used, choice[depth], False)
        holds = False
        while cursor[depth] < ends[depth + 1] and not holds:
            choice[depth] = lists[cursor[depth]]
            cursor[depth] += 1
            for at in range(size[choice[depth]]):
                holds |= members[choice[depth], at] == pivot[depth]
            holds &= spent[depth] + loss[choice[depth]] < budget
        if holds:
            spent[depth + 1] = spent[depth] + loss[choice[depth]]
        elif cursor[depth] == ends[depth + 1] and spent[depth] + duals[pivot[depth]] < budget:
            choice[depth], spent[depth + 1] = -1 - pivot[depth], spent[depth] + duals[pivot[depth]]
            cursor[depth] += 1
        else:
            depth -= 1
            continue
        _mark(offers, used, choice[depth], True)
        depth, fresh = depth + 1, True
    return found, budget

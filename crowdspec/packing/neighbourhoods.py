"""Large-neighbourhood search with annealing: free a few neighbouring columns, and pack their rows again.

At duals that no column exceeds, a packing is worth their total less its loss: its columns' reduced costs, and the duals
of what it leaves unused. No loss is negative, so that of a partial packing bounds the search.
"""

from typing import NamedTuple

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints, Words
from crowdspec.base.jit import kernel
from crowdspec.packing.budget import Budget
from crowdspec.packing.columns import charges, side_entries
from crowdspec.packing.master import Duals
from crowdspec.packing.pool import Incumbent, Pool
from crowdspec.packing.sides import Rows

FREED = 8
STEPS = 1000
"""A turn frees about `FREED` columns, and searches for this many steps."""
HEAT = 0.5
"""At first a turn may lose about this share of a column's median loss."""
PENALTY = 10
"""Missing a limit by one column costs this many times the greatest value."""
UNUSED, BARRED = -1, -2
LINKS = 32
DEEPEST = 256
MASK_BITS = 128
TURNS_A_STAGE = 200
"""After each stage, the parts in which the packing has improved are kept, even if it is worse elsewhere."""


class Neighbours(NamedTuple):
    """Columns in order of rising loss."""

    starts: Ints
    rows: Ints
    loss: Floats
    holder_starts: Ints
    holders: Ints
    idle_cost: Floats
    """What a packing loses by leaving each row unused."""
    side_starts: Ints
    side_rows: Ints
    side_values: Floats
    side_price: Floats
    side_lower: Floats
    side_upper: Floats
    side_penalty: Floats
    """What it loses for each unit by which it misses a side row's limit."""
    side_room: Floats


class Turn(NamedTuple):
    """A packing, and the working arrays for changing it."""

    owner: Ints
    """The column that holds each row, or UNUSED, or BARRED."""
    side_sums: Floats
    is_free: Bools
    local: Ints
    """The rows that the turn may change."""
    holding: Ints
    least: Floats
    lists: Ints
    seen: Ints
    bit: Ints
    """Each local row's place in the masks. Rows past the last place have none, and are tested one by one."""
    masks: Words
    """The local rows of each listed column, as bits."""
    chosen: Ints
    levels: Ints
    spent: Floats
    steps: Ints


class Neighbourhoods:
    """Searches among some of a pool's columns. The cuts' duals are not used. Several threads may share it."""

    def __init__(self, pool: Pool, rows: Rows, duals: Duals, columns: Ints) -> None:
        reduced, excess = pool.value[columns] - charges(pool, columns, duals.price, duals.side), np.zeros(rows.count)
        np.maximum.at(excess, pool.owners(columns), reduced)
        loss = excess[pool.owners(columns)] - reduced
        order = np.argsort(loss, kind="stable")
        self._pool, self._rows, self._columns, self._typical = pool, rows, columns[order], float(np.median(loss))
        self._rising, self._place = columns, np.argsort(order)
        sets, side = pool.rows.take(self._columns), pool.side[self._columns] if rows.sides else pool.side
        self._near, holders = Pool(sets, loss[order], side, ()), sets.transposed(rows.count)
        dearest = PENALTY * (np.abs(pool.value[columns]).max() + np.abs(duals.price).max() + 1e-9)
        idle_cost = duals.price + excess + dearest * (rows.serve_all & (np.arange(rows.count) < rows.tasks))
        usual = np.bincount(side.indices, np.abs(side.data), rows.sides) / np.maximum(
            np.bincount(side.indices, minlength=rows.sides), 1
        )
        penalty = np.where(np.isinf(rows.side.penalty), dearest / np.maximum(usual, 1e-9), rows.side.penalty)
        limits = np.ascontiguousarray(duals.side), rows.side.lower, rows.side.upper, penalty, rows.room
        self._arrays = Neighbours(
            sets.starts,
            sets.values,
            loss[order],
            holders.starts,
            holders.values,
            idle_cost,
            *side_entries(self._near),
            *limits,
        )

    def improved(
        self,
        start: Ints,
        turns: int,
        seed: int,
        budget: Budget,
        *,
        focus: Ints | None = None,
        barred: int = -1,
        heat: float = HEAT,
    ) -> Incumbent:
        """The best packing met in `turns` turns from `start`, which is among the columns, and may break side rows.

        Each turn begins at one of the rows in `focus`. The row `barred` is never used.
        """
        pool, rows, random = self._pool, self._rows, np.random.default_rng([seed, turns])
        best, turn = Incumbent.of(pool, rows, start), _first_turn(self._arrays, rows.count)
        held = self._place[np.searchsorted(self._rising, start)]
        sets = self._near.rows.take(held)
        turn.owner[sets.values] = held[sets.owners]
        turn.owner[barred] = BARRED if barred >= 0 else turn.owner[barred]
        turn.side_sums[:] = self._near.side[held].sum(axis=0) if rows.sides else 0.0
        focus = np.flatnonzero(np.diff(self._arrays.holder_starts)) if focus is None else focus.astype(np.int64)
        heats = heat * self._typical * np.linspace(1, 0.1, turns) * random.exponential(size=turns)
        for first in range(0, turns, TURNS_A_STAGE):
            stage, leader = heats[first : first + TURNS_A_STAGE], turn.owner.copy()
            _anneal(self._arrays, turn, leader, focus, stage, random.random((len(stage), 2 * LINKS)), budget.run.stop)
            for owner in (leader, turn.owner):
                best = crossed(pool, rows, best, self._columns[np.unique(owner[owner >= 0])])
            budget.spend(turn.steps[0] + 100_000)
            turn.steps[0] = 0
            if budget.run.expired:
                break
        return best


def crossed(pool: Pool, rows: Rows, best: Incumbent, other: Ints) -> Incumbent:
    """The best of a packing, other columns that share no row, and the two mixed region by region."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    old, new = np.setdiff1d(best.columns, other, True), np.setdiff1d(other, best.columns, True)
    changed = np.append(old, new)
    sets = pool.rows.take(changed)
    links = sparse.coo_array(
        (np.ones(len(sets.values)), (pool.owners(changed)[sets.owners], sets.values)), (rows.count,) * 2
    )
    region = connected_components(links, directed=False)[1][pool.owners(changed)]
    is_new = np.arange(len(changed)) >= len(old)
    is_better = np.bincount(region, np.where(is_new, 1, -1) * pool.value[changed])[region] > 0
    mixed = np.append(np.intersect1d(best.columns, other, True), changed[is_better == is_new])
    return best.or_better(Incumbent.of(pool, rows, mixed)).or_better(Incumbent.of(pool, rows, other))


def _first_turn(n: Neighbours, rows: int) -> Turn:
    return Turn(
        owner=np.full(rows, UNUSED),
        side_sums=np.zeros(len(n.side_price)),
        is_free=np.zeros(rows, bool),
        local=np.empty(rows, np.int64),
        holding=np.empty(rows, np.int64),
        least=np.empty(rows),
        lists=np.empty(8 * len(n.loss), np.int32),
        seen=np.zeros(len(n.loss), bool),
        bit=np.zeros(rows, np.int64),
        masks=np.zeros((len(n.loss), 2), np.uint64),
        chosen=np.empty((2, DEEPEST), np.int64),
        levels=np.zeros((4, DEEPEST + 2), np.int64),
        spent=np.zeros(DEEPEST + 1),
        steps=np.zeros(1, np.int64),
    )


@kernel(_nrt=False)
def _side_cost(n: Neighbours, sums: Floats) -> float:
    cost = 0.0
    for row in range(len(sums)):
        missed = max(sums[row] - n.side_upper[row], n.side_lower[row] - sums[row])
        if missed > 1e-9:
            cost += n.side_penalty[row] * missed + n.side_penalty[row] * 1e-3
        if n.side_price[row]:
            cost += n.side_price[row] * ((n.side_upper if n.side_price[row] > 0 else n.side_lower)[row] - sums[row])
    return cost


@kernel(_nrt=False)
def _mark(n: Neighbours, t: Turn, choice: int, step: int) -> None:
    """Take a choice, with a step of 1, or give it back, with -1. It is a column, or -1 less a row left unused."""
    if choice < 0:
        t.is_free[-1 - choice] = step < 0
        return
    for at in range(n.starts[choice], n.starts[choice + 1]):
        t.is_free[n.rows[at]] = step < 0
    if len(t.side_sums):
        for at in range(n.side_starts[choice], n.side_starts[choice + 1]):
            t.side_sums[n.side_rows[at]] += step * n.side_values[at]


@kernel(_nrt=False)
def _anneal(n: Neighbours, t: Turn, leader: Ints, focus: Ints, heat: Floats, draws: Floats, stop: Ints) -> None:
    """`leader` takes the best packing met. One freed column is banned, so that each turn is a move."""
    owner, local, freed, gained, most = t.owner, t.local, t.chosen[1], 0.0, 0.0
    for turn in range(len(heat)):
        if stop[0]:
            return
        # Free the owners of the rows of a good column at a random row; then the same at a row that is now free.
        count, taken, before, idle = 0, 0, _side_cost(n, t.side_sums), 0.0
        for row in range(len(owner)):
            idle += max(n.idle_cost[row], 0.0) if owner[row] == UNUSED else 0.0
        row = focus[int(draws[turn, 0] * len(focus))]
        for draw in range(1, draws.shape[1] - 1, 2):
            first, holders = n.holder_starts[row], n.holder_starts[row + 1] - n.holder_starts[row]
            link = n.holders[first + int(draws[turn, draw] ** 2 * holders)] if holders else -1
            for at in range(n.starts[link], n.starts[link + 1] if holders and taken < FREED else 0):
                column = owner[n.rows[at]]
                if column == UNUSED and not t.is_free[n.rows[at]]:
                    t.is_free[n.rows[at]], local[count] = True, n.rows[at]
                    count += 1
                elif column >= 0 and not t.is_free[n.rows[at]] and taken < len(freed):
                    _mark(n, t, column, -1)
                    freed[taken], taken, before = column, taken + 1, before + n.loss[column]
                    for other in range(n.starts[column], n.starts[column + 1]):
                        local[count] = n.rows[other]
                        count += 1
            row = local[int(draws[turn, draw + 1] * count)] if count else row
        listed, count = _gather(n, t, count, freed[0] if taken and heat[turn] > 0 else -1, before + idle + heat[turn])
        for row in local[:count]:
            before += n.idle_cost[row] if owner[row] == UNUSED else 0.0
        found, after = _pack_again(n, t, local[:count], listed, before + heat[turn] - 1e-12 * abs(before))
        for row in local[: count if found >= 0 else 0]:
            owner[row] = UNUSED
        for column in t.chosen[0, :found] if found >= 0 else freed[:taken]:
            _mark(n, t, column, 1)
            for at in range(n.starts[column], n.starts[column + 1]):
                owner[n.rows[at]] = column
        for row in local[:count]:
            t.is_free[row] = False
        gained += before - after if found >= 0 else 0.0
        if gained > most:
            most = gained
            for row in range(len(owner)):
                leader[row] = owner[row]


@kernel(_nrt=False)
def _gather(n: Neighbours, t: Turn, opened: int, banned: int, budget: float) -> tuple[int, int]:
    """List, by rising loss, the columns that hold a freed row and no row in use. Their unused rows become local too.

    Returns the numbers of columns and of local rows.
    """
    last, count = -1, opened
    for row in t.local[:opened]:
        for column in n.holders[n.holder_starts[row] : n.holder_starts[row + 1]]:
            if n.loss[column] >= budget:
                break
            fits = column != banned and not t.seen[column]
            for at in range(n.starts[column], n.starts[column + 1] if fits else 0):
                if t.owner[n.rows[at]] != UNUSED and not t.is_free[n.rows[at]]:
                    fits = False
                    break
            t.steps[0] += 1
            if fits:
                t.seen[column], last = True, max(last, column)
    listed = 0
    for column in range(last + 1):
        if t.seen[column]:
            t.seen[column], t.lists[listed], listed = False, column, listed + 1
            for at in range(n.starts[column], n.starts[column + 1]):
                if not t.is_free[n.rows[at]]:
                    t.is_free[n.rows[at]], t.local[count] = True, n.rows[at]
                    count += 1
    t.steps[0] += (last + len(t.owner)) // 16
    return listed, count


@kernel(_nrt=False, inline="always")
def _bits(place: int) -> tuple[np.uint64, np.uint64]:
    bit = np.uint64(1) << np.uint64(place & 63)
    return bit * np.uint64(place < 64), bit * np.uint64(64 <= place < MASK_BITS)


@kernel(_nrt=False)
def _set_masks(n: Neighbours, t: Turn, local: Ints, listed: int) -> None:
    for place, row in enumerate(local):
        t.bit[row] = place
    for column in t.lists[:listed]:
        t.masks[column, 0] = t.masks[column, 1] = 0
        for at in range(n.starts[column], n.starts[column + 1]):
            low, high = _bits(t.bit[n.rows[at]])
            t.masks[column, 0] |= low
            t.masks[column, 1] |= high


@kernel(_nrt=False)
def _pack_again(n: Neighbours, t: Turn, local: Ints, listed: int, budget: float) -> tuple[int, float]:
    """Pack the local rows, depth first, at a loss under `budget`. Returns how many are `chosen`, or -1, and the loss.

    Each level lists the columns that still fit, in `lists[ends[depth]:ends[depth + 1]]`, and picks the pivot: the row
    with the most at stake for the fewest columns. It tries each column that holds the pivot, and then leaves it unused.
    """
    lists, holding, least, spent, loss, idle = t.lists, t.holding, t.least, t.spent, n.loss, n.idle_cost
    ends, cursor, pivot, choice = t.levels[0], t.levels[1], t.levels[2], t.levels[3]
    depth, fresh, steps, found, ends[0] = 0, True, STEPS, -1, listed
    # A level's columns all fit the choices before the last, so only that one's rows, `low` and `high`, can clash.
    masks, low, high = t.masks, np.uint64(0), np.uint64(0)
    _set_masks(n, t, local, listed)
    while depth >= 0:
        if fresh:
            steps, fresh, end = steps - 1, False, ends[depth]
            for row in local:
                holding[row], least[row] = 0, np.inf
            first = ends[depth - 1] if depth else 0
            for column in lists[first : ends[depth]]:
                if spent[depth] + loss[column] >= budget or end == len(lists):
                    break
                if (masks[column, 0] & low) | (masks[column, 1] & high):
                    continue
                fits = True
                for at in range(n.starts[column], n.starts[column + 1] if len(local) > MASK_BITS else 0):
                    fits &= t.is_free[n.rows[at]]
                if fits and len(t.side_sums):
                    for at in range(n.side_starts[column], n.side_starts[column + 1]):
                        room = n.side_room[n.side_rows[at]] - t.side_sums[n.side_rows[at]]
                        fits &= n.side_values[at] <= max(room + 1e-9, 0.0)
                if fits:
                    lists[end], end, part = column, end + 1, loss[column] / (n.starts[column + 1] - n.starts[column])
                    for at in range(n.starts[column], n.starts[column + 1]):
                        holding[n.rows[at]] += 1
                        least[n.rows[at]] = min(least[n.rows[at]], part)
            t.steps[0] += (ends[depth] - first + len(local)) // 2
            bound, urgency, pivot[depth] = spent[depth], -np.inf, -1
            for row in local:
                if t.is_free[row]:
                    bound += min(idle[row], least[row])
                    if holding[row] and min(idle[row], budget - spent[depth]) > urgency * holding[row]:
                        urgency, pivot[depth] = min(idle[row], budget - spent[depth]) / holding[row], row
            if bound < budget and pivot[depth] < 0 and bound + _side_cost(n, t.side_sums) < budget:
                budget, found = bound + _side_cost(n, t.side_sums), 0
                for level in range(depth):
                    t.chosen[0, found] = choice[level]
                    found += choice[level] >= 0
            ends[depth + 1] = end
            cursor[depth] = ends[depth] if bound < budget and pivot[depth] >= 0 and depth + 1 < DEEPEST else end + 1
        else:
            _mark(n, t, choice[depth], -1)
        holds, place = False, t.bit[pivot[depth]]
        low, high = _bits(place)
        while steps > 0 and cursor[depth] < ends[depth + 1] and not holds:
            choice[depth] = lists[cursor[depth]]
            cursor[depth] += 1
            holds = (masks[choice[depth], 0] & low) | (masks[choice[depth], 1] & high) != 0
            for at in range(n.starts[choice[depth]], n.starts[choice[depth] + 1] if place >= MASK_BITS else 0):
                holds |= n.rows[at] == pivot[depth]
            holds &= spent[depth] + loss[choice[depth]] < budget
        if holds:
            spent[depth + 1] = spent[depth] + loss[choice[depth]]
            low, high = masks[choice[depth], 0], masks[choice[depth], 1]
        elif steps > 0 and cursor[depth] == ends[depth + 1] and spent[depth] + idle[pivot[depth]] < budget:
            choice[depth], spent[depth + 1] = -1 - pivot[depth], spent[depth] + idle[pivot[depth]]
            cursor[depth] += 1
        else:
            depth -= 1
            continue
        _mark(n, t, choice[depth], 1)
        depth, fresh = depth + 1, True
    return found, budget

"""Find rank-1 cuts that a fractional packing breaks, by local search over the multipliers."""

from typing import NamedTuple

import numpy as np

from crowdspec.base.arrays import Floats, Ints, Ragged
from crowdspec.base.jit import kernel
from crowdspec.packing.columns import cut_entries
from crowdspec.packing.cuts import Cuts
from crowdspec.packing.master import Master
from crowdspec.routing.lane import WHOLE

SHAPES = np.array([(2, 3), (2, 5), (3, 5), (4, 7), (5, 9), (3, 8), (2, 7), (4, 11)])
"""A cut's denominator and the sum of its numerators, which is one short of a multiple so that rounding gains most."""
LEAST_VIOLATION = 0.02
TRIES_A_ROW = 12
PATIENCE = 6
"""Moves without a gain, beyond one for each unit, after which a try ends."""
CUTS_A_ROUND = 60
CUTS_A_ROW = 4
"""Cuts on the same rows mostly repeat each other."""
JITTER = 0.1

# A row's score is a whole number with the row in its low bits, so that one vectorised maximum finds the best row.
ROW_BITS = 13
ONE = 1 << 28
BLOCKED = 1 << 30


class Support(NamedTuple):
    """The columns with a fractional share over the rows that they use, and the state of one try."""

    starts: Ints
    rows: Ints
    share: Ints
    """As a part of `ONE`, with no bits among the row's."""
    holder_starts: Ints
    holders: Ints
    remainder: Ints
    """Each column's sum of numerators, modulo the denominator."""
    numerator: Ints
    score: Ints
    """What the cut's left side would gain from one more on each row."""
    units: Ints
    """The row that has each unit of the numerators."""


def violated_cuts(lp: Master, random: np.random.Generator) -> Cuts:
    """Cuts that the LP's solution breaks, deep ones first and spread over the rows."""
    columns, share = lp.fractional()
    sets = lp.pool.rows.take(columns)
    # Past the rows that a score can name, any cut found among the first columns is still a cut.
    searched = sets.take(np.flatnonzero(sets.starts[1:] < 1 << ROW_BITS)) if lp.rows.count >> ROW_BITS else sets
    rows, local = np.unique(searched.values, return_inverse=True)
    searched, tries = Ragged(searched.starts, local.astype(np.int32)), TRIES_A_ROW * len(rows)
    holders = searched.transposed(len(rows))
    fixed = np.round(share[: len(searched)] * (ONE >> ROW_BITS)).astype(np.int32) << ROW_BITS
    state = (np.zeros(size, np.int32) for size in (len(searched), len(rows), len(rows), SHAPES.max()))
    support = Support(searched.starts, searched.values, fixed, holders.starts, holders.values, *state)
    jitter = random.integers(int(JITTER * ONE) >> ROW_BITS, size=len(rows) + tries, dtype=np.int32) << ROW_BITS
    found = np.full((tries, SHAPES.max()), -1, np.int32)
    _search(support, SHAPES, random.choice(searched.values, tries), jitter, found)
    lp.budget.spend(tries * (300 + len(rows) // 2))

    # A try gives each row of its cut once for each unit of its numerator.
    attempt, unit = np.nonzero(found >= 0)
    terms, numerator = np.unique(attempt * len(rows) + found[attempt, unit], return_counts=True)
    attempt, row = np.divmod(terms, len(rows))
    denominator = SHAPES[attempt % len(SHAPES), 0]
    members = Ragged.from_sizes(np.unique(attempt, return_counts=True)[1], rows[row])
    cuts = Cuts.of(members, -(-numerator * WHOLE // denominator))
    cuts = cuts.take(np.sort(np.unique(cuts.keys, return_index=True)[1]))
    position, cut, size = cut_entries(lp.pool, columns, cuts.by_row(lp.rows.count))
    excess: Floats = np.bincount(cut, share[position] * size, len(cuts)) - cuts.upper
    order = np.argsort(-excess / np.sqrt(np.maximum(np.bincount(cut, size * size, len(cuts)), 1)), kind="stable")
    most = max(CUTS_A_ROUND, len(rows) // 4)
    return cuts.take(_spread(cuts.rows, order[excess[order] > LEAST_VIOLATION], lp.rows.count, most))


def _spread(members: Ragged, order: Ints, rows: int, most: int) -> Ints:
    uses, starts, values = [0] * rows, members.starts.tolist(), members.values.tolist()
    kept: list[int] = []
    for cut in order.tolist():
        own = values[starts[cut] : starts[cut + 1]]
        if len(kept) == most:
            break
        if sum(uses[row] for row in own) < CUTS_A_ROW * len(own):
            kept.append(cut)
            for row in own:
                uses[row] += 1
    return np.array(kept, np.int64)


@kernel(_nrt=False, inline="always")
def _shift(support: Support, row: int, denominator: int, step: int) -> int:
    """Add `step`, 1 or -1, to a row's numerator. Returns the change in the cut's left side."""
    starts, rows, share, holder_starts, holders, remainder, numerator, score, _ = support
    if max(numerator[row], numerator[row] + step) == denominator - 1:
        score[row] -= step * BLOCKED
    numerator[row] += step
    change = 0
    for entry in range(holder_starts[row], holder_starts[row + 1]):
        column = holders[entry]
        old = remainder[column]
        new = old + step
        if new == denominator or new < 0:
            new -= step * denominator
            change += step * share[column]
        remainder[column] = new
        if old == denominator - 1 or new == denominator - 1:
            gain = share[column] if new == denominator - 1 else -share[column]
            for at in range(starts[column], starts[column + 1]):
                score[rows[at]] += gain
    return change


@kernel(_nrt=False)
def _search(support: Support, shapes: Ints, seeds: Ints, jitter: Ints, found: Ints) -> None:
    """From each seed row, grow a cut of one shape, then move one unit at a time to the row that gains most from it."""
    numerator, score, units = support.numerator, support.score, support.units
    for attempt in range(len(seeds)):
        denominator, total = shapes[attempt % len(shapes), 0], shapes[attempt % len(shapes), 1]
        for column in range(len(support.remainder)):
            support.remainder[column] = 0
        for row in range(len(score)):
            numerator[row], score[row] = 0, jitter[attempt + row] + row
        on_seed = 1 + attempt // len(shapes) % (denominator - 1)
        excess, most, move, last_gain = -(total // denominator) * ONE, int(LEAST_VIOLATION * ONE), 0, total
        while move < last_gain + total + PATIENCE:
            if move >= total:
                excess += _shift(support, units[move % total], denominator, -1)
            top = score[0]
            for row in range(len(score)):
                top = max(top, score[row])
            units[move % total] = seeds[attempt] if move < on_seed else top & ((1 << ROW_BITS) - 1)
            if top < 0:
                break
            excess += _shift(support, units[move % total], denominator, 1)
            move += 1
            if move >= total and excess > most:
                most, last_gain = excess, move
                for at in range(total):
                    found[attempt, at] = units[at]

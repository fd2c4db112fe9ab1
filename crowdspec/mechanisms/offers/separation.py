"""Find rank-1 cuts that a fractional packing breaks, by local search over the multipliers."""

from typing import NamedTuple

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.jit import kernel
from crowdspec.mechanisms.offers.pool import Members, holders_by_row
from crowdspec.mechanisms.offers.rounding import WHOLE, Bytes, Rounded

SHAPES = np.array([(2, 3), (2, 5), (3, 5), (4, 7), (5, 9), (3, 8), (2, 7), (4, 11)])
"""A cut's denominator and the sum of its numerators, which is one short of a multiple so that rounding gains most."""
LEAST_VIOLATION = 0.02
PATIENCE = 6
CUTS_A_ROW = 4
JITTER = 0.1

# A row's score is a whole number with the row in its low bits, so that one vectorised maximum finds the best row.
ROW_BITS = 13
ONE = 1 << 28
BLOCKED = 1 << 30


class Support(NamedTuple):
    """The offers with a fractional share, and the state of one search."""

    members: Members
    share: Ints
    """As a part of `ONE`, with no bits among the row's."""
    starts: Ints
    holders: Ints
    remainder: Ints
    """Each offer's sum of numerators, modulo the denominator."""
    numerator: Ints
    score: Ints
    """What the cut's left side would gain from one more on each row."""
    units: Ints
    """The row that has each unit of the numerators."""


def violated_cuts(
    members: Members, share: Floats, rows: int, tries: int, most: int, random: np.random.Generator
) -> Rounded:
    """Up to `most` cuts that these shares of these offers break, deep ones first and spread over the rows."""
    fixed = np.round(share * (ONE >> ROW_BITS)).astype(np.int32) << ROW_BITS
    state = (np.zeros(size, np.int32) for size in (len(share), rows, rows, SHAPES.max()))
    support = Support(members, fixed, *holders_by_row(members, rows), *state)
    seeds = random.choice(members[members >= 0], tries)
    jitter = random.integers(int(JITTER * ONE) >> ROW_BITS, size=rows + tries, dtype=np.int32) << ROW_BITS
    found = np.zeros((tries, rows), np.uint8)
    _search(support, SHAPES, seeds, jitter, found)
    found = found[found.any(axis=1)]
    cuts = Rounded.cuts(found[np.unique(found.view(f"V{rows}"), return_index=True)[1]])
    coefficients = cuts.coefficients(members)
    excess = np.einsum("c,ck->k", share, coefficients) - cuts.upper
    order = np.argsort(-excess / np.sqrt((coefficients * coefficients).sum(axis=0)), kind="stable")
    return cuts.take(_spread(cuts.multipliers, order[excess[order] > LEAST_VIOLATION], most))


def _spread(multipliers: Bytes, order: Ints, most: int) -> Ints:
    uses = np.zeros(multipliers.shape[1], np.int64)
    kept: list[int] = []
    for cut in order.tolist():
        rows = multipliers[cut].nonzero()[0]
        if len(kept) == most:
            break
        if uses[rows].sum() < CUTS_A_ROW * len(rows):
            uses[rows] += 1
            kept.append(cut)
    return np.array(kept, np.int64)


@kernel(_nrt=False, inline="always")
def _shift(support: Support, row: int, denominator: int, step: int) -> int:
    """Add `step`, 1 or -1, to a row's numerator. Returns the change in the cut's left side."""
    members, share, starts, holders, remainder, numerator, score, _ = support
    if max(numerator[row], numerator[row] + step) == denominator - 1:
        score[row] -= step * BLOCKED
    numerator[row] += step
    change = 0
    for entry in range(starts[row], starts[row + 1]):
        offer = holders[entry]
        old = remainder[offer]
        new = old + step
        if new == denominator or new < 0:
            new -= step * denominator
            change += step * share[offer]
        remainder[offer] = new
        if old == denominator - 1 or new == denominator - 1:
            gain = share[offer] if new == denominator - 1 else -share[offer]
            for at in range(members.shape[1]):
                if members[offer, at] < 0:
                    break
                score[members[offer, at]] += gain
    return change


@kernel(_nrt=False)
def _search(support: Support, shapes: Ints, seeds: Ints, jitter: Ints, found: Bytes) -> None:
    """From each seed row, grow a cut of one shape, then move one unit at a time to the row that gains most from it."""
    numerator, score, units = support.numerator, support.score, support.units
    for attempt in range(len(seeds)):
        denominator, total = shapes[attempt % len(shapes), 0], shapes[attempt % len(shapes), 1]
        for offer in range(len(support.remainder)):
            support.remainder[offer] = 0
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
                for row in range(len(score)):
                    found[attempt, row] = 0
                for at in range(total):
                    found[attempt, units[at]] = (numerator[units[at]] * WHOLE + denominator - 1) // denominator

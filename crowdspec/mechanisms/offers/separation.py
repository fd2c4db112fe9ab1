"""Find rank-1 cuts that a fractional packing breaks, by local search over the multipliers."""

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.jit import kernel
from crowdspec.mechanisms.offers.pool import Members
from crowdspec.mechanisms.offers.rounding import WHOLE, Bytes, Rounded

SHAPES = np.array([(2, 3), (2, 5), (3, 5), (4, 7), (5, 9), (3, 8), (2, 7), (4, 11)])
"""A cut's denominator and the sum of its numerators, which is one short of a multiple so that rounding gains most."""
LEAST_VIOLATION = 0.02
PATIENCE = 6


def violated_cuts(members: Members, share: Floats, rows: int, tries: int, most: int, seed: int) -> Rounded:
    """Up to `most` cuts that these shares of these offers break, deep ones first and spread over the rows."""
    offer, at = np.nonzero(members >= 0)
    row = members[offer, at]
    order = np.argsort(row, kind="stable")
    starts = np.searchsorted(row[order], np.arange(rows + 1))
    random = np.random.default_rng(seed)
    found, violation = np.zeros((tries, rows), np.uint8), np.zeros(tries)
    seeds, noise = random.choice(row, tries).astype(np.int64), random.random(rows + tries)
    _search(members, share, starts, offer[order], SHAPES, seeds, noise, found, violation)
    found = found[violation > LEAST_VIOLATION]
    found = found[np.unique(found.view(f"V{rows}"), return_index=True)[1]]
    cuts = Rounded.cuts(found)
    coefficients = cuts.coefficients(members).T.astype(float)
    excess = (coefficients * share).sum(axis=1) - cuts.upper
    norm = np.sqrt((coefficients**2).sum(axis=1))
    order = np.argsort(-excess / norm, kind="stable")
    return cuts.take(_spread(found, order[excess[order] > LEAST_VIOLATION], most))


def _spread(multipliers: Bytes, order: Ints, most: int) -> Ints:
    uses, kept = np.zeros(multipliers.shape[1], np.int64), []
    for cut in order:
        rows = multipliers[cut] > 0
        if len(kept) == most:
            break
        if uses[rows].mean() < SPREAD:
            uses += rows
            kept.append(cut)
    return np.array(kept, np.int64)


SPREAD = 4


@kernel(inline="always")
def _shift(
    members: Members, share: Floats, offers: Ints, remainder: Ints, rise: Floats, denominator: int, step: int
) -> float:
    """Add `step`, 1 or -1, to the numerator of the row that `offers` share. Returns the change in the left side.

    `rise` is what the left side would gain from one more on each row.
    """
    change = 0.0
    for offer in offers:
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
                rise[members[offer, at]] += gain
    return change


@kernel()
def _search(
    members: Members,
    share: Floats,
    starts: Ints,
    offers: Ints,
    shapes: Ints,
    seeds: Ints,
    noise: Floats,
    found: Bytes,
    violation: Floats,
) -> None:
    """From each seed row, grow a cut of one shape, then move one unit at a time to the row that gains most from it."""
    rows = len(starts) - 1
    remainder, numerator = np.empty(len(share), np.int64), np.empty(rows, np.int64)
    rise, rested, units = np.empty(rows), np.empty(rows, np.int64), np.empty(32, np.int64)
    for attempt in range(len(seeds)):
        denominator, total = shapes[attempt % len(shapes), 0], shapes[attempt % len(shapes), 1]
        remainder[:], numerator[:], rested[:], rise[:] = 0, 0, 0, 0.0
        side, move, last_gain = -float(total // denominator), 0, total
        while move < last_gain + total + PATIENCE:
            slot, left = move % total, -1
            if move >= total:
                left = units[slot]
                numerator[left] -= 1
                side += _shift(
                    members, share, offers[starts[left] : starts[left + 1]], remainder, rise, denominator, -1
                )
            row, most = seeds[attempt], -1.0
            if move >= 1 + attempt // len(shapes) % (denominator - 1):
                for other in range(rows):
                    score = rise[other] * (1.0 + 0.3 * noise[attempt + other]) + 1e-6 * noise[attempt + other]
                    if score > most and numerator[other] < denominator - 1:
                        row, most = other, score
            units[slot] = row
            numerator[row] += 1
            side += _shift(members, share, offers[starts[row] : starts[row + 1]], remainder, rise, denominator, 1)
            move += 1
            if move >= total and side > violation[attempt] + 1e-6:
                violation[attempt], last_gain = side, move
                for other in range(rows):
                    found[attempt, other] = (numerator[other] * WHOLE + denominator - 1) // denominator

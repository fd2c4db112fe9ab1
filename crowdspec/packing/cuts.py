"""Cuts that every packing obeys and a fractional solution breaks.

Each driver's and each task's row sums to at most 1. Add up an odd number k of them, halve, and round down: the
candidates, each counted once for every two of those rows that it is in, sum to at most (k - 1) / 2.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from crowdspec.base.arrays import Floats, Ints

_WHOLE = 1e-6
_LEAST_VIOLATION = 0.05
_MOST_SUPPORT_ROWS = 1500
_LONGEST_CYCLE = 15


def violated_sets(rows: sparse.csc_array, x: Floats, most: int) -> list[Ints]:
    """Odd sets of packing rows whose cuts `x` breaks, worst first."""
    fractional = np.flatnonzero((x > _WHOLE) & (x < 1 - _WHOLE))
    support, share = rows[:, fractional].tocsr(), x[fractional]
    shared = np.flatnonzero(np.diff(support.indptr) >= 2)
    if not 3 <= len(shared) <= _MOST_SUPPORT_ROWS:
        return []
    member = support[shared].toarray().astype(np.int8)
    # Rows with the same fractional candidates make the same cuts here, so one stands for all.
    distinct = np.sort(np.unique(member, axis=0, return_index=True)[1])
    member, shared = member[distinct], shared[distinct]
    sets = [*_triples(member, share, 4 * most), *_odd_cycles(member, share)]
    violations = np.array([member[rows_].sum(axis=0) // 2 @ share - len(rows_) // 2 for rows_ in sets])

    chosen: list[Ints] = []
    uses = np.zeros(len(shared), int)
    for index in np.argsort(-violations.round(6), kind="stable")[: (violations > _LEAST_VIOLATION).sum()]:
        # Spread over the rows, since cuts on the same ones mostly repeat each other.
        if len(chosen) < most and uses[sets[index]].max() < 2:
            uses[sets[index]] += 1
            chosen.append(shared[sets[index]])
    return chosen


def cut_rows(rows: sparse.csr_array, sets: list[Ints]) -> tuple[sparse.csr_array, Floats]:
    """The cuts' coefficients for every candidate, and their limits."""
    sizes = np.array([len(members) for members in sets])
    starts = np.append(0, np.cumsum(sizes))
    cuts = (
        sparse.csr_array((np.ones(sizes.sum()), np.concatenate(sets), starts), shape=(len(sets), rows.shape[0])) @ rows
    )
    cuts.data //= 2
    cuts.eliminate_zeros()
    return cuts, (sizes // 2).astype(float)


def _triples(member: Ints, share: Floats, most: int) -> list[Ints]:
    weighted = member * share
    together = weighted @ member.T
    # The heaviest pair of a broken triple shares over a third.
    first, second = np.nonzero(np.triu(together, 1) > 1 / 3)
    total = together[first, second, None] + together[first] + together[second]
    total -= 2 * (weighted[first] * member[second]) @ member.T
    pairs = np.arange(len(first))
    total[pairs, first] = total[pairs, second] = 0.0
    pair, third = np.nonzero(total > 1 + _LEAST_VIOLATION)
    worst = np.argsort(-total[pair, third].round(6), kind="stable")[: 3 * most]
    return list(np.unique(np.sort(np.column_stack([first[pair], second[pair], third])[worst]), axis=0))


def _odd_cycles(member: Ints, share: Floats) -> Iterator[Ints]:
    """Odd sets of full rows that hold each fractional candidate an even number of times: elimination modulo 2."""
    pivots: dict[int, tuple[int, int]] = {}
    for row in np.flatnonzero(member @ share > 1 - _WHOLE).tolist():
        parity, combined = int.from_bytes(np.packbits(member[row]).tobytes()), 1 << row
        while parity.bit_length() in pivots:
            other_parity, other = pivots[parity.bit_length()]
            parity, combined = parity ^ other_parity, combined ^ other
        if parity:
            pivots[parity.bit_length()] = (parity, combined)
        elif combined.bit_count() % 2 and 3 < combined.bit_count() <= _LONGEST_CYCLE:
            yield np.array([index for index in range(row + 1) if combined >> index & 1])

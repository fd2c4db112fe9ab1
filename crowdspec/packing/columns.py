"""The compiled passes over a pool's columns."""

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.jit import kernel
from crowdspec.packing.pool import Pool
from crowdspec.packing.sides import Rows
from crowdspec.routing.lane import WHOLE, RowCuts
from crowdspec.routing.pieces import NO_CUTS

Entries = tuple[Ints, Ints, Floats]
"""A sparse matrix by lines: where each starts, the other index of each entry, and its value."""


def side_entries(pool: Pool) -> Entries:
    """With no side rows, `starts` is empty."""
    side = pool.side
    starts = side.indptr if side.shape[1] else side.indptr[:0]
    return starts.astype(np.int32, copy=False), side.indices.astype(np.int32, copy=False), side.data


def charges(
    pool: Pool, columns: Ints, price: Floats, side_price: Floats | None = None, cuts: RowCuts = NO_CUTS
) -> Floats:
    """What each of these columns pays for its packing rows, its side rows and its cuts."""
    total, sums = np.empty(len(columns)), np.zeros(len(cuts.price), np.int32)
    side_price = np.empty(0) if side_price is None else np.ascontiguousarray(side_price)
    columns, price = columns.astype(np.int32, copy=False), np.ascontiguousarray(price, float)
    _charge(pool.rows.starts, pool.rows.values, *side_entries(pool), columns, price, side_price, cuts, sums, total)
    return total


@kernel(_nrt=False)
def _charge(
    starts: Ints,
    rows: Ints,
    side_starts: Ints,
    side_rows: Ints,
    side_values: Floats,
    columns: Ints,
    price: Floats,
    side_price: Floats,
    cuts: RowCuts,
    sums: Ints,
    total: Floats,
) -> None:
    for position, column in enumerate(columns):
        owed = 0.0
        for at in range(starts[column], starts[column + 1]):
            owed += price[rows[at]]
        if len(side_price):
            for at in range(side_starts[column], side_starts[column + 1]):
                owed += side_price[side_rows[at]] * side_values[at]
        if len(cuts.cut):
            # A cut's sum carries the column's position in its high bits, so that it need not be cleared.
            base = (position & 0xFFFFF) << 8
            for at in range(starts[column], starts[column + 1]):
                for entry in range(cuts.starts[rows[at]], cuts.starts[rows[at] + 1]):
                    cut = cuts.cut[entry]
                    held = max(sums[cut] - base, 0) + cuts.multiplier[entry]
                    owed += cuts.price[cut] * (held >> 5)
                    sums[cut] = base + (held & (WHOLE - 1))
            if position & 0xFFFFF == 0xFFFFF:
                for cut in range(len(sums)):
                    sums[cut] = 0
        total[position] = owed


def cut_entries(pool: Pool, columns: Ints, cuts: RowCuts) -> tuple[Ints, Ints, Floats]:
    """Each coefficient that these columns have in the cuts: the column's position, the cut, and its size."""
    rows = pool.rows.take(columns)
    room = int(np.diff(cuts.starts)[rows.values].sum())
    position, cut, size = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
    count = _coefficients(rows.starts, rows.values, cuts, np.zeros(len(cuts.price), np.int32), position, cut, size)
    return position[:count], cut[:count], size[:count]


@kernel(_nrt=False)
def _coefficients(starts: Ints, rows: Ints, cuts: RowCuts, sums: Ints, position: Ints, cut: Ints, size: Floats) -> int:
    count = 0
    for column in range(len(starts) - 1):
        for at in range(starts[column], starts[column + 1]):
            for entry in range(cuts.starts[rows[at]], cuts.starts[rows[at] + 1]):
                sums[cuts.cut[entry]] += cuts.multiplier[entry]
        for at in range(starts[column], starts[column + 1]):
            for entry in range(cuts.starts[rows[at]], cuts.starts[rows[at] + 1]):
                position[count], cut[count], size[count] = column, cuts.cut[entry], sums[cuts.cut[entry]] // WHOLE
                count += sums[cuts.cut[entry]] >= WHOLE
                sums[cuts.cut[entry]] = 0
    return count


def first_fit(pool: Pool, rows: Rows, order: Ints) -> Ints:
    """The columns that fit when taken in this order: they share no packing row, and pass no upper limit."""
    fits, room = np.zeros(len(order), bool), rows.room.copy()
    starts, values, used = pool.rows.starts, pool.rows.values, np.zeros(rows.count, bool)
    _first_fit(starts, values, *side_entries(pool), order.astype(np.int32, copy=False), used, room, fits)
    return order[fits]


@kernel(_nrt=False)
def _first_fit(
    starts: Ints,
    rows: Ints,
    side_starts: Ints,
    side_rows: Ints,
    side_values: Floats,
    order: Ints,
    used: Ints,
    room: Floats,
    fits: Ints,
) -> None:
    for position, column in enumerate(order):
        is_free = True
        for at in range(starts[column], starts[column + 1]):
            is_free &= not used[rows[at]]
        first, last = (side_starts[column], side_starts[column + 1]) if len(room) else (0, 0)
        for at in range(first, last):
            is_free &= side_values[at] <= max(room[side_rows[at]], 0.0)
        if is_free:
            fits[position] = True
            for at in range(starts[column], starts[column + 1]):
                used[rows[at]] = True
            for at in range(first, last):
                room[side_rows[at]] -= side_values[at]

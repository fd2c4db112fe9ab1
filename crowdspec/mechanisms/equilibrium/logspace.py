"""Sums and matrix products of numbers held as logarithms, where -inf stands for 0.

Each product is one shifted BLAS call. The few entries that would underflow or overflow are summed term by term.
"""

from collections.abc import Iterator

import numpy as np

from crowdspec.plugin import Bools, Floats, Ints

_SAFE_EXPONENT = 600.0  # a double overflows at e^709, and this leaves room for sums
_TERMS_AT_ONCE = 2**22


def or_zero(logs: Floats) -> Floats:
    """A shift that can be subtracted from -inf without giving NaN."""
    return np.where(np.isfinite(logs), logs, 0.0)


def log_sum(logs: Floats) -> Floats:
    """The sum over the last axis."""
    scaled, shift = _scaled(logs)
    return _log(scaled.sum(axis=-1)) + shift


def log_product(left: Floats, right: Floats) -> Floats:
    """`left @ right`, for stacks of matrices."""
    right = right.mT
    (rows, row_shift), (columns, column_shift) = _scaled(left), _scaled(right)
    product, shift = _log(rows @ columns.mT), row_shift[:, :, None] + column_shift[:, None, :]
    lost = (product < -_SAFE_EXPONENT) & np.isfinite(shift)
    product += shift
    for stack, row, column in _entries(lost):
        product[stack, row, column] = log_sum(left[stack, row] + right[stack, column])
    return product


def pair_sums(before: Floats, between: Floats, after: Floats) -> Floats:
    """For stacks, the sum over rows g of exp(before[g, i] + between[i, j] + after[g, j]), as plain numbers."""
    (middle, middle_shift), (right, right_shift) = _scaled(between), _scaled(after)
    left = before + middle_shift[:, None, :] + right_shift[:, :, None]
    wild = left > _SAFE_EXPONENT
    sums = (np.exp(np.where(wild, -np.inf, left)).mT @ right) * middle
    for stack, row, start in _entries(wild):
        terms = before[stack, row, start, None] + between[stack, start] + after[stack, row]
        np.add.at(sums, (stack, start), np.exp(terms))
    return sums


def _scaled(logs: Floats) -> tuple[Floats, Floats]:
    shift = logs.max(axis=-1)
    return np.exp(logs - or_zero(shift)[..., None]), shift


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)


def _entries(marked: Bools) -> Iterator[tuple[Ints, ...]]:
    found, step = np.flatnonzero(marked), max(1, _TERMS_AT_ONCE // marked.shape[-1])
    for start in range(0, len(found), step):
        yield np.unravel_index(found[start : start + step], marked.shape)

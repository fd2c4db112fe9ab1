"""What the linear programs over offers share. They are solved thousands of times, so they are put to HiGHS directly."""

import math

import highspy
import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.mechanisms.offers.pool import Members
from crowdspec.mechanisms.offers.rounding import Bytes
from crowdspec.optimise.highs import set_options

NOISE = 1e-7
"""HiGHS's own tolerance: shares, and reduced costs in the `unit_of` the values, are 0 within this."""


def unit_of(value: Floats) -> float:
    """A power of two to count money in. Small values are raised to a few hundred, so that they stand clear of the
    tolerance. Large ones are lowered only to a million, for the simplex method, since their cents may still decide."""
    exponent = math.frexp(value.max(initial=1e-100))[1]
    return 2.0 ** max(min(exponent - 8, 0), exponent - 20)


def quiet_lp(lower: Floats, upper: Floats) -> highspy.Highs:
    """An LP with these rows and no columns. It minimises, by whichever simplex method suits the basis."""
    highs = highspy.Highs()
    set_options(highs, output_flag=False, threads=1, presolve="off", solver="simplex")
    set_options(highs, simplex_scale_strategy=0, simplex_strategy=0)
    highs.addRows(len(lower), lower, upper, *sparse_lines(np.zeros((len(lower), 0), np.uint8)))
    return highs


def add_offers(highs: highspy.Highs, matrix: Bytes, value: Floats) -> None:
    highs.addCols(len(value), -value, np.zeros(len(value)), np.full(len(value), np.inf), *sparse_lines(matrix))


def incidence(members: Members, rows: int) -> Bytes:
    matrix = np.zeros((len(members), rows + 1), np.uint8)
    matrix[np.arange(len(members))[:, None], members] = 1
    return matrix[:, :rows]


def sparse_lines(matrix: Bytes) -> tuple[int, Ints, Ints, Floats]:
    """The lines of a matrix as HiGHS takes them."""
    flat = np.ascontiguousarray(matrix).ravel()
    entries = np.flatnonzero(flat != 0)
    starts = np.searchsorted(entries, np.arange(len(matrix)) * matrix.shape[1])
    index = (entries % matrix.shape[1]).astype(np.int32)
    return len(entries), starts.astype(np.int32), index, flat[entries].astype(float)

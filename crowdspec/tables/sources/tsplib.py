"""Distances as Reinelt's TSPLIB 95 defines them, with the kinds that VRPLIB files add."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats

_PI, _RADIUS = 3.141592, 6378.388
"""TSPLIB's own values, on which its published optima depend."""


def nearest_whole(lengths: Floats) -> Floats:
    return np.floor(lengths + 0.5)


def _gaps(points: Floats) -> list[Floats]:
    return [np.abs(axis[:, None] - axis) for axis in points.T]


def _straight(points: Floats) -> Floats:
    return np.asarray(np.sqrt(sum(gap**2 for gap in _gaps(points))))


def _blocks(points: Floats) -> Floats:
    return np.asarray(sum(_gaps(points)))


def _longest_side(points: Floats) -> Floats:
    return np.asarray(np.max(_gaps(points), axis=0))


def _on_the_globe(points: Floats) -> Floats:
    """Kilometres between latitudes and longitudes that are written as degrees.minutes."""
    degrees = np.trunc(points)
    north, east = (_PI * (degrees + 5 * (points - degrees) / 3) / 180).T
    across, apart, together = (
        np.cos(angle) for angle in (east[:, None] - east, north[:, None] - north, north[:, None] + north)
    )
    return _RADIUS * np.arccos(np.clip(((1 + across) * apart - (1 - across) * together) / 2, -1, 1))


@dataclass(frozen=True)
class Distance:
    """An EDGE_WEIGHT_TYPE that is computed from coordinates."""

    measure: Callable[[Floats], Floats]
    rounding: Callable[[Floats], Floats] = nearest_whole
    axes: int = 2
    is_exact: bool = False
    """Whether it is rounded only under a SCALE."""
    is_flat: bool = True
    """Whether its coordinates are an x and a y."""

    def among(self, points: Floats, scale: float | None) -> Floats:
        lengths = self.measure(points)
        if scale or not self.is_exact:
            lengths = rounded(lengths, scale or 1.0, self.rounding)
        np.fill_diagonal(lengths, 0.0)
        return lengths


def rounded(lengths: Floats, scale: float, rounding: Callable[[Floats], Floats] = nearest_whole) -> Floats:
    """Rounded at this scale, and then back in the file's unit, which is that of its time windows."""
    # Otherwise 0.3 at a scale of 10 could fall on either side of 3.
    return rounding(np.round(lengths * scale, 9)) / scale


DISTANCES = {
    "EUC_2D": Distance(_straight, is_exact=True),
    "EXACT_2D": Distance(_straight, is_exact=True),
    "FLOOR_2D": Distance(_straight, np.floor),
    "CEIL_2D": Distance(_straight, np.ceil),
    "MAN_2D": Distance(_blocks),
    "MAX_2D": Distance(_longest_side),
    "ATT": Distance(lambda points: _straight(points) / np.sqrt(10), np.ceil),
    "GEO": Distance(_on_the_globe, lambda lengths: np.floor(lengths + 1), is_flat=False),
    "EUC_3D": Distance(_straight, axes=3, is_flat=False),
    "MAN_3D": Distance(_blocks, axes=3, is_flat=False),
    "MAX_3D": Distance(_longest_side, axes=3, is_flat=False),
}

# A matrix that is given by half is symmetric, so one half by columns is the other half by rows.
_LOWER = ("LOWER_ROW", "LOWER_DIAG_ROW", "UPPER_COL", "UPPER_DIAG_COL")
LAYOUTS = ("FULL_MATRIX", *_LOWER, "UPPER_ROW", "UPPER_DIAG_ROW", "LOWER_COL", "LOWER_DIAG_COL")
"""Each EDGE_WEIGHT_FORMAT of an explicit matrix."""


def weight_count(layout: str, nodes: int) -> int:
    return nodes**2 if layout == "FULL_MATRIX" else nodes * (nodes + (1 if "DIAG" in layout else -1)) // 2


def square_of(weights: Floats, layout: str, nodes: int) -> Floats:
    """The matrix that a stream of `weight_count` numbers stands for."""
    if layout == "FULL_MATRIX":
        return weights.reshape(nodes, nodes)
    lower = np.tri(nodes, k=0 if "DIAG" in layout else -1, dtype=bool)
    half, square = lower if layout in _LOWER else lower.T, np.zeros((nodes, nodes))
    square[half] = square.T[half] = weights
    return square

"""Means over simulated days, and how far to trust them."""

import math
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats

CONFIDENCE = 0.95
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Estimate:
    mean: float
    margin: float
    """Half the width of Student's interval."""

    def to_dict(self) -> dict[str, float]:
        return {"mean": self.mean, "low": self.mean - self.margin, "high": self.mean + self.margin}


def estimate(days: Floats, among: int = 1) -> Estimate:
    """The mean and its confidence interval, with a Bonferroni correction for `among` comparisons."""
    from scipy.special import stdtrit

    if (days == days[0]).all():
        return Estimate(float(days[0]), 0.0)
    spread = days.std(ddof=1) / math.sqrt(len(days))
    return Estimate(float(days.mean()), float(stdtrit(len(days) - 1, 1 - (1 - CONFIDENCE) / (2 * among)) * spread))


def difference(first: Floats, second: Floats, among: int = 1) -> tuple[Estimate, bool | None]:
    """The mean of `first` less `second`, day by day, and whether it is within noise; None where a figure is unknown."""
    found = estimate(first - second, among)
    if math.isnan(found.mean):
        return found, None
    return found, bool(abs(found.mean) <= found.margin + _ROUNDING * np.abs([first, second]).mean())


def ratio_by_day(top: Floats, bottom: Floats) -> Floats:
    """Values whose mean is the ratio of the two totals, and whose spread is that ratio's (the delta method).

    A mean of daily ratios would be ruled by the days with almost no detour.
    """
    if not bottom.mean() > _ROUNDING:
        return np.full(len(top), np.nan)
    ratio = top.mean() / bottom.mean()
    return ratio + (top - ratio * bottom) / bottom.mean()

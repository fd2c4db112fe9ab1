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

    if 0 < (is_known := ~np.isnan(days)).sum() < len(days):  # such as a delivery time on a day with no delivery
        days = days[is_known]
    if (days == days[0]).all():
        return Estimate(float(days[0]), 0.0)
    spread = days.std(ddof=1) / math.sqrt(len(days))
    return Estimate(float(days.mean()), float(stdtrit(len(days) - 1, 1 - (1 - CONFIDENCE) / (2 * among)) * spread))


def difference(first: Floats, second: Floats, among: int = 1) -> tuple[Estimate, bool | None]:
    """The mean of `first` less `second`, day by day, and whether it is within noise; None where a figure is unknown."""
    found = estimate(first - second, among)
    if math.isnan(found.mean):
        return found, None
    return found, bool(abs(found.mean) <= found.margin + _ROUNDING * np.nanmean(np.abs([first, second])))


def ratio_by_day(top: Floats, bottom: Floats) -> Floats:
    """Values whose mean is the ratio of the two totals, and whose spread is that ratio's (the delta method).

    A mean of daily ratios would be ruled by the days with almost no detour.
    """
    if not bottom.mean() > _ROUNDING:
        return np.full(len(top), np.nan)
    ratio = top.mean() / bottom.mean()
    return ratio + (top - ratio * bottom) / bottom.mean()


def series_of(days: list[dict[str, float]]) -> dict[str, Floats]:
    """Each figure, day by day."""
    series = {name: np.array([day.get(name, np.nan) for day in days]) for name in days[0]}
    return series | {"pay_per_detour_hour": ratio_by_day(series["crowd_pay"], series["detour_hours"])}


def means_of(days: list[dict[str, float]]) -> dict[str, float]:
    """Each figure's mean over the days that have it."""
    series = series_of(days)
    return {name: math.nan if np.isnan(each).all() else float(np.nanmean(each)) for name, each in series.items()}

"""The shading at which no single driver gains by moving to another, while the rest keep it."""

from dataclasses import dataclass, replace

import numpy as np

from crowdspec.experiments.intervals import estimate
from crowdspec.experiments.searches import REHEARSAL, Search, split
from crowdspec.experiments.trials import Failure, Trial

MOST_SHADING = 0.96
_GRID = (0.0, 0.08, 0.2, 0.4, 0.65, MOST_SHADING)
_STEP, _HALVINGS = 0.08, 5
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Shading:
    shading: float = 0.0
    regret: float = 0.0
    """What one driver could still gain a day, on average, by the best other shading that was tried."""


def settled_shading(bases: list[Trial], samples: int, parts: int) -> Search[Shading | Failure]:
    """`bases` are the trials of the markets to average over. Each sample is a day and a driver."""

    def gains(
        shading: float, others: tuple[float, ...], first_day: int = REHEARSAL
    ) -> Search[dict[float, np.ndarray] | Failure]:
        others = tuple(other for other in dict.fromkeys(others) if other != shading)
        days = split(range(first_day, first_day + max(2, samples // len(bases))), -(-parts // len(bases)))
        results = yield [
            replace(base, days=some, shading=shading, deviations=others) for base in bases for some in days
        ]
        found = []
        for result in results:
            if isinstance(result, Failure):
                return result
            found += result.days
        return {other: np.array([day[repr(other)] for day in found]) for other in others}

    if isinstance(honest := (yield from gains(0.0, _GRID)), Failure):
        return honest
    if max(each.mean() for each in honest.values()) <= _ROUNDING:
        return Shading()
    # Where a step up gains more than a step down, the level at which they balance lies higher.
    low, high = 0.0, MOST_SHADING
    for _ in range(_HALVINGS):
        middle = round((low + high) / 2, 3)
        down, up = round(max(0.0, middle - _STEP), 3), round(min(MOST_SHADING, middle + _STEP), 3)
        if isinstance(near := (yield from gains(middle, (down, up))), Failure):
            return near
        low, high = (middle, high) if near[up].mean() > near[down].mean() + _ROUNDING else (low, middle)
    shading = round((low + high) / 2, 3)
    others = (*_GRID, round(max(0.0, shading - _STEP), 3), round(min(MOST_SHADING, shading + _STEP), 3))
    if isinstance(left := (yield from gains(shading, others)), Failure):
        return left
    at_zero, regret = (max(0.0, *(float(each.mean()) for each in found.values())) for found in (honest, left))
    # A gain over honesty that is within noise, and that shading does not lessen, is no reason to shade.
    is_clear = any((found := estimate(each)).mean > found.margin for each in honest.values())
    return Shading(shading, regret) if is_clear or regret < at_zero else Shading(0.0, at_zero)

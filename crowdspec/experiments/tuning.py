"""The best values of a scenario's free rates, by a spread of trials and then a compass search."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crowdspec.base.errors import InputError
from crowdspec.experiments.intervals import means_of
from crowdspec.experiments.ranking import Rank
from crowdspec.experiments.searches import Search
from crowdspec.experiments.trials import Failure, Played, Trial
from crowdspec.solving import Job
from crowdspec.spec.messages import shown

Point = dict[str, Any]
_MOST_KEYS, _SPREAD, _STEPS = 8, 7, 6
_GAIN = 1e-9


@dataclass(frozen=True)
class Rates:
    ranges: dict[str, tuple[float, float]]
    choices: dict[str, list[Any]]
    start: Point
    """The spec's own values."""

    @classmethod
    def of(cls, job: Job, fixed: Mapping[str, Any]) -> "Rates":
        """The mechanism's and the day's, and those of `[tune]`. A key that `--set` fixes is left alone."""
        spec, market = job.spec, job.market
        free: dict[str, Any] = {f"mechanism.{key}": span for key, span in spec.mechanism.rates(market).items()}
        ends = np.minimum(market.tasks.latest, market.tasks.pickup_latest)
        if market.schedule and (market.schedule.max_wait is not None or np.isfinite(ends).all()):
            free["day.opening_share"] = (0.4, 1.0)
        for key, span in _flattened(spec.document.tune):
            section, _, option = key.partition(".")
            # One [tune] serves all the scenarios, and each mechanism has only some of the options.
            if section != "mechanism" or option in type(spec.mechanism).model_fields:
                free[key] = _span(span, spec.where(f"tune.{key}"))
        free = {key: span for key, span in free.items() if len(span) and key not in fixed}
        if len(free) > _MOST_KEYS:
            raise InputError.at(
                spec.where("tune"), f"makes {len(free)} keys to tune, over {_MOST_KEYS}. Fix some with []."
            )
        for key, span in free.items():
            for value in span:  # so that a misspelt key is told of, and not taken for a bad setting
                try:
                    spec.changed({key: value})
                    break
                except InputError as error:
                    fault = error
            else:
                raise fault
        ranges = {key: span for key, span in free.items() if isinstance(span, tuple)}
        written = spec.document.model_dump() | {
            name: getattr(spec, name).model_dump() for name in ("mechanism", "acceptance")
        }
        start = {key: _value(written, key) for key in free}
        return cls(ranges, {key: span for key, span in free.items() if key not in ranges}, start)

    def spread(self) -> Iterator[Point]:
        """Halton's points, which fill the ranges evenly."""
        from scipy.stats.qmc import Halton

        keys = [*self.ranges, *self.choices]
        for shares in Halton(len(keys), scramble=False).random(1 + _SPREAD * len(keys))[1:].tolist():
            point = {
                key: self._rounded(key, low + share * (high - low))
                for (key, (low, high)), share in zip(self.ranges.items(), shares, strict=False)
            }
            picks = zip(self.choices.items(), shares[len(self.ranges) :], strict=True)
            yield point | {key: choices[int(share * len(choices))] for (key, choices), share in picks}

    def around(self, point: Point, step: float) -> Iterator[Point]:
        """A step along each range, and along each pair in opposite ways, since one rate often stands in for another."""
        moves = [{key: sign} for key in self.ranges for sign in (1, -1)]
        moves += [{up: 1, down: -1} for up, down in itertools.permutations(self.ranges, 2)] * (len(self.ranges) == 2)
        for move in moves:
            yield point | {key: self._moved(point, key, sign * step) for key, sign in move.items()}
        yield from (point | {key: choice} for key, choices in self.choices.items() for choice in choices)

    def _moved(self, point: Point, key: str, share: float) -> float:
        low, high = self.ranges[key]
        here = point[key] if isinstance(point[key], int | float) else low
        return self._rounded(key, min(high, max(low, here + share * (high - low))))

    def _rounded(self, key: str, value: float) -> float:
        low, high = self.ranges[key]
        return min(high, max(low, round(value, 2 - math.floor(math.log10(high - low))))) if high > low else low


def best_rates(rates: Rates, bases: list[Trial], rank: Rank, start: Point | None = None) -> Search[Point]:
    """`bases` are the trials of the markets to average over. With a `start`, only its surroundings are searched."""
    losses: dict[str, float] = {}
    best, step = start or rates.start, 1 / 8

    def tried(points: list[Point]) -> Search[Point]:
        fresh = list({repr(point): point for point in points if repr(point) not in losses}.values())
        if fresh:
            results = yield [replace(base, settings=base.settings | point) for point in fresh for base in bases]
            for number, point in enumerate(fresh):
                losses[repr(point)] = np.mean(
                    [_loss(each, rank) for each in results[number * len(bases) :][: len(bases)]]
                ).item()
        lowest = min(points, key=lambda point: losses[repr(point)])
        return lowest if losses[repr(lowest)] < losses[repr(points[0])] - _GAIN else points[0]

    best = yield from tried([best, *(rates.around(best, 2 * step) if start else rates.spread())])
    for _ in range(_STEPS - 2 * bool(start)):
        before, best = best, (yield from tried([best, *rates.around(best, step)]))
        step /= 2 if best == before else 1.3
    return {key: value for key, value in best.items() if value is not None}


def _loss(result: Played | Failure, rank: Rank) -> float:
    if isinstance(result, Failure):
        return math.inf
    return rank.loss((means_of(result.days) if result.days else result.planned).get(rank.figure))


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML nests a dotted key that has no quotes."""
    for key, value in table.items():
        if isinstance(value, dict) and value and not {"low", "high"} & value.keys():
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _span(written: Any, where: str) -> tuple[float, float] | list[Any]:
    if isinstance(written, list):
        return written
    ends = [written.get("low"), written.get("high")] if isinstance(written, dict) and len(written) == 2 else [None]
    if all(type(end) in (int, float) and math.isfinite(end) for end in ends) and ends[0] < ends[1]:  # type: ignore[arg-type, operator]
        return float(written["low"]), float(written["high"])
    raise InputError.at(where, f"{shown(written)} does not fit. Give {{ low = 0, high = 5 }}, or an array of choices.")


def _value(written: Any, key: str) -> Any:
    for step in key.split("."):
        written = written.get(step) if isinstance(written, dict) else None
    return written

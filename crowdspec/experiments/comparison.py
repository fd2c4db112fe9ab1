"""The result of a comparison."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.base.errors import listed
from crowdspec.base.terminal import as_text
from crowdspec.base.writing import csv_text, write_files
from crowdspec.experiments.comparison_text import HEADLINES, print_comparison
from crowdspec.experiments.intervals import CONFIDENCE, difference, estimate, ratio_by_day
from crowdspec.experiments.trials import Failure, Played
from crowdspec.outcome.rows import as_json

if TYPE_CHECKING:
    import xarray as xr

COMPARISON_VERSION = 1
COMPARISON_FILES = ("comparison.json", "comparison.csv", "days.csv")


@dataclass(frozen=True)
class Entry:
    name: str
    mechanism: str | None
    acceptance: str | None
    result: Played | Failure


class Comparison:
    """Scenarios on the same simulated days. `print` shows the table that the command does."""

    def __init__(self, name: str | None, days: int, entries: list[Entry], inputs: Iterable[Path] = ()) -> None:
        self._name, self._days, self._entries, self._inputs = name, days, entries, list(inputs)
        self._played = {entry.name: entry.result for entry in entries if isinstance(entry.result, Played)}

    @property
    def cheapest(self) -> str:
        """The scenario with the lowest mean platform cost. Others may be within noise of it."""
        costs = {name: series["platform_cost"].mean() for name, series in self._series.items()}
        return min(costs, key=lambda name: (math.isnan(costs[name]), round(costs[name], 9)))

    @property
    def warnings(self) -> list[str]:
        """What the scenarios warned of, and whether their costs are not comparable."""
        raised: dict[str, list[str]] = {}
        for name, played in self._played.items():
            for warning in played.warnings:
                raised.setdefault(warning, []).append(name)
        warnings = [
            warning if len(names) == len(self._played) else f"{warning} (In scenario {listed(names)}.)"
            for warning, names in raised.items()
        ]
        bills = {name: (days["platform_cost"] + days["savings"]).mean() for name, days in self._series.items()}
        if unlike := [
            name for name, bill in bills.items() if not math.isclose(bill, bills[self.cheapest], rel_tol=1e-6)
        ]:
            warnings.append(
                f"outsourcing everything costs another sum in {listed(unlike)} than in {self.cheapest}, "
                "so their platform costs are not like for like."
            )
        return warnings

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        document = {
            "version": COMPARISON_VERSION,
            "name": self._name,
            "days": self._days,
            "confidence": CONFIDENCE,
            "cheapest": self.cheapest,
            "scenarios": [self._row(entry) for entry in self._entries],
            "differences": self._differences(),
            "warnings": self.warnings,
        }
        return dict(as_json(document))

    def to_json(self) -> str:
        """`to_dict` as text, which is what `--json` prints."""
        return json.dumps(self.to_dict(), allow_nan=False)

    def to_xarray(self) -> xr.Dataset:
        """Each day's figures, over the dimensions `scenario` and `day`, for the scenarios that ran."""
        import xarray as xr

        variables = {
            name: (("scenario", "day"), [[day.get(name, np.nan) for day in run.days] for run in self._played.values()])
            for name in self._daily_figures
        }
        return xr.Dataset(variables, coords={"scenario": list(self._played), "day": np.arange(self._days)})

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write comparison.json, comparison.csv and days.csv into a folder."""
        texts = (self.to_json() + "\n", self._table_csv(), self._days_csv())
        write_files(
            {Path(folder, name): text for name, text in zip(COMPARISON_FILES, texts, strict=True)}, self._inputs
        )

    def __str__(self) -> str:
        return as_text(lambda console: print_comparison(self.to_dict(), console), 160)

    def __repr__(self) -> str:
        return f"Comparison({len(self._entries)} scenarios, {self._days} days, cheapest={self.cheapest!r})"

    @cached_property
    def _daily_figures(self) -> list[str]:
        return list(dict.fromkeys(name for played in self._played.values() for name in played.days[0]))

    @cached_property
    def _series(self) -> dict[str, dict[str, Floats]]:
        series = {}
        for name, played in self._played.items():
            days = {figure: np.array([day.get(figure, np.nan) for day in played.days]) for figure in played.days[0]}
            series[name] = days | {"pay_per_detour_hour": ratio_by_day(days["crowd_pay"], days["detour_hours"])}
        return series

    def _row(self, entry: Entry) -> dict[str, Any]:
        row: dict[str, Any] = {"scenario": entry.name, "mechanism": entry.mechanism, "acceptance": entry.acceptance}
        row["status"] = entry.result.status
        if isinstance(entry.result, Failure):
            return row | {"reason": entry.result.reason, "figures": {}, "guarantees": [], "seconds": None}
        figures = {name: estimate(days).to_dict() for name, days in self._series[entry.name].items()}
        return row | {
            "reason": None,
            "figures": figures,
            "guarantees": entry.result.guarantees,
            "seconds": entry.result.seconds,
        }

    def _differences(self) -> list[dict[str, Any]]:
        # The cheapest is picked after the fact, so the intervals of a figure must hold for all pairs at once.
        pairs, rows = list(combinations(self._series, 2)), []
        for first, second in pairs:
            for figure in HEADLINES:
                found, noise = difference(self._series[first][figure], self._series[second][figure], len(pairs))
                rows.append(
                    {"first": first, "second": second, "figure": figure, **found.to_dict(), "within_noise": noise}
                )
        return rows

    def _table_csv(self) -> str:
        columns = [
            (figure, end) for figure in [*self._daily_figures, "pay_per_detour_hour"] for end in ("mean", "low", "high")
        ]
        header = [figure if end == "mean" else f"{figure}_{end}" for figure, end in columns]
        rows = [
            [
                *(row[key] for key in ("scenario", "mechanism", "status")),
                *(row["figures"].get(figure, {}).get(end) for figure, end in columns),
                *("|".join(row["guarantees"]), row["seconds"], row["reason"]),
            ]
            for row in self.to_dict()["scenarios"]
        ]
        return csv_text(["scenario", "mechanism", "status", *header, "guarantees", "seconds", "reason"], rows)

    def _days_csv(self) -> str:
        rows = (
            [name, number, *as_json([day.get(figure) for figure in self._daily_figures])]
            for name, played in self._played.items()
            for number, day in enumerate(played.days)
        )
        return csv_text(["scenario", "day", *self._daily_figures], rows)

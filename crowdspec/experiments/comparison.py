"""The result of a comparison."""

from __future__ import annotations

import json
import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.base.errors import listed
from crowdspec.base.terminal import as_text
from crowdspec.base.writing import csv_text, write_files
from crowdspec.experiments.comparison_text import HEADLINES, SAME_SEEDS, print_comparison
from crowdspec.experiments.intervals import CONFIDENCE, difference, estimate, means_of, series_of
from crowdspec.experiments.ranking import Rank
from crowdspec.experiments.trials import Failure, Played
from crowdspec.outcome.rows import as_json
from crowdspec.spec.overrides import with_settings
from crowdspec.spec.provenance import provenance
from crowdspec.spec.spec import Draft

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
    extras: dict[str, Any] = field(default_factory=dict)
    """What was tuned, the drivers' shading, and what is assumed."""


@dataclass(frozen=True)
class Terms:
    """How the scenarios are compared."""

    days: int
    seeds: int = 1
    rank: Rank = field(default_factory=Rank)
    tune: bool = False
    strategic: bool = False


class Comparison:
    """Scenarios on the same simulated days. `print` shows the table that the command does."""

    def __init__(
        self, name: str | None, terms: Terms, entries: list[Entry], draft: Draft, settings: dict[str, Any]
    ) -> None:
        self._name, self._terms, self._entries, self._inputs = name, terms, entries, draft.files.inputs
        self._data, self._provenance = draft.data, provenance(draft, None, settings)
        self._played = {entry.name: entry.result for entry in entries if isinstance(entry.result, Played)}
        terms.rank.check_among([*self._daily_figures, "pay_per_detour_hour"])

    @property
    def best(self) -> str:
        """The scenario with the best mean of the figure that is ranked by. Others may be within noise of it."""
        return self._best(self._terms.rank)

    @property
    def tuned_toml(self) -> str | None:
        """The tuned scenarios, to paste over those of the spec. None if nothing was tuned."""
        import tomli_w

        written, tuned = (
            self._data.get("scenarios", {}),
            {each.name: each.extras.get("tuned") for each in self._entries},
        )
        if not written and (own := tuned[self._entries[0].name]):
            sections = {key.partition(".")[0] for key in own}
            return tomli_w.dumps({key: part for key, part in with_settings(self._data, own).items() if key in sections})
        scenarios = {name: with_settings(written[name], settings) for name, settings in tuned.items() if settings}
        return tomli_w.dumps({"scenarios": scenarios}) if scenarios else None

    @property
    def cheapest(self) -> str:
        """The scenario with the lowest mean platform cost. Others may be within noise of it."""
        return self._best(Rank())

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
        if self._terms.seeds > 1 and all(
            played.days[1:] and repr(played.days[1:]) == repr(played.days[:-1]) for played in self._played.values()
        ):
            warnings.append(SAME_SEEDS)
        return warnings

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        document = {
            "version": COMPARISON_VERSION,
            "name": self._name,
            "currency": self._data.get("currency"),
            "days": self._terms.days,
            "seeds": self._terms.seeds,
            "confidence": CONFIDENCE,
            "cheapest": self.cheapest,
            "rank": {"figure": self._terms.rank.figure, "highest": self._terms.rank.is_highest},
            "best": self.best,
            "tuned_toml": self.tuned_toml,
            "scenarios": [self._row(entry) for entry in self._entries],
            "differences": self._differences(),
            "warnings": self.warnings,
        }
        return dict(as_json(document))

    def to_json(self) -> str:
        """`to_dict` as text, which is what `--json` prints."""
        return json.dumps(self.to_dict(), allow_nan=False)

    def to_xarray(self) -> xr.Dataset:
        """Each day's figures, over `scenario` and `day`, for the scenarios that ran. With `seeds`, over `market`."""
        import xarray as xr

        variables = {
            name: (
                ("scenario", self._unit),
                [[day.get(name, np.nan) for day in run.days] for run in self._played.values()],
            )
            for name in self._daily_figures
        }
        units = np.arange(len(self._played[self.best].days))
        return xr.Dataset(variables, coords={"scenario": list(self._played), self._unit: units})

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write comparison.json, comparison.csv and days.csv into a folder."""
        texts = (self.to_json() + "\n", self._table_csv(), self._days_csv())
        write_files(
            {Path(folder, name): text for name, text in zip(COMPARISON_FILES, texts, strict=True)}, self._inputs
        )

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a report that can be explored, as one HTML file that works offline."""
        from crowdspec.experiments.comparison_page import comparison_page

        comparison_page(self.to_dict(), self._provenance).write(Path(path), self._inputs)

    def _repr_html_(self) -> str:
        from crowdspec.experiments.comparison_page import comparison_page

        return comparison_page(self.to_dict(), self._provenance).brief()

    def __str__(self) -> str:
        return as_text(lambda console: print_comparison(self.to_dict(), console), 160)

    def __repr__(self) -> str:
        return f"Comparison({len(self._entries)} scenarios, {self._terms.days} days, cheapest={self.cheapest!r})"

    @cached_property
    def _daily_figures(self) -> list[str]:
        return list(dict.fromkeys(name for played in self._played.values() for name in played.days[0]))

    @cached_property
    def _series(self) -> dict[str, dict[str, Floats]]:
        return {name: series_of(played.days) for name, played in self._played.items()}

    @property
    def _unit(self) -> str:
        return "market" if self._terms.seeds > 1 else "day"

    def _best(self, rank: Rank) -> str:
        means = {name: means_of(played.days).get(rank.figure) for name, played in self._played.items()}
        return min(means, key=lambda name: np.round(rank.loss(means[name]), 9))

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
            **entry.extras,
        }

    def _differences(self) -> list[dict[str, Any]]:
        # The cheapest is picked after the fact, so the intervals of a figure must hold for all pairs at once.
        pairs, rows = list(combinations(self._series, 2)), []
        for first, second in pairs:
            for figure in dict.fromkeys([*HEADLINES, self._terms.rank.figure]):
                unknown = np.full(len(self._played[first].days), np.nan)
                one, other = (self._series[each].get(figure, unknown) for each in (first, second))
                found, noise = difference(one, other, among=len(pairs))
                rows.append(
                    {"first": first, "second": second, "figure": figure, **found.to_dict(), "within_noise": noise}
                )
        return rows

    def _table_csv(self) -> str:
        columns = [
            (figure, end)
            for figure in dict.fromkeys([*self._daily_figures, "pay_per_detour_hour"])
            for end in ("mean", "low", "high")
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
        return csv_text(["scenario", self._unit, *self._daily_figures], rows)

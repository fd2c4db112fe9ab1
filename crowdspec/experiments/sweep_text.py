"""A sweep in words and cells, for the terminal and the report."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.terminal import figure, literal, print_wide
from crowdspec.experiments.comparison_text import HEADLINES, interval
from crowdspec.experiments.intervals import CONFIDENCE, Estimate, estimate
from crowdspec.experiments.sweep_files import axes_of
from crowdspec.outcome.rows import as_json

if TYPE_CHECKING:
    import xarray as xr
    from rich.console import Console

_MOST_ROWS = 40
_MOST_REASONS = 10


def headlines_of(swept: xr.Dataset) -> dict[str, str]:
    return {name: words for name, words in HEADLINES.items() if name in swept}


def over_seeds(values: np.ndarray) -> Estimate:
    """The mean of the seeds that ran."""
    known = values[np.isfinite(values)]
    return estimate(known) if len(known) else Estimate(np.nan, 0.0)


def table_of(swept: xr.Dataset, most: int) -> tuple[list[str], list[list[str]]]:
    """Headings, and a row for each of the first `most` combinations of settings."""
    axes, headlines = axes_of(swept)[:-1], headlines_of(swept)
    rows = []
    for place, _ in zip(np.ndindex(swept["status"].shape[:-1]), range(most), strict=False):
        statuses = Counter(swept["status"].values[place].tolist())
        seconds = over_seeds(swept["seconds"].values[place]).mean
        rows.append(
            [
                *(str(swept[axis].values[index]) for axis, index in zip(axes, place, strict=True)),
                *(_cell(swept[name].values[place], name) for name in headlines),
                "" if np.isnan(seconds) else f"{seconds:.2f} s",
                ", ".join(f"{count} {status}" if len(statuses) > 1 else status for status, count in statuses.items()),
            ]
        )
    return [*axes, *headlines.values(), "solve time", "status"], rows


def notes_of(swept: xr.Dataset, shown: int) -> list[str]:
    seeds, days = swept.sizes["seed"], int(swept.attrs["days"])
    basis = (
        f"the mean of {days:,} simulated days" if days else "one solve, with expected values where a yes is uncertain"
    )
    lines = [f"Each cell is {basis}."]
    if seeds > 1:
        lines.append(
            f"A row is the mean of those of its {seeds:,} seeds that ran, ± a {CONFIDENCE:.0%} confidence interval."
        )
    if (more := swept["status"].size // seeds - shown) > 0:
        lines.append(f"And {more:,} more rows; sweep.csv has every cell.")
    return lines


def failures_of(swept: xr.Dataset) -> list[str]:
    reasons = Counter(reason for reason in swept["reason"].values.ravel().tolist() if reason)
    lines = [
        f"{count:,} {'cell' if count == 1 else 'cells'} did not run: {reason}"
        for reason, count in reasons.most_common(_MOST_REASONS)
    ]
    return lines + ["sweep.csv has the reasons of the rest."] * (len(reasons) > _MOST_REASONS)


def print_sweep(swept: xr.Dataset, console: Console) -> None:
    if swept.attrs["name"]:
        console.print(literal(swept.attrs["name"], "bold"))
    headings, rows = table_of(swept, _MOST_ROWS)
    keys = len(axes_of(swept)) - 1
    headings[keys:] = ["\n".join(heading.rsplit(" ", 1)) for heading in headings[keys:]]
    print_wide(console, headings, rows, keys=keys, right=range(keys, len(headings) - 1))
    for line in failures_of(swept):
        console.print(literal(line))
    for line in notes_of(swept, len(rows)):
        console.print(literal(line, "dim"))


def _cell(values: np.ndarray, name: str) -> str:
    found = over_seeds(values)
    if np.isnan(found.mean):
        return ""
    if np.isfinite(values).sum() > 1:
        return interval(as_json(found.to_dict()), name)
    return f"{found.mean:.1%}" if name == "crowd_share" else figure(found.mean)

"""A sweep in words and cells, for the terminal and the report."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.terminal import literal, print_wide
from crowdspec.experiments.comparison_text import HEADLINES, interval, service_figures, words_for
from crowdspec.experiments.intervals import CONFIDENCE, Estimate, difference, estimate
from crowdspec.experiments.ranking import Rank
from crowdspec.experiments.sweep_files import axes_of
from crowdspec.outcome.rows import as_json

if TYPE_CHECKING:
    import xarray as xr
    from rich.console import Console

_MOST_ROWS = 40
_MOST_REASONS = 10


def headlines_of(swept: xr.Dataset) -> dict[str, str]:
    known = [
        str(name) for name, values in swept.data_vars.items() if values.dtype.kind == "f" and values.notnull().any()
    ]
    names = [Rank.of(swept.attrs["rank"]).figure, *HEADLINES, *service_figures(known)]
    return {name: words_for(name) for name in names if name in known}


def seeds_change_nothing(swept: xr.Dataset) -> bool:
    figures = [
        values.values for name, values in swept.data_vars.items() if values.dtype.kind == "f" and name != "seconds"
    ]
    return swept.sizes["seed"] > 1 and all(np.allclose(each, each[..., :1], 1e-12, 0, True) for each in figures)


def verdict(swept: xr.Dataset, is_random: bool) -> str:
    """Which combination is best, if the seeds can tell. `is_random` says that other draws could give other figures."""
    rank, axes = Rank.of(swept.attrs["rank"]), axes_of(swept)[:-1]
    if rank.figure not in swept:
        return f"No cell has a figure {rank.figure!r} to rank by."
    values = swept[rank.figure].values.reshape(-1, swept.sizes["seed"])
    # A mean over fewer seeds is not comparable with the others.
    whole = np.flatnonzero(~np.isnan(values).any(axis=1)).tolist()
    order = sorted(whole, key=lambda row: rank.loss(values[row].mean()))
    if len(order) < 2:
        return ""

    def settings(row: int) -> str:
        place = np.unravel_index(row, swept["status"].shape[:-1])
        return ", ".join(f"{axis} = {swept[axis].values[index]}" for axis, index in zip(axes, place, strict=True))

    best, *others = order
    value = interval(dict.fromkeys(["mean", "high"], float(values[best].mean())), rank.figure)
    lead = f"The {'highest' if rank.is_highest else 'lowest'} {words_for(rank.figure)} is {value}, at {settings(best)}"
    if is_random and values.shape[1] == 1:
        return f"{lead}. With one seed the noise is unknown, so it is not called best. Add --seeds."
    # The best is picked after the fact, so the intervals must hold for all pairs at once.
    pairs = len(order) * len(others) // 2
    if not (close := [row for row in others if difference(values[row], values[best], pairs)[1]]):
        return f"{lead}. It is the best, by more than noise."
    rivals = settings(close[0]) + (f" and {len(close) - 1:,} more" if len(close) > 1 else "")
    return f"{lead}, but it is not the best beyond noise: it is level with {rivals}."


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
                *(cell_of(swept[name].values[place], name) for name in headlines),
                "" if np.isnan(seconds) else f"{seconds:.2f} s",
                ", ".join(f"{count} {status}" if len(statuses) > 1 else status for status, count in statuses.items()),
            ]
        )
    return [*axes, *headlines.values(), "solve time", "status"], rows


def notes_of(swept: xr.Dataset, shown: int) -> list[str]:
    seeds, days = swept.sizes["seed"], int(swept.attrs["days"])
    once = "one run: a batch's expected values, or one draw of an auction's bids or of a day"
    basis = f"the mean of {days:,} simulated days" if days else once
    lines = [f"Each cell is {basis}."]
    if seeds > 1 and not seeds_change_nothing(swept):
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
    for line in [*filter(None, [swept.attrs["verdict"]]), *failures_of(swept)]:
        console.print(literal(line))
    for line in notes_of(swept, len(rows)):
        console.print(literal(line, "dim"))


def cell_of(values: np.ndarray, name: str) -> str:
    found = over_seeds(values)
    return "" if np.isnan(found.mean) else interval(as_json(found.to_dict()), name)

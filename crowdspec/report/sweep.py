"""The report of a sweep."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.experiments.sweep_files import axes_of
from crowdspec.experiments.sweep_text import failures_of, headlines_of, notes_of, over_seeds, table_of
from crowdspec.report.drawing import COLOURS, as_percent, chart, label
from crowdspec.report.page import MOST_ROWS, Block, Key, Page, list_block, write_page

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_MOST_POINTS = 200
_MOST_LABELS = 12


def write_sweep_report(path: Path, swept: xr.Dataset, inputs: list[Path]) -> None:
    headings, rows = table_of(swept, MOST_ROWS)
    figures = range(len(axes_of(swept)) - 1, len(headings) - 1)
    blocks = [
        *(
            _chart_block(swept, name, words)
            for name, words in (headlines_of(swept) | {"seconds": "solve time"}).items()
        ),
        Block("Every combination", headings=headings, rows=rows, figures=figures, notes=notes_of(swept, len(rows))),
        *list_block("Did not run", failures_of(swept)),
        *list_block("Warnings", swept.attrs["warnings"].splitlines()),
    ]
    grid = " × ".join(f"{axis} ({swept.sizes[axis]:,})" for axis in axes_of(swept))
    subtitle = f"A sweep of {swept['status'].size:,} cells: {grid}"
    write_page(path, Page(swept.attrs["name"] or swept.attrs["spec"], subtitle, blocks, _lead(swept)), inputs)


def _lead(swept: xr.Dataset) -> str:
    costs, axes = swept["platform_cost"].values, axes_of(swept)[:-1]
    # A mean over fewer seeds is not comparable with the others.
    means = costs.mean(axis=-1)
    if not axes or np.isnan(means).all():
        return ""
    place = np.unravel_index(np.nanargmin(means), means.shape)
    settings = ", ".join(f"{axis} = {swept[axis].values[index]}" for axis, index in zip(axes, place, strict=True))
    return f"The lowest platform cost found is {means[place]:,.2f}, at {settings}."


def _chart_block(swept: xr.Dataset, name: str, words: str) -> Block:
    """A line for each combination of the other axes, along the longest axis of numbers."""
    values = swept[name] if len(axes_of(swept)) > 1 else swept[name].expand_dims("one", axis=-1)
    *axes, _ = map(str, values.dims)
    across = max(axes, key=lambda axis: (swept.sizes[axis] > 1, _is_numeric(swept, axis), swept.sizes[axis]))
    others = [axis for axis in axes if axis != across]
    numeric = _is_numeric(swept, across) and across != "seed"
    order = np.argsort(swept[across].values) if numeric else np.arange(swept.sizes[across])
    order = order[:: -(-len(order) // _MOST_POINTS)]
    ticks = swept[across].values[order]
    lines = values.transpose(*others, across, ...).values.reshape(-1, swept.sizes[across], values.shape[-1])
    names = itertools.product(*([f"{axis} = {value}" for value in swept[axis].values] for axis in others))
    legend = [Key(", ".join(parts), colour, "●") for parts, colour in zip(names, COLOURS, strict=False)]

    def draw(plot: Axes) -> None:
        for index, (line, key) in enumerate(zip(lines, legend, strict=False)):
            found = [over_seeds(seeds) for seeds in line[order]]
            means, margins = [point.mean for point in found], [point.margin for point in found]
            places = ticks if numeric else np.arange(len(ticks)) + 0.07 * (index - (len(legend) - 1) / 2)
            spread = margins if any(margins) and name != "seconds" else None
            plot.errorbar(
                places, means, spread, fmt="o-" if numeric else "o", color=key.colour, markersize=4, capsize=3
            )
        if not numeric:
            step, turn = -(-len(ticks) // _MOST_LABELS), sum(len(label(tick)) for tick in ticks) > 60
            slant = {"rotation": 35, "ha": "right"} if turn else {}
            plot.set_xticks(range(0, len(ticks), step), map(label, ticks[::step]), **slant)  # type: ignore[arg-type]
        elif ticks.dtype.kind == "i":
            plot.locator_params(axis="x", integer=True)
        plot.set_xlabel(across)
        if name == "seconds":
            plot.set(ylabel="seconds", ylim=(0, None))
        if name == "crowd_share":
            as_percent(plot.yaxis)

    notes = [f"{len(legend)} of {len(lines):,} lines are shown."] if len(lines) > len(legend) else []
    notes += [f"{len(order)} of {swept.sizes[across]:,} values are shown."] if len(order) < swept.sizes[across] else []
    return Block(words.capitalize(), chart(draw, 3.0), legend if others else [], notes=notes)


def _is_numeric(swept: xr.Dataset, axis: str) -> bool:
    return swept[axis].dtype.kind in "if"

"""The report of a sweep."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.experiments.sweep_files import axes_of
from crowdspec.experiments.sweep_text import cell_of, failures_of, headlines_of, notes_of, over_seeds, table_of
from crowdspec.report.charts import COLOURS, PERCENT, axis, chart, error_bars, lines, named_axis, scatter
from crowdspec.report.page import MOST_ROWS, Block, Page, Provenance, list_block

if TYPE_CHECKING:
    import xarray as xr

_MOST_POINTS = 200
_MOST_LABELS = 12


def sweep_page(swept: xr.Dataset, provenance: Provenance) -> Page:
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
    grid = " × ".join(f"{name} ({swept.sizes[name]:,})" for name in axes_of(swept))
    title, subtitle = swept.attrs["name"] or swept.attrs["spec"], f"A sweep of {swept['status'].size:,} cells: {grid}"
    return Page(title, subtitle, blocks, swept.attrs["verdict"].splitlines(), provenance=provenance)


def _chart_block(swept: xr.Dataset, name: str, words: str) -> Block:
    """A line for each combination of the other axes, along the longest axis of numbers."""
    values = swept[name] if len(axes_of(swept)) > 1 else swept[name].expand_dims("one", axis=-1)
    *axes, _ = map(str, values.dims)
    across = max(axes, key=lambda each: (swept.sizes[each] > 1, swept[each].dtype.kind in "if", swept.sizes[each]))
    others = [each for each in axes if each != across]
    numeric = swept[across].dtype.kind in "if" and across != "seed"
    order = np.argsort(swept[across].values) if numeric else np.arange(swept.sizes[across])
    order = order[:: -(-len(order) // _MOST_POINTS)]
    ticks = swept[across].values[order]
    series = values.transpose(*others, across, ...).values.reshape(-1, swept.sizes[across], values.shape[-1])
    labels = itertools.product(*([f"{each} = {value}" for value in swept[each].values] for each in others))
    traces, count = [], min(len(series), len(COLOURS))
    for index, (line, label, colour) in enumerate(zip(series, labels, COLOURS, strict=False)):
        found = [over_seeds(seeds) for seeds in line[order]]
        places = ticks if numeric else np.arange(len(ticks)) + 0.07 * (index - (count - 1) / 2)
        tips = [
            lines(*label, f"{across} = {tick}", cell_of(seeds, name))
            for tick, seeds in zip(ticks, line[order], strict=True)
        ]
        style = {
            "mode": "lines+markers" if numeric else "markers",
            "error_y": error_bars((each.margin * (name != "seconds") for each in found), colour),
        }
        traces.append(scatter(places, [each.mean for each in found], colour, ", ".join(label), tips, **style))
    notes = [f"{count} of {len(series):,} lines are shown."] * (len(series) > count)
    notes += [f"{len(order)} of {swept.sizes[across]:,} values are shown."] * (len(order) < swept.sizes[across])
    x = axis(across, zeroline=False) if numeric else named_axis(ticks.tolist(), across, _MOST_LABELS)
    y = (
        axis(**PERCENT)
        if name.endswith("_share")
        else axis("seconds", rangemode="tozero")
        if name == "seconds"
        else axis()
    )
    return Block(words.capitalize(), chart(traces, x, y, 300 + 12 * count), notes=notes)

"""The report of a comparison."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.experiments.comparison import Comparison
from crowdspec.experiments.comparison_text import (
    HEADINGS,
    Document,
    against_cheapest,
    cells,
    not_run,
    notes,
    ranked,
    verdict,
)
from crowdspec.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, as_percent, chart, label
from crowdspec.report.page import Block, Key, Page, list_block, write_page
from crowdspec.spec.spec import Draft

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 30


def write_comparison_report(path: Path, comparison: Comparison, draft: Draft) -> None:
    document = comparison.to_dict()
    rows = ranked(document)
    table = Block(
        "Side by side",
        headings=HEADINGS,
        rows=[cells(document, row) for row in rows],
        figures=range(1, len(HEADINGS) - 1),
        notes=notes(document) + [f"The charts show the {_MOST_BARS} cheapest."] * (len(rows) > _MOST_BARS),
    )
    shown = rows[:_MOST_BARS]
    blocks = [
        table,
        _cost_block(shown),
        *_gap_blocks(document, shown),
        _figure_block("Drivers' surplus", shown, "driver_surplus", "pay less reservation pay, a day"),
        _figure_block("Share carried by the crowd", shown, "crowd_share", "of all tasks"),
        *list_block("Did not run", not_run(document)),
        *list_block("Warnings", document["warnings"]),
    ]
    subtitle = f"{len(document['scenarios'])} scenarios on the same {document['days']:,} simulated days"
    page = Page(document["name"] or Path(draft.label).name, subtitle, blocks, verdict(document))
    write_page(path, page, draft.files.inputs)


def _cost_block(rows: list[Document]) -> Block:
    (pay, _), (courier, _) = _values(rows, "crowd_pay"), _values(rows, "outsourcing_cost")
    (cost, margin), (savings, _) = _values(rows, "platform_cost"), _values(rows, "savings")

    def draw(axes: Axes) -> None:
        places = _scenario_axis(axes, rows)
        axes.barh(places, pay, 0.62, color=BLUE)
        axes.barh(places, courier, 0.62, left=pay, color=ORANGE)
        axes.errorbar(cost, places, xerr=margin, fmt="none", color=INK, capsize=3, linewidth=1)
        axes.vlines(cost + savings, places - 0.5, places + 0.5, color=INK, linestyles=":", linewidth=1.2)
        axes.set_xlabel("a day")

    legend = [Key("pay to drivers", BLUE), Key("the courier's fees", ORANGE), Key("outsourcing everything", INK, "┊")]
    return Block("Platform cost", chart(draw, _height(rows)), legend)


def _gap_blocks(document: Document, rows: list[Document]) -> list[Block]:
    gaps = [(row, gap) for row in rows if (gap := against_cheapest(document, row["scenario"], "platform_cost"))]
    if not gaps:
        return []

    def draw(axes: Axes) -> None:
        axes.axvline(0, color=INK, linewidth=1)
        for place, (_, gap) in zip(_scenario_axis(axes, [row for row, _ in gaps]), gaps, strict=True):
            colour = GREY if gap["within_noise"] else BLUE
            axes.errorbar(gap["mean"], place, xerr=gap["high"] - gap["mean"], fmt="o", color=colour, capsize=4)
        axes.set_xlabel("extra platform cost, on the same days")

    legend = [Key("more than noise", BLUE, "●"), Key("within noise", GREY, "●")]
    return [Block(f"Cost above {document['cheapest']}", chart(draw, _height(rows)), legend)]


def _figure_block(title: str, rows: list[Document], name: str, unit: str) -> Block:
    means, margins = _values(rows, name)

    def draw(axes: Axes) -> None:
        bars: dict[str, Any] = {"color": GREEN, "ecolor": INK, "capsize": 3, "error_kw": {"linewidth": 1}}
        axes.barh(_scenario_axis(axes, rows), means, 0.62, xerr=margins, **bars)
        axes.set_xlabel(unit)
        if name == "crowd_share":
            as_percent(axes.xaxis)

    return Block(title, chart(draw, _height(rows)))


def _values(rows: list[Document], name: str) -> tuple[Floats, Floats]:
    """Means and margins; 0 where unknown, which draws nothing."""
    means, highs = (np.array([row["figures"][name][end] or 0.0 for row in rows]) for end in ("mean", "high"))
    return means, highs - means


def _scenario_axis(axes: Axes, rows: list[Document]) -> Floats:
    places = np.arange(len(rows), dtype=float)
    axes.set_yticks(places, [label(row["scenario"]) for row in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.yaxis.grid(False)
    return places


def _height(rows: list[Document]) -> float:
    return 0.8 + 0.3 * len(rows)

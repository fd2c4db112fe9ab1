"""The report of a comparison."""

from crowdspec.experiments.comparison_text import (
    Document,
    against_best,
    interval,
    not_run,
    notes,
    ranked,
    service_figures,
    table_of,
    verdict_parts,
    words_for,
)
from crowdspec.outcome.headline import guarantee_words
from crowdspec.report.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PERCENT,
    axis,
    bars,
    chart,
    error_bars,
    lines,
    rows_axis,
    scatter,
)
from crowdspec.report.page import Block, Page, Provenance, list_block

_MOST_BARS = 30


def comparison_page(document: Document, provenance: Provenance) -> Page:
    rows, (headings, cells) = ranked(document), table_of(document)
    shown = rows[:_MOST_BARS]
    remarks = notes(document) + [f"Money is in {document['currency']}."] * bool(document["currency"])
    remarks += [f"The charts show the best {_MOST_BARS}."] * (len(rows) > _MOST_BARS)
    known = {name for row in rows for name, found in row["figures"].items() if found["mean"] is not None}
    names = [
        name for name in ("social_cost", "driver_surplus", "crowd_share", *service_figures(known)) if name in known
    ]
    promises = [[row["scenario"], "; ".join(map(guarantee_words, row["guarantees"])) or "nothing"] for row in rows]
    blocks = [
        Block(
            "Side by side", headings=headings, rows=cells, figures=range(1, len(headings)), notes=remarks, is_brief=True
        ),
        _cost_block(shown),
        *_gap_blocks(document, shown),
        *(_figure_block(shown, name) for name in names),
        Block("Guarantees", headings=["scenario", "guarantees that"], rows=promises),
        *([Block("Tuned settings", code=toml, is_brief=True)] if (toml := document["tuned_toml"]) else []),
        *list_block("Did not run", not_run(document)),
        *list_block("Warnings", document["warnings"]),
    ]
    subtitle = f"{len(document['scenarios'])} scenarios on the same {document['days']:,} simulated days"
    return Page(
        document["name"] or provenance.facts["Spec"], subtitle, blocks, verdict_parts(document), provenance=provenance
    )


def _cost_block(rows: list[Document]) -> Block:
    parts = (
        ("crowd_pay", BLUE, "pay to drivers"),
        ("top_up", GREEN, "top-ups"),
        ("outsourcing_cost", ORANGE, "the courier's fees"),
    )
    places, cost = range(len(rows)), _means(rows, "platform_cost")
    traces = [
        bars(places, _means(rows, name), colour, label, _tips(rows, name))
        for name, colour, label in parts
        if any(_means(rows, name))
    ]
    bills = [paid + saved for paid, saved in zip(cost, _means(rows, "savings"), strict=True)]
    tick = {"symbol": "line-ns-open", "size": 18, "color": INK}
    traces.append(scatter(cost, places, INK, error_x=error_bars(_margins(rows, "platform_cost")), marker={"size": 1}))
    traces.append(scatter(bills, places, INK, "the courier alone", [f"{bill:,.2f}" for bill in bills], marker=tick))
    return Block("Platform cost", chart(traces, axis("a day"), _scenarios(rows), _height(rows) + 30, barmode="stack"))


def _gap_blocks(document: Document, rows: list[Document]) -> list[Block]:
    name = document["rank"]["figure"]
    gaps = [(row, gap) for row in rows if (gap := against_best(document, row["scenario"], name))]
    traces = []
    for is_noise, colour, label in ((False, BLUE, "more than noise"), (True, GREY, "within noise")):
        if found := [(place, row, gap) for place, (row, gap) in enumerate(gaps) if gap["within_noise"] == is_noise]:
            tips = [lines(row["scenario"], interval(gap, name)) for _, row, gap in found]
            means, margins = [gap["mean"] for *_, gap in found], [gap["high"] - gap["mean"] for *_, gap in found]
            traces.append(
                scatter(means, [place for place, *_ in found], colour, label, tips, error_x=error_bars(margins, colour))
            )
    across = axis(f"difference in {words_for(name)}", rangemode="tozero")
    drawn = chart(traces, across, _scenarios([row for row, _ in gaps]), _height(rows) + 30)
    return [Block(f"Against {document['best']}", drawn)] if gaps else []


def _figure_block(rows: list[Document], name: str) -> Block:
    trace = bars(
        range(len(rows)), _means(rows, name), GREEN, tips=_tips(rows, name), error_x=error_bars(_margins(rows, name))
    )
    across = axis(**PERCENT) if name.endswith("_share") else axis()
    return Block(words_for(name).capitalize(), chart([trace], across, _scenarios(rows), _height(rows)))


def _means(rows: list[Document], name: str, end: str = "mean") -> list[float]:
    """0 where unknown, which draws nothing."""
    return [row["figures"].get(name, {}).get(end) or 0.0 for row in rows]


def _margins(rows: list[Document], name: str) -> list[float]:
    return [high - mean for high, mean in zip(_means(rows, name, "high"), _means(rows, name), strict=True)]


def _tips(rows: list[Document], name: str) -> list[str]:
    return [
        lines(row["scenario"], f"{words_for(name)} {interval(row['figures'].get(name, {'mean': None}), name)}")
        for row in rows
    ]


def _scenarios(rows: list[Document]) -> Document:
    return rows_axis([row["scenario"] for row in rows])


def _height(rows: list[Document]) -> int:
    return 100 + 28 * len(rows)

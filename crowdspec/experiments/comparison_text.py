"""A comparison document in words and cells, for the terminal and the report."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

from crowdspec.base.errors import listed
from crowdspec.base.terminal import figure, literal, print_wide

if TYPE_CHECKING:
    from rich.console import Console

Document = dict[str, Any]
HEADLINES = {
    "platform_cost": "platform cost",
    "savings": "savings",
    "driver_surplus": "drivers' surplus",
    "pay_per_detour_hour": "pay per detour hour",
    "crowd_share": "share by crowd",
}
HEADINGS = ["scenario", *HEADLINES.values(), "cost above cheapest", "solve time", "guarantees"]
_SHORT_CLAIMS = {
    "truthful": "T",
    "individually_rational": "R",
    "budget_balanced": "B",
    "nonnegative_pay": "N",
    "bounded_gain": "G",
    "bounded_loss": "L",
}


def ranked(document: Document) -> list[Document]:
    """The scenarios that ran, cheapest first."""

    def place(row: Document) -> tuple[bool, bool, float]:
        cost = row["figures"]["platform_cost"]["mean"]
        return row["scenario"] != document["cheapest"], cost is None, cost or 0.0

    return sorted((row for row in document["scenarios"] if row["figures"]), key=place)


def against_cheapest(document: Document, scenario: str, name: str) -> Document | None:
    """A scenario's figure less the cheapest's, day by day."""
    for row in document["differences"]:
        if row["figure"] == name and row["mean"] is not None:
            if (row["first"], row["second"]) == (scenario, document["cheapest"]):
                return dict(row)
            if (row["second"], row["first"]) == (scenario, document["cheapest"]):
                return dict(row, mean=-row["mean"], low=-row["high"], high=-row["low"])
    return None


def cells(document: Document, row: Document) -> list[str]:
    """The cells under `HEADINGS`."""
    texts = [row["scenario"] + ("" if row["status"] == "optimal" else "\N{NO-BREAK SPACE}*")]
    for name in HEADLINES:
        gap = against_cheapest(document, row["scenario"], name)
        texts.append(("~ " if gap and gap["within_noise"] else "") + interval(row["figures"][name], name))
    gap = against_cheapest(document, row["scenario"], "platform_cost")
    above = "" if gap is None else "within noise" if gap["within_noise"] else interval(gap, "platform_cost")
    guarantees = " ".join(_SHORT_CLAIMS.get(name, name) for name in row["guarantees"])
    return [*texts, above, f"{row['seconds']:.2f} s", guarantees or "none"]


def interval(found: Document, name: str) -> str:
    if found["mean"] is None:
        return "n/a"
    margin = found["high"] - found["mean"]
    if name == "crowd_share":
        return f"{found['mean']:.1%} ± {100 * margin:.1f}"
    return f"{figure(found['mean'])} ± {figure(margin)}"


def verdict(document: Document) -> str:
    best, *others = ranked(document)
    name, cost = best["scenario"], figure(best["figures"]["platform_cost"]["mean"])
    gaps = {row["scenario"]: against_cheapest(document, row["scenario"], "platform_cost") for row in others}
    if not (known := {other: gap for other, gap in gaps.items() if gap}):
        return f"{name} costs the platform {cost} a day. There is no other scenario to set beside it."
    if close := [other for other, gap in known.items() if gap["within_noise"]]:
        drawn = any(known[other]["high"] - known[other]["low"] > 1e-9 for other in close)
        if not drawn:
            return f"{name} costs the platform least, {cost} a day, and ties with {listed(close)} on every day."
        return (
            f"{name} costs the platform least, {cost} a day, but its lead over {listed(close)} is within noise. "
            "More days may settle it."
        )
    second = next(iter(known))
    return (
        f"{name} costs the platform least, {cost} a day: {figure(known[second]['mean'])} less than {second}, "
        "which is more than noise."
    )


def notes(document: Document) -> list[str]:
    rows = ranked(document)
    lines = [f"Means of {document['days']:,} simulated days, ± {document['confidence']:.0%} confidence intervals."]
    if any(text.startswith("~ ") for row in rows for text in cells(document, row)[1:]):
        lines.append(f"~ differs from {document['cheapest']} by no more than noise, day by day.")
    if any(row["status"] != "optimal" for row in rows):
        lines.append("* is not proved optimal for its own objective.")
    usual = Counter(row["acceptance"] for row in rows).most_common(1)[0][0]
    if others := [f"{row['scenario']} ({row['acceptance']})" for row in rows if row["acceptance"] != usual]:
        lines.append(f"Drivers behave differently in {listed(others)}: elsewhere acceptance is {usual}.")
    used = [f"{short} {name.replace('_', ' ')}" for name, short in _SHORT_CLAIMS.items() if _is_claimed(name, rows)]
    lines += [f"Guarantees: {', '.join(used)}."] if used else []
    if not all("truthful" in row["guarantees"] for row in rows):
        lines.append("Simulated drivers never scheme. Where a scenario is not truthful, real ones may.")
    return lines


def not_run(document: Document) -> list[str]:
    return [
        f"{row['scenario']} did not run ({row['status'].replace('_', ' ')}): {row['reason']}"
        for row in document["scenarios"]
        if not row["figures"]
    ]


def print_comparison(document: Document, console: Console) -> None:
    if document["name"]:
        console.print(literal(document["name"], "bold"))
    rows = [cells(document, row) for row in ranked(document)]
    # A narrow terminal gets two tables, since folded figures cannot be read.
    width = sum(max(len(text) for text in column) + 2 for column in zip(*rows, strict=True)) + 12
    for columns in [range(len(HEADINGS))] if width <= console.width else [(0, 1, 2, 6, 7), (0, 3, 4, 5, 8)]:
        figures = [place for place, column in enumerate(columns) if 0 < column < len(HEADINGS) - 1]
        headings = ["\n".join(HEADINGS[column].rsplit(" ", 1)) for column in columns]
        print_wide(console, headings, [[row[column] for column in columns] for row in rows], keys=1, right=figures)
    for line in [verdict(document), *not_run(document)]:
        console.print(literal(line))
    for line in notes(document):
        console.print(literal(line, "dim"))


def _is_claimed(name: str, rows: list[Document]) -> bool:
    return any(name in row["guarantees"] for row in rows)

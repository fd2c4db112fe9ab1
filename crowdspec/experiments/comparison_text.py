"""A comparison document in words and cells, for the terminal and the report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from crowdspec.base.errors import listed
from crowdspec.base.terminal import figure, literal, print_wide
from crowdspec.experiments.ranking import Rank

if TYPE_CHECKING:
    from rich.console import Console

Document = dict[str, Any]
HEADLINES = {
    "platform_cost": "platform cost",
    "savings": "savings",
    "social_cost": "social cost",
    "driver_surplus": "drivers' surplus",
    "pay_per_detour_hour": "pay per detour hour",
    "crowd_share": "share by crowd",
}
OF_SERVICE = {
    "delivery_time_mean": "mean minutes",
    "on_time_share": "on time",
    "top_up": "top-up",
    "lowest_hourly_pay": "lowest hourly pay",
}
"""Shown where a spec sets a target or a guarantee."""
SAME_SEEDS = (
    "the seeds change nothing, so there is no interval. For other markets, draw the agents with agents.generate or "
    "`sample`; for other moods of the drivers, use an uncertain acceptance model and simulated days."
)
_ASSUMPTIONS = {
    "honest_drivers": "drivers are honest under {}, where scheming may pay (try --strategic)",
    "untuned_rates": "the rates of {} stay as written (try --tune)",
    "known_costs": "the platform knows each driver's cost under {}",
}


def words_for(name: str) -> str:
    return (HEADLINES | OF_SERVICE).get(name, name.replace("_", " "))


def service_figures(known: Collection[str]) -> list[str]:
    """Of these figures that have values, those to show beside the headlines."""
    return [name for name in OF_SERVICE if name in known] if {"on_time_share", "top_up"} & set(known) else []


def ranked(document: Document) -> list[Document]:
    """The scenarios that ran, best first."""
    rank = Rank(document["rank"]["figure"], document["rank"]["highest"])

    def place(row: Document) -> tuple[bool, float]:
        return row["scenario"] != document["best"], rank.loss(row["figures"].get(rank.figure, {}).get("mean"))

    return sorted((row for row in document["scenarios"] if row["figures"]), key=place)


def against_best(document: Document, scenario: str, name: str) -> Document | None:
    """A scenario's figure less the best scenario's, day by day."""
    for row in document["differences"]:
        if row["figure"] == name and row["mean"] is not None:
            if (row["first"], row["second"]) == (scenario, document["best"]):
                return dict(row)
            if (row["second"], row["first"]) == (scenario, document["best"]):
                return dict(row, mean=-row["mean"], low=-row["high"], high=-row["low"])
    return None


def table_of(document: Document) -> tuple[list[str], list[list[str]]]:
    """Headings, and a row for each scenario that ran. All but the first column hold figures."""
    rows, first = ranked(document), document["rank"]["figure"]
    known = {name for row in rows for name, found in row["figures"].items() if found["mean"] is not None}
    names = list(dict.fromkeys([first, *HEADLINES, *service_figures(known)]))
    extras = [name for name in ("shading", "regret") if name in rows[0]]

    def cell(row: Document, name: str) -> str:
        gap = against_best(document, row["scenario"], name)
        return ("~ " if gap and gap["within_noise"] else "") + interval(row["figures"].get(name, {"mean": None}), name)

    def cells(row: Document) -> list[str]:
        gap = against_best(document, row["scenario"], first)
        return [
            row["scenario"] + ("" if row["status"] == "optimal" else "\N{NO-BREAK SPACE}*"),
            cell(row, first),
            "" if gap is None else "within noise" if gap["within_noise"] else interval(gap, first),
            *(f"{row[name]:.2f}" for name in extras),
            *(cell(row, name) for name in names[1:]),
            f"{row['seconds']:.2f} s",
        ]

    headings = ["scenario", words_for(first), "against best", *extras, *map(words_for, names[1:]), "solve time"]
    return headings, list(map(cells, rows))


def interval(found: Document, name: str) -> str:
    """A figure that never varied has no interval."""
    if found["mean"] is None:
        return "n/a"
    margin = found["high"] - found["mean"]
    if name.endswith("_share"):
        return f"{found['mean']:.1%}" + (f" ± {100 * margin:.1f}" if margin > 1e-12 else "")
    return figure(found["mean"]) + (f" ± {figure(margin)}" if margin > 1e-9 else "")


def verdict_parts(document: Document) -> list[str]:
    """What was found, and what that assumes."""
    return list(filter(None, [_finding(document), _assumptions(document)]))


def _finding(document: Document) -> str:
    (best, *others), by = ranked(document), document["rank"]["figure"]
    name, mean = best["scenario"], best["figures"].get(by, {}).get("mean")
    value, is_highest = interval({"mean": mean, "high": mean}, by), document["rank"]["highest"]
    gaps = {row["scenario"]: against_best(document, row["scenario"], by) for row in others}
    if not (known := {other: gap for other, gap in gaps.items() if gap}):
        return f"The {words_for(by)} of {name} is {value}. There is no other scenario to set beside it."
    lead = f"{name} has the {'highest' if is_highest else 'lowest'} {words_for(by)}, {value}"
    if close := [other for other, gap in known.items() if gap["within_noise"]]:
        if not any(known[other]["high"] - known[other]["low"] > 1e-9 for other in close):
            return f"{lead}, and ties with {listed(close)} on every day."
        more = "seeds" if document["seeds"] > 1 else "days"
        return f"{lead}, but its lead over {listed(close)} is within noise. More {more} may settle it."
    second, gap = next(iter(known.items()))
    size = interval(dict.fromkeys(["mean", "high"], abs(gap["mean"])), by)
    return f"{lead}: {size} {'more' if is_highest else 'less'} than {second}, which is more than noise."


def _assumptions(document: Document) -> str:
    who = {key: [row["scenario"] for row in ranked(document) if key in row["assumes"]] for key in _ASSUMPTIONS}
    clauses = [_ASSUMPTIONS[key].format(listed(names, 8)) for key, names in who.items() if names]
    return f"This assumes that {'; that '.join(clauses)}." if clauses else ""


def guarantees(document: Document) -> list[tuple[str, str]]:
    """Scenarios that guarantee the same, and what that is."""
    groups: dict[str, list[str]] = {}
    for row in ranked(document):
        groups.setdefault(", ".join(row["guarantees"]).replace("_", " ") or "nothing", []).append(row["scenario"])
    return [(listed(names, 12), words) for words, names in groups.items()]


def notes(document: Document) -> list[str]:
    rows, seeds = ranked(document), document["seeds"]
    over = f"{document['days']:,} simulated days" + (f" on each of {seeds:,} markets" if seeds > 1 else "")
    lines = [f"Means of {over}, ± {document['confidence']:.0%} confidence intervals where they vary."]
    if any(text.startswith("~ ") for row in table_of(document)[1] for text in row[1:]):
        lines.append(f"~ differs from {document['best']} by no more than noise.")
    if any(row["status"] != "optimal" for row in rows):
        lines.append("* is not proved optimal for its own objective.")
    usual = Counter(row["acceptance"] for row in rows).most_common(1)[0][0]
    if others := [f"{row['scenario']} ({row['acceptance']})" for row in rows if row["acceptance"] != usual]:
        lines.append(f"Drivers behave differently in {listed(others)}: elsewhere acceptance is {usual}.")
    lines.append("Social cost is the drivers' true reservation pay plus the courier's fees.")
    if "shading" in rows[0]:
        lines.append(
            "Shading is the share of the gap up to the courier's fee that drivers add to what they ask. It is one "
            "number for all drivers, and so an estimate. Regret is what one could still gain a day by another."
        )
    return lines + ["Rates were tuned on other days than these."] * bool(document["tuned_toml"])


def not_run(document: Document) -> list[str]:
    return [
        f"{row['scenario']} did not run ({row['status'].replace('_', ' ')}): {row['reason']}"
        for row in document["scenarios"]
        if not row["figures"]
    ]


def print_comparison(document: Document, console: Console) -> None:
    if document["name"]:
        console.print(literal(document["name"], "bold"))
    headings, rows = table_of(document)
    headings = ["\n".join(heading.rsplit(" ", 1)) for heading in headings]
    print_wide(console, headings, rows, keys=1, right=range(1, len(headings)))
    for line in [" ".join(verdict_parts(document)), *not_run(document)]:
        console.print(literal(line))
    for line in [*(f"Guaranteed by {names}: {words}." for names, words in guarantees(document)), *notes(document)]:
        console.print(literal(line, "dim"))
    if document["tuned_toml"]:
        console.print(literal("\nTuned, to paste over the same tables of the spec:\n", "bold"))
        console.print(literal(document["tuned_toml"]), soft_wrap=True, end="")

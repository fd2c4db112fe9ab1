"""A result document for the terminal."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

from crowdspec.base.errors import listed
from crowdspec.base.terminal import figure, literal, new_table
from crowdspec.outcome.headline import headline, other_figures, words

if TYPE_CHECKING:
    from rich.console import Console

_MOST_ROWS, _MOST_STOPS = 40, 60
_SHORT_HEADINGS = {
    "decided_clock": "decided",
    "accept_probability": "accepts",
    "detour_time": "detour\nmin",
    "detour_distance": "detour\ndist.",
}
_STOP_MARKS = {"pickup": "+", "dropoff": "-", "depot": "@"}


def print_outcome(document: dict[str, Any], console: Console) -> None:
    title = " · ".join(filter(None, [document.get("name"), document["mechanism"], document["status"]]))
    console.print(literal(title, "bold"))
    for line in headline(document):
        console.print(literal(line))
    table = new_table(["", ""], right=[1])
    for row in other_figures(document).items():
        table.add_row(*map(literal, row))
    console.print()
    console.print(table)
    _print_model(document.get("details", {}), console)
    _print_guarantees(document.get("guarantees", []), console)
    if document.get("assignments"):
        _print_assignments(document["assignments"], console)
        _print_timetable(document["assignments"], console)
    if document.get("unassigned"):
        _print_unassigned(document["unassigned"], console)


def _print_model(details: dict[str, Any], console: Console) -> None:
    """The user's variables that are single numbers, and the constraints that bind."""
    own = {name: value for name, value in (details.get("variables") or {}).items() if isinstance(value, int | float)}
    prices = {
        name: price for name, price in (details.get("shadow_prices") or {}).get("constraints", {}).items() if price
    }
    for title, figures in (("Your variables", own), ("Shadow prices, in the linear relaxation", prices)):
        if figures:
            console.print(literal(f"\n{title}: {listed([f'{name}: {figure(x)}' for name, x in figures.items()])}"))


def _print_guarantees(claims: list[dict[str, Any]], console: Console) -> None:
    console.print()
    console.print(
        literal(f"Guaranteed here: {', '.join(words(c['name']) for c in claims if c['claimed']) or 'nothing'}")
    )
    by_reason = defaultdict(list)
    for claim in claims:
        if not claim["claimed"]:
            by_reason[claim["reason"]].append(words(claim["name"]))
    for reason, names in by_reason.items():
        console.print(literal(f"Not guaranteed: {', '.join(names)}" + (f" ({reason})" if reason else ""), "dim"))


def _print_assignments(rows: list[dict[str, Any]], console: Console) -> None:
    shown = rows[:_MOST_ROWS]
    columns = [column for column in rows[0] if is_informative(column, shown)]
    numeric = [index for index, column in enumerate(columns) if isinstance(rows[0][column], int | float)]
    table = new_table([_SHORT_HEADINGS.get(column, column.replace("_", "\n")) for column in columns], right=numeric)
    for row in shown:
        table.add_row(*(literal(_cell(column, row[column])) for column in columns))
    console.print()
    console.print(table)
    if "route" in columns:
        console.print("In a route, + is a pickup, - a drop-off and @ a depot.", style="dim")
    if len(rows) > len(shown):
        console.print(f"And {len(rows) - len(shown):,} more assignments; --out and --json have them all.", style="dim")


def _print_timetable(rows: list[dict[str, Any]], console: Console) -> None:
    """Where the spec has clock times."""
    stops = [(row, stop) for row in rows[:_MOST_ROWS] for stop in row.get("route") or [] if "clock" in stop]
    if not stops:
        return
    table = new_table(["driver", "stop", "arrives", "waits", "leaves"], right=[3])
    for row, stop in stops[:_MOST_STOPS]:
        first, last = stop["stop"] == "origin", stop["stop"] == "destination"
        cells = [
            figure(row["driver"]) if first else "",
            f"{stop['stop']} {stop['id'] or ''}",
            "" if first else stop["arrival_clock"],
            f"{stop['wait']:.0f} min" if stop["wait"] >= 0.5 else "",
            "" if last else stop["departure_clock"],
        ]
        table.add_row(*map(literal, cells))
    console.print()
    console.print(table)
    if len(stops) > _MOST_STOPS or len(rows) > _MOST_ROWS:
        console.print("--out and --json have every stop.", style="dim")


def is_informative(column: str, rows: list[dict[str, Any]]) -> bool:
    if column == "accept_probability":
        return any(row[column] != 1 for row in rows)
    if column == "bid":
        return any(row["cost"] is None or abs(row["bid"] - row["cost"]) > 1e-9 for row in rows)
    if column == "tasks":  # a route names them
        return not all(row.get("route") for row in rows)
    if column == "decided":
        return "decided_clock" not in rows[0]
    if column == "depot":
        return any(row[column] and not row.get("route") for row in rows)
    return any(row[column] is not None for row in rows)


def _cell(column: str, value: Any) -> str:
    if column == "route":
        return " ".join(
            f"{_STOP_MARKS[s['stop']]}{s['id']}" for s in value or [] if s["stop"] in _STOP_MARKS and s["id"]
        )
    if column == "accept_probability":
        return f"{value:.1%}"
    return ", ".join(map(figure, value)) if isinstance(value, list) else figure(value)


def _print_unassigned(rows: list[dict[str, Any]], console: Console) -> None:
    by_reason = defaultdict(list)
    for row in rows:
        by_reason[row["reason"]].append(row["task"])
    console.print(f"\nLeft to the courier: {len(rows):,}")
    for reason, tasks in list(by_reason.items())[:_MOST_ROWS]:
        console.print(literal(f"  {reason}: {listed(tasks, 8)}"))

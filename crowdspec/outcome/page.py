"""The report of a solve or of a day."""

from collections import defaultdict
from typing import Any

import numpy as np

from crowdspec.base.errors import InputError, listed
from crowdspec.base.terminal import figure, money
from crowdspec.outcome.day_charts import day_blocks
from crowdspec.outcome.headline import Document, currency_of, guarantee_words, headline, other_figures, words
from crowdspec.outcome.route_map import NO_TILES, RouteMap, stop_time
from crowdspec.outcome.rows import Row
from crowdspec.outcome.scene import Scene
from crowdspec.outcome.text import is_informative
from crowdspec.report.charts import BLUE, COLOURS, GREY, ORANGE, PERCENT, axis, chart, lines, named_axis, scatter
from crowdspec.report.page import MOST_ROWS, Block, Cell, Page, Provenance, list_block

_MOST_POINTS = 1000
_MOST_TASK_TYPES = 40
_HEADINGS = {"accept_probability": "accepts", "detour_time": "detour (min)", "tasks": "tasks, in route order"}
_MONEY = {"pay", "cost", "bid", "bonus", "price", "top_up"}


def outcome_page(head: Document, scene: Scene, provenance: Provenance | None, tiles: str | None = None) -> Page:
    area, details, currency = RouteMap(scene), head.get("details", {}), currency_of(head)
    if tiles and not area.is_earth:
        raise InputError.at("tiles", NO_TILES)
    is_day = bool(head.get("basis", {}).get("day"))
    blocks = [
        *area.blocks(tiles),
        *_assignment_blocks(scene, currency, is_linked=area.exists),
        *(day_blocks(scene, details["rounds"]) if is_day else _pay_blocks(scene)),
        *(_driver_blocks(details["drivers"], scene, currency, is_linked=area.exists) if is_day else []),
        *_price_blocks(details.get("prices")),
        *_courier_blocks(scene),
        *_guarantee_blocks(head.get("guarantees", [])),
        *list_block("Warnings", head.get("warnings", [])),
    ]
    summary = head["summary"]
    highlights = {
        words(name): money(summary[name], currency)
        for name in ("platform_cost", "savings")
        if summary[name] is not None
    }
    highlights = {
        name[0].upper() + name[1:]: value for name, value in (highlights | other_figures(head)).items() if value
    }
    title = head.get("name") or (provenance.facts["Spec"] if provenance else "Result")
    subtitle = f"{head['mechanism']} · {scene.tasks:,} tasks · {'a whole day' if is_day else 'one batch'}"
    return Page(title, subtitle, blocks, headline(head), highlights, provenance, tiles)


def _table(title: str, rows: list[Row], currency: str | None, **more: Any) -> Block:
    def heading(name: str) -> str:
        return _HEADINGS.get(name, words(name)) + (f" ({currency})" if currency and name in _MONEY else "")

    names = list(rows[0])
    figures = [index for index, name in enumerate(names) if any(isinstance(row[name], int | float) for row in rows)]
    cells = [[_cell(name, row[name]) for name in names] for row in rows]
    return Block(title, headings=list(map(heading, names)), rows=cells, figures=figures, **more)


def _cell(name: str, value: Any) -> Cell:
    if isinstance(value, tuple):
        return value
    if name == "accept_probability" and value is not None:
        return f"{value:.1%}"
    return ", ".join(map(figure, value)) if isinstance(value, list) else figure(value)


def _assignment_blocks(scene: Scene, currency: str | None, *, is_linked: bool) -> list[Block]:
    if not (rows := scene.assignments):
        return []
    apart = ("driver", "tasks", "route", "decided", "decided_clock")
    columns = [name for name in rows[0] if name not in apart and is_informative(name, rows)]
    has_routes = any(row.get("route") for row in rows)

    def shown(row: Row) -> Row:
        route = row.get("route") or []
        drops = [stop for stop in route if stop["stop"] == "dropoff"]
        cells = {"driver": row["driver"] or "anyone", "tasks": [stop["id"] for stop in drops] or row["tasks"]}
        if has_routes:
            ends = {"sets out": route[:1], "last drop-off": drops[-1:]}
            cells |= {name: (stop_time(stops[0]), stops[0]["time"]) if stops else None for name, stops in ends.items()}
        return cells | {name: row[name] for name in columns}

    routes = [[number] if is_linked and row.get("route") else [] for number, row in enumerate(rows)]
    notes = _cut(len(rows), scene.assigned)
    return [_table("Assignments", list(map(shown, rows)), currency, routes=routes, notes=notes, is_brief=True)]


def _driver_blocks(drivers: list[Row], scene: Scene, currency: str | None, *, is_linked: bool) -> list[Block]:
    own: dict[str, list[int]] = defaultdict(list)
    for number, row in enumerate(scene.assignments):
        own[row["driver"]] += [number] if is_linked and row.get("route") else []
    rows = drivers[:MOST_ROWS]
    routes = [own[row["driver"]] for row in rows]
    return [_table("Drivers", rows, currency, routes=routes, notes=_cut(len(rows), len(drivers)))] if rows else []


def _courier_blocks(scene: Scene) -> list[Block]:
    rows = scene.unassigned
    return [_table("Left to the courier", rows, None, notes=_cut(len(rows), scene.left))] if rows else []


def _cut(shown: int, count: int) -> list[str]:
    return [f"The report shows the first {shown:,} of {count:,}; --out and --json have them all."] * (count > shown)


def _pay_blocks(scene: Scene) -> list[Block]:
    """Pay against the chance of a yes; or, where every yes is certain, against the driver's cost."""
    if not (rows := scene.assignments[:: -(-len(scene.assignments) // _MOST_POINTS) or 1]):
        return []
    notes = ["A point is one bundle."] + [f"{len(rows):,} of {scene.assigned:,} are shown."] * (
        len(rows) < scene.assigned
    )
    pay = [row["pay"] for row in rows]
    tips = [lines(row["driver"], listed(row["tasks"]), f"pay {row['pay']:,.2f}") for row in rows]
    if any(row["accept_probability"] < 1 for row in rows):
        trace = scatter(pay, [row["accept_probability"] for row in rows], BLUE, tips=tips)
        chance = axis("chance of acceptance", range=[-0.03, 1.03], **PERCENT)
        return [
            Block(
                "Pay against acceptance", chart([trace], axis("pay offered", rangemode="tozero"), chance), notes=notes
            )
        ]
    name = "bid" if all(isinstance(row.get("bid"), float) for row in rows) else "cost"
    if not (known := [row[name] for row in rows if row[name] is not None]):
        return []
    ends = [min(0, *known), max(known)]
    traces = [
        scatter(ends, ends, GREY, f"pay equal to the {name}", mode="lines"),
        scatter([row[name] for row in rows], pay, BLUE, tips=tips),
    ]
    return [Block(f"Pay against {name}", chart(traces, axis(f"the driver's {name}"), axis("pay")), notes=notes)]


def _price_blocks(prices: Any) -> list[Block]:
    if not isinstance(prices, list) or not prices or not all(_is_price(row) for row in prices):
        return []
    tasks, windows = (list(dict.fromkeys(row[key] for row in prices)) for key in ("task", "window"))
    price = {(row["task"], row["window"]): row["price"] for row in prices}
    table = np.array([[price.get((task, window)) for window in windows] for task in tasks[:_MOST_TASK_TYPES]], float)
    series = [
        (task, row, COLOURS[index]) for index, (task, row) in enumerate(zip(tasks[: len(COLOURS)], table, strict=False))
    ]
    if len(tasks) > len(COLOURS):
        series = [(task, row, GREY) for task, row in zip(tasks, table, strict=False)]
        series.append(("their mean", np.ma.masked_invalid(table).mean(axis=0).filled(np.nan), ORANGE))
    traces = [
        scatter(
            range(len(row)),
            row,
            colour,
            name * (colour != GREY),
            [lines(name, f"{x:,.2f}") for x in row],
            mode="lines+markers",
        )
        for name, row, colour in series
    ]
    notes = ["The prices at which expected demand and supply meet."]
    notes += [f"{len(table)} of {len(tasks):,} task types are shown."] * (len(table) < len(tasks))
    return [Block("Prices by window", chart(traces, named_axis(windows, "window", 12), axis("price")), notes=notes)]


def _is_price(row: Any) -> bool:
    return isinstance(row, dict) and {"task", "window", "price"} <= row.keys()


def _guarantee_blocks(claims: list[Row]) -> list[Block]:
    rows = [
        [
            guarantee_words(claim["name"]),
            ": ".join(filter(None, ["yes" if claim["claimed"] else "no", claim["reason"]])),
        ]
        for claim in claims
    ]
    return [Block("Guarantees", headings=["promise", "guaranteed"], rows=rows, is_brief=True)] if rows else []

"""The report of a solve."""

from __future__ import annotations

import dataclasses
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crowdspec.base.arrays import Ints
from crowdspec.base.errors import listed
from crowdspec.base.terminal import figure
from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Allocation
from crowdspec.outcome.result import Outcome
from crowdspec.outcome.rows import assignment_rows
from crowdspec.report.drawing import BLUE, COLOURS, GREY, ORANGE, as_percent, chart, label
from crowdspec.report.page import MOST_ROWS, Block, Key, Page, list_block, write_page
from crowdspec.report.route_map import evenly, map_blocks
from crowdspec.solving import Job

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 1000
_MOST_TASK_TYPES = 40
_MOST_WINDOWS = 24
_MOST_MADE_ON_DEMAND = 50_000
_HEADINGS = {"accept_probability": "accepts", "detour_time": "detour (min)"}


def write_solve_report(path: Path, job: Job, allocation: Allocation, outcome: Outcome) -> None:
    market, head = job.market, outcome.to_dict(brief=True)
    is_left = np.ones(len(market.tasks), bool)
    is_left[allocation.bundles.tasks.values] = False
    left = np.flatnonzero(is_left)
    blocks = [
        *map_blocks(market, allocation.bundles, left),
        *_pay_blocks(market, allocation),
        *_price_blocks(head["details"].get("prices")),
        *_guarantee_blocks(head["guarantees"]),
        *_assignment_blocks(market, allocation),
        *_courier_blocks(market, allocation, left),
        *list_block("Warnings", outcome.warnings),
    ]
    sizes = f"{len(market.tasks):,} tasks" + (f" · {len(market.drivers):,} drivers" if len(market.drivers) else "")
    page = Page(
        title=outcome.name or Path(market.label).name,
        subtitle=f"{outcome.mechanism} · {job.spec.acceptance.kind} acceptance · {sizes}",
        lead=_lead(head, uncertain=bool((allocation.accepted < 1).any())),
        tiles=_tiles(head["summary"], len(market.tasks)),
        blocks=blocks,
    )
    write_page(path, page, market.files.inputs)


def _lead(head: dict[str, Any], *, uncertain: bool) -> str:
    objective = head["objective"]
    proof = "proved optimal" if head["status"] == "optimal" else "not proved optimal"
    if objective["gap"]:
        proof += f" (bound {figure(objective['bound'])}, gap {objective['gap']:.2%})"
    expected = " Drivers may refuse, so the figures are expected values." if uncertain else ""
    return f"{_words(objective['name']).capitalize()}: {figure(objective['value'])}, {proof}.{expected}"


def _tiles(summary: dict[str, float | None], tasks: int) -> dict[str, str]:
    money = ("platform_cost", "savings", "crowd_pay", "outsourcing_cost", "profit")
    tiles = {_words(name).capitalize(): figure(summary[name]) or "n/a" for name in money}
    return tiles | {"Share by crowd": f"{(summary['tasks_by_crowd'] or 0) / max(tasks, 1):.1%}"}


def _pay_blocks(market: Market, allocation: Allocation) -> list[Block]:
    """Pay against the chance of a yes; or, where every yes is certain, against the driver's cost."""
    rows = evenly(np.arange(len(allocation.pay)), _MOST_POINTS)
    notes = ["A point is one bundle."]
    notes += [f"{len(rows):,} of {len(allocation.pay):,} are shown."] if len(rows) < len(allocation.pay) else []
    pay, chance = allocation.pay[rows], allocation.accepted[rows]
    if (allocation.accepted < 1).any():

        def draw_chance(axes: Axes) -> None:
            axes.plot(pay, chance, "o", color=BLUE, alpha=0.7, markersize=5)
            axes.set(xlabel="pay offered", ylabel="chance of acceptance", ylim=(-0.03, 1.03))
            axes.set_xlim(left=min(0.0, pay.min()))
            as_percent(axes.yaxis)

        return [Block("Pay against acceptance", chart(draw_chance, 4.6), notes=notes)]
    named = allocation.bundles.driver[rows] >= 0
    cost = np.full(len(rows), np.nan)
    cost[named] = market.cost(allocation.bundles.take(rows[named]))
    cost, words = cost if allocation.cost is None else allocation.cost[rows], "cost"
    if isinstance(bids := allocation.columns.get("bid"), np.ndarray):
        cost, words = bids[rows], "bid"
    if not np.isfinite(cost).any():
        return []

    def draw_cost(axes: Axes) -> None:
        axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
        axes.plot(cost, pay, "o", color=BLUE, alpha=0.7, markersize=5)
        axes.set(xlabel=f"the driver's {words}", ylabel="pay")

    legend = [Key(f"pay equal to the {words}", GREY, "─")]
    return [Block(f"Pay against {words}", chart(draw_cost, 4.6), legend, notes=notes)]


def _price_blocks(prices: Any) -> list[Block]:
    if not isinstance(prices, list) or not prices or not all(_is_price(row) for row in prices):
        return []
    tasks, windows = (list(dict.fromkeys(row[key] for row in prices)) for key in ("task", "window"))
    price = {(row["task"], row["window"]): row["price"] for row in prices}
    table = np.array([[price.get((task, window)) for task in tasks[:_MOST_TASK_TYPES]] for window in windows], float)
    table, few = table[:_MOST_WINDOWS], len(tasks) <= len(COLOURS)

    def draw(axes: Axes) -> None:
        for index, column in enumerate(table.T):
            axes.plot(column, "o-", color=COLOURS[index] if few else GREY, linewidth=1.4 if few else 0.7, markersize=4)
        if not few:
            axes.plot(np.ma.masked_invalid(table).mean(axis=1), "o-", color=ORANGE, linewidth=2.2)
        axes.set_xticks(range(len(table)), map(label, windows[: len(table)]), rotation=0 if len(table) <= 6 else 60)
        axes.set(xlabel="window", ylabel="price", xlim=(-0.3, len(table) - 0.7))

    legend = [Key(str(task), colour, "●") for task, colour in zip(tasks, COLOURS, strict=False)]
    legend = legend if few else [Key("a task type", GREY, "●"), Key("their mean", ORANGE, "●")]
    notes = ["The prices at which expected demand and supply meet."]
    if table.shape != (len(windows), len(tasks)):
        notes.append(
            f"{table.shape[1]} of {len(tasks):,} task types and {len(table)} of {len(windows):,} windows are shown."
        )
    return [Block("Prices by window", chart(draw), legend, notes=notes)]


def _is_price(row: Any) -> bool:
    return isinstance(row, dict) and {"task", "window", "price"} <= row.keys()


def _guarantee_blocks(claims: list[dict[str, Any]]) -> list[Block]:
    rows = [[_words(claim["name"]), "yes" if claim["claimed"] else "no", claim["reason"]] for claim in claims]
    return [Block("Guarantees", headings=["property", "guaranteed", "why"], rows=rows)] if rows else []


def _assignment_blocks(market: Market, allocation: Allocation) -> list[Block]:
    rows = assignment_rows(market, _first(allocation, MOST_ROWS))
    if not rows:
        return []
    columns = [name for name in rows[0] if name != "route" and any(row[name] is not None for row in rows)]
    figures = [index for index, name in enumerate(columns) if any(isinstance(row[name], int | float) for row in rows)]
    cells = [[_cell(name, row[name]) for name in columns] for row in rows]
    more = len(allocation.pay) - len(rows)
    notes = [f"And {more:,} more; --out and --json have them all."] if more else []
    headings = [_HEADINGS.get(name, _words(name)) for name in columns]
    return [Block("Assignments", headings=headings, rows=cells, figures=figures, notes=notes)]


def _first(allocation: Allocation, count: int) -> Allocation:
    """The allocation cut to its first bundles, since making rows for a million of them is slow."""
    cut: dict[str, Any] = {
        name: values[:count]
        for name in ("pay", "accept_probability", "cost")
        if (values := getattr(allocation, name)) is not None
    }
    bundles = allocation.bundles.take(np.arange(len(cut["pay"])))
    columns: dict[str, Any] = {"route": [None] * len(bundles)}
    for name, values in allocation.columns.items():
        # A column that is made on demand is made whole, which only a modest result can afford.
        if name != "route" and (not callable(values) or len(allocation.pay) <= _MOST_MADE_ON_DEMAND):
            columns[name] = (values() if callable(values) else values)[:count]
    return dataclasses.replace(allocation, bundles=bundles, columns=columns, **cut)


def _cell(name: str, value: Any) -> str:
    if name == "accept_probability" and value is not None:
        return f"{value:.1%}"
    return listed(map(figure, value), 20) if isinstance(value, list) else figure(value)


def _courier_blocks(market: Market, allocation: Allocation, left: Ints) -> list[Block]:
    reasons = np.full(len(left), "", object) if allocation.reasons is None else allocation.reasons[left]
    rows = []
    for reason, count in Counter(reasons.tolist()).most_common(20):
        names = ", ".join(market.tasks.ids.names(left[reasons == reason][:12]))
        rows.append([f"{count:,}", reason or "none is given", names + (", …" if count > 12 else "")])
    return [Block("Left to the courier", headings=["tasks", "reason", "which"], rows=rows, figures=[0])] if rows else []


def _words(name: str) -> str:
    return name.replace("_", " ")

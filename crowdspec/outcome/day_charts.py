"""The charts of a day: who was busy when, how many orders waited, and how long they took."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from crowdspec.base.errors import listed
from crowdspec.outcome.route_map import MOST_MARKED, stop_time
from crowdspec.outcome.rows import Row
from crowdspec.outcome.scene import Scene
from crowdspec.report.charts import BLUE, GREEN, ORANGE, axis, bars, chart, lines, rows_axis, scatter
from crowdspec.report.page import Block


def day_blocks(scene: Scene, rounds: list[Row]) -> list[Block]:
    routed = [row for row in scene.assignments if row.get("route")]
    if not rounds:
        return []
    across = _time_axis(
        scene, rounds[0]["time"], max([rounds[-1]["time"], *(row["route"][-1]["time"] for row in routed)])
    )
    return [*_timeline(routed, across), _open_orders(rounds, across), *_delivery_times(scene, routed, across)]


def _hour(scene: Scene, hour: int) -> str:
    return f"{hour % 24:02}:00" if scene.has_clock else f"{60 * hour:,}"


def _time_axis(scene: Scene, first: float, last: float) -> dict[str, Any]:
    start, end = math.floor(first / 60), math.floor(last / 60) + 1
    hours = range(start, end + 1, math.ceil((end - start) / 7))
    ticks = {"tickvals": [60 * hour for hour in hours], "ticktext": [_hour(scene, hour) for hour in hours]}
    return axis("" if scene.has_clock else "minute", range=[60 * start, 60 * end], zeroline=False, **ticks)


def _timeline(routed: list[Row], across: dict[str, Any]) -> list[Block]:
    if not routed:
        return []
    lanes = {driver: lane for lane, driver in enumerate(dict.fromkeys(row["driver"] for row in routed))}
    spans = [(row["route"][0], row["route"][-1]) for row in routed]
    tips = [
        lines(
            f"driver {row['driver']}",
            listed(row["tasks"]),
            f"{stop_time(first)} to {stop_time(last)}",
            f"pay {row['pay']:,.2f}",
        )
        for row, (first, last) in zip(routed, spans, strict=True)
    ]
    starts, ends = np.array([(first["time"], last["departure"]) for first, last in spans]).T
    lane = np.array([lanes[row["driver"]] for row in routed])
    if len(routed) <= MOST_MARKED:
        marker = {"color": BLUE, "line": {"color": "white", "width": 0.6}}
        trace = bars(lane, ends - starts, BLUE, tips=tips, base=starts.tolist(), width=0.75, marker=marker)
    else:
        x = np.column_stack([starts, ends, np.full(len(routed), np.nan)]).ravel()
        line = {"color": BLUE, "width": max(1.2, 400 / len(lanes))}
        trace = scatter(x, lane.repeat(3), BLUE, tips=np.repeat(tips, 3).tolist(), mode="lines", line=line)
    drawn = chart([trace], across, rows_axis(list(lanes)), min(100 + 18 * len(lanes), 760), barmode="overlay")
    note = "A bar is one bundle, from setting out to the last stop. Drag over a part to enlarge it."
    return [Block("Drivers' day", drawn, notes=[note], is_wide=True)]


def _open_orders(rounds: list[Row], across: dict[str, Any]) -> Block:
    times = [row["time"] for row in rounds]
    tips = [
        lines(stop_time(row), f"{row['open_tasks']:,} orders open", f"{row['free_drivers']:,} drivers free")
        for row in rounds
    ]
    traces = [
        scatter(times, [row[key] for row in rounds], colour, name, tips, mode="lines")
        for key, colour, name in (("open_tasks", ORANGE, "open orders"), ("free_drivers", GREEN, "free drivers"))
    ]
    return Block("Open orders", chart(traces, across, axis("at each round", rangemode="tozero")))


def _delivery_times(scene: Scene, routed: list[Row], across: dict[str, Any]) -> list[Block]:
    by_hour = defaultdict(list)
    for stop in (stop for row in routed for stop in row["route"] if stop["stop"] == "dropoff"):
        if (placed := scene.placed.get(stop["id"])) is not None:
            by_hour[math.floor(placed / 60)].append(stop["time"] - placed)
    if not (hours := sorted(by_hour)):
        return []
    means, tails = [np.mean(by_hour[hour]) for hour in hours], [np.quantile(by_hour[hour], 0.9) for hour in hours]
    tips = [
        lines(
            f"{len(by_hour[hour]):,} orders from {_hour(scene, hour)}",
            f"mean {mean:.1f} min",
            f"90% within {tail:.1f} min",
        )
        for hour, mean, tail in zip(hours, means, tails, strict=True)
    ]
    traces = [
        scatter([60 * hour + 30 for hour in hours], values, colour, name, tips, mode="lines+markers")
        for values, colour, name in ((means, BLUE, "mean"), (tails, ORANGE, "90% within"))
    ]
    drawn = chart(traces, across, axis("minutes from order to door", rangemode="tozero"))
    return [
        Block("Delivery times", drawn, notes=["Orders that the crowd carried, by the hour in which they were placed."])
    ]

"""The map of a result."""

import math
from collections import defaultdict
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from crowdspec.base.errors import InputError
from crowdspec.outcome.rows import Row
from crowdspec.outcome.scene import Scene
from crowdspec.report.charts import BLUE, COLOURS, GREY, INK, Trace, axis, chart, lines, numbers, scatter
from crowdspec.report.page import Block

OPEN_STREET_MAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
NO_TILES = "need places with a latitude and a longitude, and these have none. Leave the tiles out."
MOST_MARKED = 500
"""With more routes than this, charts use lines alone, since each mark is one more element for a browser to lay out."""
STOP_WORDS = {"origin": "start", "pickup": "pickup", "dropoff": "drop-off", "depot": "depot", "destination": "end"}
_SYMBOLS = {"origin": "circle-open", "pickup": "triangle-up", "dropoff": "circle", "destination": "diamond-open"}


def tile_address(tiles: bool | str) -> str | None:
    if isinstance(tiles, bool):
        return OPEN_STREET_MAP if tiles else None
    try:
        parts = urlsplit(tiles)
        is_server = parts.scheme in ("http", "https") and parts.netloc.translate(str.maketrans("", "", ".-:")).isalnum()
    except ValueError:
        is_server = False
    if not is_server or not all(f"{{{letter}}}" in tiles for letter in "zxy"):
        raise InputError.at("tiles", f"{tiles!r} is not an address of map tiles. Write one like {OPEN_STREET_MAP}.")
    return tiles


def stop_time(stop: Row) -> str:
    return str(stop.get("clock") or f"minute {stop['time']:.0f}")


class RouteMap:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        stops = (stop["place"] for row in scene.assignments for stop in row.get("route") or [])
        places = [place for place in (*stops, *scene.dropoffs.values()) if isinstance(place, list | dict)]
        self.exists, self.is_earth = bool(places), bool(places) and isinstance(places[0], dict)
        self._crosses_date_line, self._stretch = False, 1.0
        if self.is_earth:
            longitude, latitude = np.array([self._point(place) for place in places]).T
            self._crosses_date_line = np.ptp(longitude % 360) < np.ptp(longitude) - 1e-6
            self._stretch = 1 / max(0.05, math.cos(math.radians(latitude.mean())))

    def blocks(self, tiles: str | None) -> list[Block]:
        if not self.exists:
            return []
        scene, routes = self._scene, [self._route(row) for row in self._scene.assignments]
        size = 8 if len(routes) <= 60 else 5
        unrouted = {
            task: "carried by the crowd" for row in scene.assignments if not row.get("route") for task in row["tasks"]
        }
        left = {row["task"]: f"left to the courier: {row['reason']}" for row in scene.unassigned}
        depots = self._marks("depot", scene.depots, dict.fromkeys(scene.depots, "depot"), INK, "square", 11)
        picked = {"mode": "lines+markers+text", "textposition": "top right", "hoverinfo": "text"}
        traces = [
            *self._route_traces(routes, size),
            *self._marks("carried", scene.dropoffs, unrouted, BLUE, "circle", size),
            *self._marks("left to the courier", scene.dropoffs, left, GREY, "x", size),
            *depots,
            scatter([], [], INK, **picked),
        ]
        titles = ("longitude", "latitude") if self.is_earth else ("", "")
        up = axis(titles[1], zeroline=False, scaleanchor="x", scaleratio=self._stretch)
        drawn = chart(traces, axis(titles[0], zeroline=False), up, 520, dragmode="pan") | {"routes": routes}
        notes = [
            "Drag to pan, scroll to zoom, and point at a stop. Click a row for its route. Legs are drawn straight."
        ]
        if tiles:
            credit = " Map data © OpenStreetMap contributors, openstreetmap.org/copyright." * (tiles == OPEN_STREET_MAP)
            notes.append(f"Street tiles come from {urlsplit(tiles).netloc}, which learns where you look.{credit}")
        return [Block("Routes", drawn, notes=notes, is_wide=True)]

    def _point(self, place: Any) -> tuple[float, float]:
        if isinstance(place, list):
            return place[0], place[1]
        return place["lon"] % 360 if self._crosses_date_line else place["lon"], place["lat"]

    def _route(self, row: Row) -> dict[str, list[Any]]:
        stops = row.get("route") or []
        points = [self._point(stop["place"]) for stop in stops]
        tips = [
            lines(
                f"{STOP_WORDS[stop['stop']]} {stop['id'] or ''}",
                row["driver"] and f"driver {row['driver']}",
                stop_time(stop) + (f", after {stop['wait']:.0f} min of waiting" if stop.get("wait", 0) >= 0.5 else ""),
            )
            for stop in stops
        ]
        return {"x": numbers(x for x, _ in points), "y": numbers(y for _, y in points), "tips": tips}

    def _route_traces(self, routes: list[dict[str, list[Any]]], size: int) -> list[Trace]:
        """A trace for each colour and kind of stop, since thousands of traces, or of colours in one, draw slowly."""
        legs: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
        marks: dict[tuple[str, str], list[tuple[Any, Any, str]]] = defaultdict(list)
        drivers: dict[Any, int] = {}
        for number, (row, route) in enumerate(zip(self._scene.assignments, routes, strict=True)):
            is_first = (row["driver"] or number) not in drivers
            colour = COLOURS[drivers.setdefault(row["driver"] or number, len(drivers)) % len(COLOURS)]
            legs[colour] += [*zip(*route.values(), strict=True), (None, None, "")]
            for stop, *mark in zip(row.get("route") or [], *route.values(), strict=True):
                # A driver's later bundles start at a drop-off, which has its mark already.
                if stop["stop"] in _SYMBOLS and (is_first or stop["stop"] != "origin"):
                    marks[stop["stop"], colour].append((mark[0], mark[1], mark[2]))
        traces, named, is_crowded = [], set(), len(routes) > MOST_MARKED
        for colour, points in legs.items():
            x, y, tips = zip(*points, strict=True)
            line = {"color": colour, "width": 1.5 if size > 5 else 0.6}
            traces.append(scatter(x, y, colour, tips=tips if is_crowded else (), mode="lines", line=line))
        for (kind, colour), found in () if is_crowded else marks.items():
            x, y, tips = zip(*found, strict=True)
            marker = {"color": colour, "size": size, "symbol": _SYMBOLS[kind]}
            traces.append(
                scatter(x, y, colour, "" if kind in named else STOP_WORDS[kind], tips, marker=marker, legendgroup=kind)
            )
            named.add(kind)
        return traces

    def _marks(
        self, name: str, places: dict[str, Any], about: dict[str, str], colour: str, symbol: str, size: int
    ) -> list[Trace]:
        if not (
            found := [(*self._point(places[each]), lines(each, text)) for each, text in about.items() if each in places]
        ):
            return []
        x, y, tips = zip(*found, strict=True)
        return [scatter(x, y, colour, name, tips, marker={"color": colour, "size": size, "symbol": symbol})]

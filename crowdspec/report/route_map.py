"""The map of a solve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.report.drawing import COLOURS, GREY, INK, chart
from crowdspec.report.page import Block, Key
from crowdspec.routing.evaluator import drive

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROUTES = 150
_MOST_TASKS = 1000


def map_blocks(market: Market, bundles: Bundles, left: Ints) -> list[Block]:
    """The map, or no block if places have no coordinates. `left` are the unassigned tasks."""
    located = left[market.tasks.dropoff[left] >= 0]
    routed = np.flatnonzero(bundles.trip >= 0)
    carried = bundles.take(np.flatnonzero(bundles.trip < 0)).tasks.values
    carried = carried[market.tasks.dropoff[carried] >= 0]
    if market.places.style == "name" or not len(located) + len(routed) + len(carried):
        return []
    points, shown = _points(market), bundles.take(evenly(routed, _MOST_ROUTES))

    def draw(axes: Axes) -> None:
        for tasks, marker, colour in ((located, "x", GREY), (carried, "o", COLOURS[0])):
            dropoffs = points[market.tasks.dropoff[evenly(tasks, _MOST_TASKS)]]
            axes.plot(*dropoffs.T, marker, color=colour, markersize=4)
        _draw_routes(axes, market, shown, points)
        axes.plot(*points[market.depots.place[:_MOST_TASKS]].T, "s", color=INK, markersize=8, zorder=4)
        _frame(axes, market, points)

    pickups = bool((market.tasks.pickup[shown.tasks.values] >= 0).any())
    keys = [
        (len(market.depots), Key("depot", INK)),
        (len(shown), Key("start", COLOURS[0], "○")),
        (pickups, Key("pickup", COLOURS[0], "▲")),
        (len(shown) + len(carried), Key("drop-off", COLOURS[0], "●")),
        ((market.trips.destination[shown.trip] >= 0).any(), Key("on to the driver's destination", COLOURS[0], "┈")),
        (len(located), Key("left to the courier", GREY, "✕")),
    ]
    notes = ["A route keeps one colour, and its legs are drawn straight."] if len(shown) else []
    for count, most, what in ((len(routed), _MOST_ROUTES, "routes"), (len(located), _MOST_TASKS, "courier's tasks")):
        notes += [f"{most:,} of the {count:,} {what} are shown."] if count > most else []
    return [Block("Routes", chart(draw, 4.6), [key for is_used, key in keys if is_used], notes=notes)]


def evenly(rows: Ints, most: int) -> Ints:
    """At most `most` of the rows, spread over them all."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def _points(market: Market) -> Floats:
    """Each place's position across and up."""
    points = np.array(market.places.values, float)
    if market.places.style == "latlon":
        points = points[:, ::-1]
        if np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1e-6:  # the market lies across the date line
            points[:, 0] %= 360
    return points


def _draw_routes(axes: Axes, market: Market, bundles: Bundles, points: Floats) -> None:
    from matplotlib.collections import LineCollection

    stops, trips = bundles.stops, market.trips.take(bundles.trip)
    place = drive(market, bundles.trip, stops, bundles.depot).place
    colours = np.array(COLOURS[:7])[np.arange(len(bundles)) % 7]
    paths = [
        points[[origin, *place[stops.starts[row] : stops.starts[row + 1]]]] for row, origin in enumerate(trips.origin)
    ]
    width, size = (1.3, 18) if len(bundles) <= 40 else (0.7, 8)
    axes.add_collection(LineCollection(paths, colors=colours.tolist(), linewidths=width))
    homing = np.flatnonzero(trips.destination >= 0)
    last_legs = [np.array([paths[row][-1], points[trips.destination[row]]]) for row in homing]
    axes.add_collection(LineCollection(last_legs, colors=colours[homing].tolist(), linewidths=width, linestyles=":"))
    across, up = points.T
    axes.scatter(
        across[trips.origin], up[trips.origin], s=size, facecolors="white", edgecolors=colours.tolist(), zorder=3
    )
    for side, marker in enumerate("^o"):
        chosen = (stops.values % 2 == side) & (stops.values != DEPOT_STOP)
        axes.scatter(
            across[place[chosen]],
            up[place[chosen]],
            s=size,
            c=colours[stops.owners[chosen]].tolist(),
            marker=marker,
            zorder=3,
        )


def _frame(axes: Axes, market: Market, points: Floats) -> None:
    aspect = 1.0
    if market.places.style == "latlon":
        aspect = 1 / max(0.05, np.cos(np.radians(points[:, 1].mean())))
        axes.set(xlabel="longitude", ylabel="latitude")
    axes.autoscale_view()
    axes.set_aspect(aspect, adjustable="datalim")

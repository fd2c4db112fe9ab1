"""Charts in one look, as the plain data that plotly.js draws."""

import html
import math
from collections.abc import Iterable, Sequence
from typing import Any

from crowdspec.base.terminal import printable
from crowdspec.report.page import Chart

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#6b4c9a")
BLUE, ORANGE, GREEN = COLOURS[:3]
GREY, INK = "#98a1b0", "#1c2430"
PERCENT = {"tickformat": ".1~%"}
Trace = dict[str, Any]


def plain(text: object, most: int = 80) -> str:
    """Plotly reads tags in every label, so a user's text must come through here."""
    words = printable(str(text))
    return html.escape(words if len(words) <= most else words[: most - 1] + "…", quote=False)


def lines(*texts: object) -> str:
    return "<br>".join(plain(text) for text in texts if text)


def numbers(values: Iterable[Any]) -> list[float | None]:
    return [None if value is None or not math.isfinite(value) else float(f"{value:.9g}") for value in values]


def scatter(
    x: Iterable[Any], y: Iterable[Any], colour: str, name: str = "", tips: Sequence[str] = (), **more: Any
) -> Trace:
    """`tips` are shown on hover, and come from `lines`."""
    trace = {"type": "scatter", "mode": "markers", "x": numbers(x), "y": numbers(y), **_named(name, tips)}
    return trace | {"marker": {"color": colour, "size": 7}, "line": {"color": colour}} | more


def bars(
    places: Iterable[Any], sizes: Iterable[Any], colour: str, name: str = "", tips: Sequence[str] = (), **more: Any
) -> Trace:
    """Lying down."""
    trace = {"type": "bar", "orientation": "h", "y": numbers(places), "x": numbers(sizes), "marker": {"color": colour}}
    return trace | _named(name, tips) | more


def error_bars(margins: Iterable[Any], colour: str = INK) -> dict[str, Any]:
    return {"array": numbers(margin or None for margin in margins), "color": colour, "thickness": 1.2}


def axis(title: str = "", **more: Any) -> dict[str, Any]:
    return {"title": {"text": plain(title, 50), "standoff": 6}, "automargin": True, "gridcolor": "#e9ebf0", **more}


def named_axis(names: Sequence[object], title: str = "", most: int = 40, **more: Any) -> dict[str, Any]:
    """An axis whose places 0, 1, 2… carry names, of which at most `most` are written."""
    places = list(range(0, len(names), -(-len(names) // most) or 1))
    return axis(title, tickvals=places, ticktext=[plain(names[place], 20) for place in places], zeroline=False, **more)


def rows_axis(names: Sequence[object]) -> dict[str, Any]:
    """For bars that lie one under another."""
    return named_axis(names, range=[len(names) - 0.5, -0.5], showgrid=False)


def chart(traces: Sequence[Trace], x: dict[str, Any], y: dict[str, Any], height: int = 320, **more: Any) -> Chart:
    layout = {
        "xaxis": x,
        "yaxis": y,
        "height": height,
        "margin": {"l": 10, "r": 10, "t": 28, "b": 10},
        "font": {"family": "system-ui, 'Liberation Sans', Arial, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom", "traceorder": "normal"},
        "showlegend": any(trace["showlegend"] for trace in traces),
        "hovermode": "closest",
        "hoverlabel": {"align": "left"},
    }
    return {"data": list(traces), "layout": layout | more}


def _named(name: str, tips: Sequence[str]) -> Trace:
    hover = {"hoverinfo": "text", "hovertext": list(tips)} if tips else {"hoverinfo": "skip"}
    return {"name": plain(name, 44), "showlegend": bool(name), **hover}

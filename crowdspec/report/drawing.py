"""Charts as inline SVG, in one look whatever the user's matplotlib settings."""

from __future__ import annotations

import io
import logging
import re
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from crowdspec.base.terminal import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#6b4c9a", "#333333")
BLUE, ORANGE, GREEN = COLOURS[:3]
GREY, INK = "#aab1bd", "#1c2430"
_STYLE: dict[Any, Any] = {
    # Text is left for the browser to set, so that every script shows, and a $ in an id starts no formula.
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.family": ["sans-serif"],
    "font.sans-serif": ["DejaVu Sans", "Liberation Sans", "Arial"],
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": "#586274",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "grid.color": "#eceef2",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
}
_LABEL_LENGTH = 22


def chart(draw: Callable[[Axes], object], height: float = 3.2) -> Markup:
    """Whatever `draw` puts on the axes. The same drawing gives the same bytes."""
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)  # without a writable home it works from a temporary folder, and says so at length
    try:
        return _drawn(draw, height)
    finally:
        logger.setLevel(level)


def label(text: object) -> str:
    """A user's text, short enough for an axis."""
    line = " ".join(printable(str(text)).split())
    return line if len(line) <= _LABEL_LENGTH else f"{line[: _LABEL_LENGTH - 1]}…"


def as_percent(axis: Any) -> None:
    axis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")


def _drawn(draw: Callable[[Axes], object], height: float) -> Markup:
    import matplotlib.style
    from matplotlib.figure import Figure

    buffer = io.StringIO()
    with matplotlib.style.context(["default", _STYLE | {"svg.hashsalt": "crowdspec"}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(5.8, height), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    svg = buffer.getvalue()
    # Every chart numbers its groups from 1, and a page may hold an id only once.
    return Markup(re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :]))

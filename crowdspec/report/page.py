"""What a report is made of, and its file. No text in it is ever markup."""

from __future__ import annotations

import base64
import hashlib
import importlib.resources
import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from crowdspec.base.terminal import printable
from crowdspec.base.writing import write_files

MOST_ROWS = 5000
_MOST_POINTS = 200
_BRIEF_ROWS = 12
_ROWS_WITHOUT_SCRIPTS = 50

Cell = str | tuple[str, float]
"""Text, or text and the number that it sorts by."""
Chart = dict[str, Any]
"""Plotly's `data` and `layout`."""


@dataclass(frozen=True)
class Provenance:
    facts: dict[str, str]
    spec_text: str = ""


@dataclass(frozen=True)
class Block:
    """A chart, a table, a list or some code."""

    title: str
    chart: Chart | None = None
    headings: Sequence[str] = ()
    rows: Sequence[Sequence[Cell]] = ()
    figures: Collection[int] = ()
    """The columns that hold numbers."""
    routes: Sequence[Sequence[int]] = ()
    """For each row, the map's routes that a click on it shows."""
    points: Sequence[str] = ()
    code: str = ""
    notes: Sequence[str] = ()
    is_wide: bool = False
    """Whether a chart takes the whole width."""
    is_brief: bool = False
    """Whether a notebook shows it."""


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    blocks: list[Block]
    lead: Sequence[str] = ()
    highlights: dict[str, str] = field(default_factory=dict)
    provenance: Provenance | None = None
    tiles: str | None = None
    """The address of a map's street tiles. Nothing else may be fetched."""

    def write(self, path: Path, inputs: Iterable[Path]) -> None:
        from markupsafe import Markup
        from plotly.offline import get_plotlyjs

        blocks = [*self.blocks, *_input_blocks(self.provenance)]
        # The tables come first, so that they work while the library loads.
        library = [get_plotlyjs()] if any(each.chart for each in blocks) else []
        scripts = [_resource("tables.js"), *library, _resource("map.js"), _resource("charts.js")]
        hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
        server = "" if self.tiles is None else "{0.scheme}://{0.netloc}".format(urlsplit(self.tiles))
        allowed = " ".join(f"'sha256-{each}'" for each in hashes)
        data = [{"chart": each.chart, "rows": each.rows, "routes": each.routes} for each in blocks]
        text = _rendered(
            "page.html",
            page=self,
            blocks=blocks,
            most=_ROWS_WITHOUT_SCRIPTS,
            policy=f"default-src 'none'; style-src 'unsafe-inline'; img-src data: blob: {server}; script-src {allowed}",
            data=Markup(_script_safe({"blocks": data, "tiles": self.tiles})),
        )
        head, end, tail = text.rpartition("</body>")
        write_files({path: head + "".join(f"<script>{script}</script>\n" for script in scripts) + end + tail}, inputs)

    def brief(self) -> str:
        """For a notebook, which has styles of its own and may forbid scripts."""
        return _rendered("brief.html", page=self, most=_BRIEF_ROWS)


def list_block(title: str, points: Sequence[str]) -> list[Block]:
    """A block that lists the items, or no block if there are none."""
    notes = [f"And {len(points) - _MOST_POINTS:,} more."] if len(points) > _MOST_POINTS else []
    return [Block(title, points=points[:_MOST_POINTS], notes=notes, is_brief=True)] if points else []


def _input_blocks(provenance: Provenance | None) -> list[Block]:
    if provenance is None:
        return []
    facts = [f"{name}: {value}" for name, value in provenance.facts.items()]
    return [Block("Inputs", points=facts, code=provenance.spec_text)]


def _script_safe(data: Any) -> str:
    """JSON in which no text can end the script that holds it."""
    text = json.dumps(data, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c").replace(">", "\\u003e").replace("&", "\\u0026")


def _resource(name: str) -> str:
    return importlib.resources.files("crowdspec.report").joinpath(name).read_text("utf-8")


def _rendered(template: str, **values: Any) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_resource), autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return printable(environment.get_template(template).render(values)).encode(errors="replace").decode()

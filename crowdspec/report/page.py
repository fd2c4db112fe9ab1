"""What a report is made of, and its file. Only a chart is markup; all other text is escaped."""

import importlib.metadata
import importlib.resources
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
from markupsafe import Markup

from crowdspec.base.terminal import printable
from crowdspec.base.writing import write_files

MOST_ROWS = 200


@dataclass(frozen=True)
class Key:
    """One entry of a chart's legend."""

    label: str
    colour: str
    mark: str = "■"


@dataclass(frozen=True)
class Block:
    """A chart, a table or a list."""

    title: str
    chart: Markup | None = None
    legend: Sequence[Key] = ()
    headings: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    figures: Collection[int] = ()
    """The columns that hold numbers."""
    points: Sequence[str] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    blocks: list[Block]
    lead: str = ""
    tiles: dict[str, str] = field(default_factory=dict)


def list_block(title: str, points: Sequence[str]) -> list[Block]:
    """A block that lists the items, or no block if there are none."""
    notes = [f"And {len(points) - MOST_ROWS:,} more."] if len(points) > MOST_ROWS else []
    return [Block(title, points=points[:MOST_ROWS], notes=notes)] if points else []


def write_page(path: Path, page: Page, inputs: Iterable[Path]) -> None:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(importlib.resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    text = template.render(page=page, version=importlib.metadata.version("crowdspec"))
    write_files({path: printable(text).encode(errors="replace").decode()}, inputs)

"""The look of everything printed. rich is imported only when something is."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Text from a user's file, with nothing left that a terminal would act on."""
    return _CONTROL.sub("\ufffd", text)


def literal(text: str, style: str = "") -> Text:
    """Text that rich will not read as markup."""
    from rich.text import Text

    return Text(printable(text), style)


def figure(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:z,.2f}"
    return f"{value:,}" if type(value) is int else str(value)


def new_table(headings: Sequence[str], *, right: Collection[int] = ()) -> Table:
    """A table whose cells fold and are never cut short. Columns at the indices `right` hold figures."""
    from rich import box
    from rich.table import Table

    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(headings), collapse_padding=True
    )
    for index, heading in enumerate(headings):
        table.add_column(
            literal(heading), justify="right" if index in right else "left", no_wrap=index in right, overflow="fold"
        )
    return table


def print_wide(
    console: Console, headings: Sequence[str], rows: Sequence[Sequence[str]], *, keys: int, right: Collection[int]
) -> None:
    """A table, in as many parts as the terminal needs. Each part starts with the first `keys` columns.

    In a single table that is too wide, rich narrows the columns of words until they vanish.
    """
    from rich.cells import cell_len

    columns = [list(column) for column in zip(headings, *rows, strict=True)]
    widths = [max(cell_len(line) for text in column for line in text.split("\n")) + 2 for column in columns]
    repeated, rest = list(range(keys)), list(range(keys, len(columns)))
    if sum(widths[:keys]) + max(widths[keys:]) > console.width:
        # The keys leave no room, so they are shown once, and numbers tie the parts together.
        repeated, rest = [len(columns)], [*repeated, *rest]
        columns.append(["row", *map(str, range(1, len(rows) + 1))])
        widths.append(max(map(len, columns[-1])) + 2)
    parts = [list(repeated)]
    for column in rest:
        if parts[-1] != repeated and sum(widths[index] for index in [*parts[-1], column]) > console.width:
            parts.append(list(repeated))
        parts[-1].append(column)
    for part in parts:
        heads, *body = zip(*(columns[index] for index in part), strict=True)
        table = new_table(heads, right=[place for place, index in enumerate(part) if index in right])
        for row in body:
            table.add_row(*map(literal, row))
        console.print(table)
        console.print()


def as_text(show: Callable[[Console], None], width: int) -> str:
    """What `show` prints. Left to itself, rich would also send a notebook an empty output."""
    from rich.console import Console

    text = io.StringIO()
    show(Console(file=text, width=width, color_system=None, force_terminal=False, force_jupyter=False))
    return text.getvalue()


def money(value: float, currency: str | None) -> str:
    """A sign such as € goes before the sum, and letters such as EUR after it."""
    if not currency:
        return figure(float(value))
    if currency[-1].isalpha():
        return f"{figure(float(value))}\N{NO-BREAK SPACE}{currency}"
    return f"{'-' * (round(value, 2) < 0)}{currency}{figure(abs(float(value)))}"

"""The look of everything printed. rich is imported only when something is."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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

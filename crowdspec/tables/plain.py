"""Files of numbers in fixed positions, as benchmarks are."""

from collections.abc import Iterable, Sequence

import numpy as np

from crowdspec.base.errors import InputError, Problems
from crowdspec.base.files import Files
from crowdspec.tables.cells import object_array, shown
from crowdspec.tables.table import Table
from crowdspec.tables.text import decode

Line = tuple[int, list[str]]
"""A line's number, and its words."""


def read_text(file: str, files: Files, where: str) -> str:
    # Only comments in such files are other than ASCII, so a guess at the code page needs no warning.
    return decode(files.read(file, where=where), label=file, problems=Problems())


def split_lines(text: str) -> list[Line]:
    """The lines that are not blank."""
    return [(number, words) for number, line in enumerate(text.split("\n"), 1) if (words := line.split())]


def positional_table(lines: Iterable[Line], names: Sequence[str], label: str, *, more: bool = False) -> Table:
    """Lines with a word for each of `names`, and any number of others if `more`. The table has its own `problems`."""
    rows = list(lines)
    for number, words in rows:
        if len(words) < len(names) or (len(words) > len(names) and not more):
            message = (
                f"{shown(' '.join(words))} does not hold {', '.join(names)}. Check the line and the file's format."
            )
            raise InputError.at(f"{label}, line {number}", message)
    cells = {name: object_array([words[at] for _, words in rows]) for at, name in enumerate(names)}
    return Table(label, cells, len(rows), Problems(), np.array([number for number, _ in rows], np.int64))

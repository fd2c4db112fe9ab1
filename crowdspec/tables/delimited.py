"""Text to cells, whatever separates them."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice

import numpy as np

from crowdspec.base.arrays import Ints
from crowdspec.base.errors import InputError
from crowdspec.tables.cells import object_array, tidy
from crowdspec.tables.grid import HEAD_ROWS, Grid, check_size, find_header

# On equal evidence the earlier wins: commas also turn up inside numbers, and bars inside lists of ids.
_DELIMITERS = "\t;,| "
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_SAMPLE = 2**20
_BLOCK = 2**20
_WIDE = 100
_MANY_CELLS = 2_000_000


def read_delimited(text: str, label: str, delimiter: str | None, wanted: Collection[str]) -> Grid:
    """The cells of `text`. The `wanted` headers help to detect the delimiter where none is given."""
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
        delimiter = delimiter or declared[1].strip('"') or None
    delimiter = delimiter or _detect(text[:_SAMPLE], wanted)
    check_size(label, text.count(delimiter) + text.count("\n"))
    quoted = '"' in text or delimiter == " "
    flat, widths, lines = _split_quoted(text, label, delimiter) if quoted else _split_plain(text, delimiter)
    return Grid.of(label, object_array(flat), np.array(widths, np.int64), lines, delimiter)


def _detect(sample: str, wanted: Collection[str]) -> str:
    return max(_DELIMITERS, key=lambda delimiter: _fit(sample, delimiter, wanted))


def _fit(sample: str, delimiter: str, wanted: Collection[str]) -> tuple[int, bool, int]:
    """How well a delimiter explains the text: the headers found, and then the rows as wide as the header."""
    reader = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = list(islice(filter(any, ([tidy(cell) for cell in row] for row in reader)), HEAD_ROWS))
    except csv.Error:
        rows = [line.split(delimiter) for line in sample.split("\n", HEAD_ROWS)[:HEAD_ROWS]]
    header, matches = find_header(rows, wanted)
    width = len(rows[header]) if rows else 0
    if width < 2:
        return matches, bool(matches), 0
    even = sum(len(row) == width for row in rows[header:])
    # Spaces also stand inside names and titles, so they separate cells only if nothing else does as well.
    if delimiter == " ":
        return matches if even == len(rows) - header else 0, False, even
    return matches, True, even


def _blocks(text: str) -> Iterator[str]:
    """Whole lines, about a megabyte at a time."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield text[start:end]
        start = end


def _split_plain(text: str, delimiter: str) -> tuple[list[str], list[int], Ints]:
    flat: list[str] = []
    widths: list[int] = []
    for block in (block.removesuffix("\n") for block in _blocks(text)):
        widths += [line.count(delimiter) + 1 for line in block.split("\n")]
        cells = block.replace("\n", delimiter).split(delimiter)
        padded = not block.isascii() or any(space in block for space in " \t" if space != delimiter)
        flat += _shared(_tidied(cells) if padded else cells, widths[-1], len(flat))
    return flat, widths, np.arange(1, len(widths) + 1)


def _shared(cells: list[str], width: int, so_far: int) -> Iterable[str]:
    """In a matrix or a very long table, values repeat: equal cells share one string, to save most of the memory."""
    return map(dict[str, str]().setdefault, cells, cells) if width > _WIDE or so_far > _MANY_CELLS else cells


def _tidied(cells: list[str]) -> list[str]:
    return [cell.strip() if cell.isascii() and '"' not in cell else tidy(cell) for cell in cells]


def _split_quoted(text: str, label: str, delimiter: str) -> tuple[list[str], list[int], Ints]:
    # Padding after a closing quote is harmless, but a strict reader would refuse it.
    pad = " " if delimiter == "\t" else " \t"
    if delimiter != " " and any(f'"{space}' in text for space in pad):
        text = re.sub(rf'"[{pad}]+(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    source = chain.from_iterable(map(io.StringIO, _blocks(text)))
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True)
    flat: list[str] = []
    cells: list[str] = []
    widths, lines = [], [1]
    try:
        for row in reader:
            cells += row
            if len(cells) > _BLOCK // 4:
                flat += _shared(_tidied(cells), len(row), len(flat))
                cells = []
            widths.append(len(row))
            lines.append(reader.line_num + 1)
    except csv.Error:
        message = 'a quote (") opens a cell here and does not close it. Close it, and double any quote within the cell.'
        raise InputError.at(f"{label}, line {lines[-1]}", message) from None
    flat += _tidied(cells)
    return flat, widths, np.array(lines[:-1], np.int64)

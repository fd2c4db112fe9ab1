"""The one way from a file to a table."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.errors import InputError, Problems, did_you_mean
from crowdspec.base.files import Files
from crowdspec.tables.cells import fold, is_empty, object_array, tidy
from crowdspec.tables.delimited import read_delimited
from crowdspec.tables.filters import matching_rows, without_missing
from crowdspec.tables.grid import MOST_CELLS, Grid
from crowdspec.tables.headers import spelling_of
from crowdspec.tables.layout import split_header
from crowdspec.tables.numbers import Notation
from crowdspec.tables.spec import TableFile
from crowdspec.tables.table import Table, as_cell
from crowdspec.tables.text import decode
from crowdspec.tables.times import TimeNotation
from crowdspec.tables.workbook import is_workbook, read_workbook


def read_table(
    source: str | TableFile,
    files: Files,
    problems: Problems,
    *,
    where: str,
    fields: Collection[str] = (),
    most_lines: int = MOST_CELLS,
) -> Table:
    """The table in a CSV or Excel file. Raises `InputError` if the file cannot be read at all.

    `where` is the place that names the file. Headers match `fields` whatever their letter case, spaces and hyphens.
    A text file of over `most_lines` is refused unless `rows` or `where` picks from it.
    """
    options = TableFile.of(source)
    if options.merge_rows and "dropoff" not in {name.partition("_")[0] for name in fields}:
        raise InputError.at(where, "`merge_rows` applies only to the table of tasks. Remove it.")
    if options.sample and not {"dropoff", "class"} & {name.partition("_")[0] for name in fields}:
        raise InputError.at(where, "`sample` applies only to the tables of tasks and drivers. Remove it.")
    most_lines = most_lines if options.rows is None and not options.where else MOST_CELLS
    grid = read_grid(options, files, problems, where=where, fields=fields, most_lines=most_lines)
    return table_of(grid, options, problems, fields=fields)


def read_grid(
    options: TableFile,
    files: Files,
    problems: Problems,
    *,
    where: str,
    fields: Collection[str],
    most_lines: int = MOST_CELLS,
) -> Grid:
    """A file's cells. Its kind is told from its contents, since exports often carry the wrong extension."""
    data = files.read(options.file, where=where)
    wanted = [*fields, *options.columns.values(), *options.where]
    if is_workbook(data):
        return read_workbook(data, options.file, options.sheet, wanted, problems)
    if options.sheet is not None:
        problems.warn(where, f"`sheet` is ignored, since {options.file} is not a workbook.")
    text = decode(data, label=options.file, problems=problems, encoding=options.encoding, expected=wanted)
    if text[:100].lstrip().lower().startswith(("<?xml", "<html", "<!doctype", "<table", '[{"', '{"', "%pdf")):
        raise InputError.at(options.file, "this is a web page or a document, not a table. Save it as CSV or .xlsx.")
    if (lines := text.count("\n")) > most_lines:
        message = f"has {lines:,} lines, over the limit of {most_lines:,}. Cut it to the rows needed."
        raise InputError.at(options.file, message)
    return read_delimited(text, options.file, options.delimiter, wanted)


def table_of(grid: Grid, options: TableFile, problems: Problems, *, fields: Collection[str]) -> Table:
    """The named columns of a grid, with every option applied but `merge_rows`."""
    header, body = split_header(grid, [*fields, *options.columns.values(), *options.where], problems)
    body = without_missing(body, options.missing)
    notation, lines = notation_of(body, options), body.lines
    positions = _positions(header, body, options, fields, problems)
    times = TimeNotation(_units(options, header, positions, body.label), options.dates, list(body.cells.T))
    units = {positions[name]: unit for name, unit in times.units.items() if name in positions}
    for theirs, values in options.where.items():
        at = _position(header, theirs, body.label, "to filter on")
        body = matching_rows(body, at, theirs, values, times, units.get(at))
    body = _chosen_rows(body, options.rows, problems)
    if options.number_rows and "id" in positions:
        positions["id in the file"] = positions.pop("id")
    cells: dict[str, NDArray[Any]] = {name: body.cells[:, at] for name, at in positions.items()}
    if options.number_rows:
        cells["id"] = (np.searchsorted(lines, body.lines) + 1).astype(str).astype(object)
    for name, value in options.defaults.items():
        filler = np.repeat(object_array([as_cell(value)]), len(body.cells))
        cells[name] = np.where(is_empty(cells[name]), filler, cells[name]) if name in cells else filler
    headers = {name: header[at] or name for name, at in positions.items()}
    return Table(grid.label, cells, len(body.cells), problems, body.lines, grid.line_word, headers, notation, times)


def notation_of(body: Grid, options: TableFile) -> Notation:
    # Where the decimal mark is a comma, programs separate cells by something else.
    return Notation(options.decimal, body.delimiter in (",", " ", None), list(body.cells.T))


def _chosen_rows(body: Grid, rows: list[int] | None, problems: Problems) -> Grid:
    if rows is None:
        return body
    first, last = rows
    fault = f"`rows` is {rows}, but the number of data rows is {len(body.cells):,}."
    if first > len(body.cells):
        raise InputError.at(body.label, f"{fault} Choose rows among those.")
    if last > len(body.cells):
        problems.warn(body.label, f"{fault} The table ends there.")
    return body.take(slice(first - 1, last))


def _positions(
    header: list[str], body: Grid, options: TableFile, fields: Collection[str], problems: Problems
) -> dict[str, int]:
    """Each column's name and its position in the file, in the file's order."""
    mapped = _mapped(header, body.label, options.columns)
    known = {fold(name): name for name in (*options.defaults, *fields)}
    positions, there = dict(mapped), {*mapped, *(known.get(fold(written)) for written in header)}
    absent_axes = [name for name in fields if name not in there and name.endswith(("_lat", "_lon", "_x", "_y"))]
    for at, written in enumerate(header):
        if at in mapped.values() or not (written or _keeps_unnamed(header, at, body, problems)):
            continue
        name = known.get(fold(written), written) if written else f"column {at + 1}"
        if name not in fields and (spelt := spelling_of(name, absent_axes)) and spelt not in positions:
            name = spelt
        if name in positions:
            if name in fields and name not in mapped:
                raise _twice(body.label, header, positions[name], at)
            if name not in mapped:
                problems.warn(body.label, f"two columns are named {written!r}. The name stands for the first.")
            name = f"column {at + 1} ({written})"
        positions[name] = at
    return dict(sorted(positions.items(), key=lambda item: item[1]))


def _keeps_unnamed(header: list[str], at: int, body: Grid, problems: Problems) -> bool:
    filled = np.flatnonzero(body.cells[:, at] != "")
    # A first column with no name is the index that pandas and R write.
    if len(filled) and any(header[:at]):
        message = (
            f"column {at + 1} has a value but no header. Name it, or check that the line's cells have not shifted."
        )
        problems.warn(body.where(filled[0]), message)
    return bool(len(filled))


def _mapped(header: list[str], label: str, columns: dict[str, str]) -> dict[str, int]:
    positions, faults = {}, Problems()
    for name, theirs in columns.items():
        try:
            positions[name] = _position(header, theirs, label, f"to read as {name}")
        except InputError as error:
            faults.absorb(error)
    faults.raise_if_any()
    return positions


def _position(header: list[str], theirs: str, label: str, purpose: str) -> int:
    found = [at for at, written in enumerate(header) if written == tidy(theirs)]
    found = found or [at for at, written in enumerate(header) if written and fold(written) == fold(theirs)]
    if len(found) > 1 and theirs:
        raise _twice(label, header, *found[:2])
    if not found:
        hint = did_you_mean(theirs, filter(None, header))
        raise InputError.at(label, f"there is no column {theirs!r} {purpose}. {hint}")
    return found[0]


def _units(options: TableFile, header: list[str], positions: dict[str, int], label: str) -> dict[str, str]:
    """By our name for each column, though the option may use the file's."""
    ours = {at: name for name, at in positions.items()}
    units: dict[str, str] = {}
    for name, unit in options.units.items():
        is_ours = name in positions or name in options.defaults
        units[name if is_ours else ours[_position(header, name, label, "to give a unit")]] = unit
    return units


def _twice(label: str, header: list[str], first: int, second: int) -> InputError:
    both = f"columns {first + 1} and {second + 1} ({header[first]!r} and {header[second]!r})"
    return InputError.at(label, f"{both} have the same name. Rename or delete one.")

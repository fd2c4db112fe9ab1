"""A road network's links, from a TNTP file or a table."""

import re
from dataclasses import dataclass, replace

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.errors import InputError, Problems, nearest
from crowdspec.base.files import Files
from crowdspec.tables.matrices import number_ends
from crowdspec.tables.measures import Measure
from crowdspec.tables.plain import positional_table, read_text, split_lines
from crowdspec.tables.reader import read_table
from crowdspec.tables.spec import TableFile

_FIELDS = ("from", "to", "time", "distance")
_METADATA = re.compile(r"<([A-Z ]+)>[ \t]*(\d{1,18})", re.IGNORECASE)
_TNTP = re.compile(rb"<(NUMBER OF [A-Z]+|FIRST THRU NODE|END OF METADATA)>", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Links:
    """One-way links between named nodes."""

    label: str
    names: list[str]
    start: Ints
    end: Ints
    minutes: Floats
    distances: Floats | None
    is_zone: Bools
    """For each node, whether paths may start and end there but not pass through."""

    def passable(self) -> "Links":
        """Without the links of infinite time or distance. Their nodes stay."""
        kept = np.isfinite(self.minutes if self.distances is None else self.minutes + self.distances)
        distances = None if self.distances is None else self.distances[kept]
        return replace(
            self, start=self.start[kept], end=self.end[kept], minutes=self.minutes[kept], distances=distances
        )


def read_links(
    source: str | TableFile, time: Measure, distance: Measure, files: Files, problems: Problems, *, where: str
) -> Links:
    """Raises `InputError` with everything in `problems` if there is any fault."""
    file = TableFile.of(source).file
    # Without its zero bytes, UTF-16 reads as ASCII.
    if _TNTP.search(files.read(file, where=where)[:8192].replace(b"\0", b"")):
        if isinstance(source, TableFile) and source.model_fields_set != {"file"}:
            problems.warn(where, f"a table's options are ignored, since {file} is a TNTP file.")
        return _tntp(read_text(file, files, where), file, time, distance)
    table = read_table(source, files, problems, where=where, fields=_FIELDS)
    names, start, end = number_ends(table, ("from", "to"))
    minutes = time.read(table, "time", required=True)
    distances = distance.read(table, "distance", required=True) if table.has("distance") else None
    if distances is None and (alike := nearest("distance", table.columns) or nearest("length", table.columns)):
        problems.warn(table.where(None, alike), f'is not read. To use it, set columns = {{ distance = "{alike}" }}.')
    problems.raise_if_any()
    return Links(table.label, names, start, end, minutes, distances, np.zeros(len(names), np.bool_)).passable()


def _tntp(text: str, file: str, time: Measure, distance: Measure) -> Links:
    stated = {key.upper(): int(value) for key, value in _METADATA.findall(text)}
    lines = [line for line in split_lines(text.replace(";", " ")) if not line[1][0].startswith(("<", "~"))]
    table = positional_table(lines, ("from", "to", "capacity", "length", "free-flow time"), file, more=True)
    if len(table) < stated.get("NUMBER OF LINKS", 0):
        message = f"has {len(table):,} links, but <NUMBER OF LINKS> is {stated['NUMBER OF LINKS']:,}."
        raise InputError.at(file, f"{message} Use the whole file, or correct that number.")
    ends = [table.numbers(column, minimum=0, whole=True) for column in ("from", "to")]
    minutes, distances = time.read(table, "free-flow time"), distance.read(table, "length")
    table.problems.raise_if_any()
    nodes, index = np.unique(np.concatenate(ends).astype(np.int64), return_inverse=True)
    start, end = np.split(index, 2)
    is_zone = nodes < stated.get("FIRST THRU NODE", 0)
    return Links(file, list(map(str, nodes)), start, end, minutes, distances, is_zone).passable()

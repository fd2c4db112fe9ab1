"""Solomon's vehicle routing files with time windows, and Gehring and Homberger's larger ones."""

from typing import Literal

import numpy as np

from crowdspec.base.errors import InputError
from crowdspec.base.files import Files
from crowdspec.tables.source import FileFormat, NamedColumns, SourceData
from crowdspec.tables.sources.nodes import Nodes

_FIELDS = ("load", "earliest", "latest", "service_time")


class Solomon(FileFormat):
    """The first node is the depot, and every other is a task collected there."""

    kind: Literal["solomon"] = "solomon"

    def read(self, file: str, files: Files, locations: str, where: str) -> SourceData:
        from crowdspec.tables.plain import positional_table, read_text, split_lines

        lines = split_lines(read_text(file, files, where))
        headings = [at for at, (_, words) in enumerate(lines) if "XCOORD" in " ".join(words).upper()]
        if not headings or headings[0] == len(lines) - 1:
            raise InputError.at(
                file, "no nodes under a heading CUST NO. XCOORD. …, as in Solomon's files. Check `format`."
            )
        table = positional_table(lines[headings[0] + 1 :], ("id", "x", "y", *_FIELDS), file)
        nodes, customers = Nodes.of([table], locations, where), np.arange(1, len(table))
        tasks: NamedColumns = {"id": nodes.names[customers]} | nodes.columns("dropoff", customers)
        tasks |= {field: table.numbers(field, minimum=0)[customers] for field in _FIELDS}
        table.problems.raise_if_any()
        return SourceData(tasks, depots=nodes.depots(np.array([0])), matrix=nodes.straight_lines())

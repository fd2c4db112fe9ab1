"""Li and Lim's pickup-and-delivery files."""

from typing import Literal

import numpy as np

from crowdspec.base.errors import InputError
from crowdspec.base.files import Files
from crowdspec.tables.source import FileFormat, NamedColumns, SourceData
from crowdspec.tables.sources.nodes import Nodes

_FIELDS = ("id", "x", "y", "demand", "earliest", "latest", "service_time", "pickup", "delivery")


class LiLim(FileFormat):
    """The first node is the depot. Each pickup and its delivery are one task, with the pickup's id."""

    kind: Literal["lilim"] = "lilim"

    def read(self, file: str, files: Files, locations: str, where: str) -> SourceData:
        from crowdspec.tables.plain import positional_table, read_text, split_lines

        lines = split_lines(read_text(file, files, where))
        if len(lines) < 2 or len(lines[0][1]) != 3:
            message = "Li and Lim's files start with vehicles, capacity and speed, and then list nodes. Check `format`."
            raise InputError.at(file, message)
        table = positional_table(lines[1:], _FIELDS, file)
        nodes = Nodes.of([table], locations, where)
        index = {name: row for row, name in enumerate(nodes.names)}
        source, target = (np.array([index.get(name, -1) for name in table.text(end)]) for end in _FIELDS[-2:])
        rows = np.arange(len(table))
        is_pickup = (source == 0) & (target > 0) & (source[target] == rows)
        is_delivery = (target == 0) & (source > 0) & (target[source] == rows)
        unpaired = np.flatnonzero(~(is_pickup | is_delivery) & (rows > 0))
        table.error(
            unpaired, None, lambda _: "a pickup and its delivery must name each other. Correct the last two values."
        )

        pickups = np.flatnonzero(is_pickup)
        deliveries = target[pickups]
        tasks: NamedColumns = {"id": nodes.names[pickups]} | nodes.columns("pickup", pickups)
        tasks |= nodes.columns("dropoff", deliveries)
        tasks |= {"load": table.numbers("demand")[pickups], "ready": table.numbers("earliest")[pickups]}
        tasks |= {field: table.numbers(field)[deliveries] for field in ("earliest", "latest", "service_time")}
        tasks |= {f"pickup_{field}": table.numbers(field)[pickups] for field in ("latest", "service_time")}
        table.problems.raise_if_any()
        return SourceData(tasks, depots=nodes.depots(rows[:1]), matrix=nodes.straight_lines())

"""The meal delivery instances of Reyes, Erera, Savelsbergh, Sahasrabudhe and O'Neil."""

from __future__ import annotations

from pathlib import PurePath
from typing import TYPE_CHECKING, Literal

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.base.errors import InputError, Problems, listed
from crowdspec.base.files import Files
from crowdspec.tables.source import FileFormat, NamedColumns, SourceData
from crowdspec.tables.sources.nodes import Nodes
from crowdspec.tables.spec import TableFile

if TYPE_CHECKING:
    from crowdspec.tables.table import Table

_PARTS = {
    "orders.txt": {"id": "order"},
    "restaurants.txt": {"id": "restaurant"},
    "couriers.txt": {"id": "courier"},
    "instance_parameters.txt": {},
}
_PARAMETERS = ("meters_per_minute", "dropoff service minutes", "maximum click-to-door")
_AT_PICKUP = "pickup service minutes"
_FIELDS = ("x", "y", "restaurant", "placement_time", "ready_time", "on_time", "off_time", *_PARAMETERS, _AT_PICKUP)


class Grubhub(FileFormat):
    """A folder of orders, restaurants, couriers and parameters. `file` is the folder, or any of its four files."""

    kind: Literal["grubhub"] = "grubhub"

    def read(self, file: str, files: Files, locations: str, where: str) -> SourceData:
        problems = Problems()
        orders, restaurants, couriers, parameters = _read_parts(file, files, problems, where)
        speed, service, click_to_door = (_numbers(parameters, name)[0] for name in _PARAMETERS)
        nodes = Nodes.of([orders, restaurants, couriers], locations, where)
        homes, kitchens, starts = np.split(np.arange(len(nodes.names)), np.cumsum([len(orders), len(restaurants)]))

        index = dict(zip(nodes.names[kitchens], kitchens, strict=True))
        named = orders.text("restaurant", required=True)
        pickups = np.array([index.get(name, -1) for name in named], int)
        unknown = np.flatnonzero((pickups < 0) & (named != ""))
        orders.error(unknown, "restaurant", lambda row: f"{named[row]!r} is not in {restaurants.label}. Add it there.")
        placed, on_time = _numbers(orders, "placement_time"), _numbers(couriers, "on_time")
        ready, due = _numbers(orders, "ready_time"), placed + click_to_door
        tasks: NamedColumns = (
            {"id": nodes.names[homes]} | nodes.columns("pickup", pickups) | nodes.columns("dropoff", homes)
        )
        tasks |= {
            "placed": placed,
            "ready": ready,
            "pickup_service_time": np.full(len(orders), parameters.numbers(_AT_PICKUP, default=0, minimum=0)[0]),
            "latest": np.maximum(due, ready),
            "service_time": np.full(len(orders), service),
            "restaurant": named,
            "placement_time": placed,
        }
        drivers: NamedColumns = {"id": nodes.names[starts]} | nodes.columns("origin", starts)
        drivers |= {"start": on_time, "until": _numbers(couriers, "off_time")}
        problems.raise_if_any()
        late = listed(nodes.names[homes][ready > due])
        warnings = (f"ready only after the maximum click-to-door, so due when ready: {late}.",) if late else ()
        return SourceData(tasks, drivers, matrix=nodes.straight_lines(), speed=float(speed * 60), warnings=warnings)


def _read_parts(file: str, files: Files, problems: Problems, where: str) -> list[Table]:
    from crowdspec.tables.reader import read_table

    path = PurePath(file)
    folder = path.parent if path.name in _PARTS else path
    sources = [TableFile(file=(folder / name).as_posix(), columns=columns) for name, columns in _PARTS.items()]
    tables = [read_table(source, files, problems, where=where, fields=_FIELDS) for source in sources]
    if len(tables[-1]) != 1:
        raise InputError.at(tables[-1].label, f"has {len(tables[-1])} rows of parameters. Give exactly one.")
    return tables


def _numbers(table: Table, column: str) -> Floats:
    return table.numbers(column, minimum=0, required=True)

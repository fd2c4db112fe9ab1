"""VRPLIB files, through the `vrplib` package, which trusts its input: what it returns is checked here."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from crowdspec.base.arrays import Floats, Ints, Texts
from crowdspec.base.errors import InputError, listed
from crowdspec.base.files import Files
from crowdspec.tables.source import FileFormat, NamedColumns, SourceData
from crowdspec.tables.sources.nodes import Nodes

_TASK_FIELDS = {
    "demand": ("load",),
    "release_time": ("ready",),
    "time_window": ("earliest", "latest"),
    "service_time": ("service_time",),
}
_BY_NODE = ("node_coord", *_TASK_FIELDS)
_ROUNDING: dict[str, Callable[[Floats], Floats]] = {
    "EUC_2D": np.asarray,
    "FLOOR_2D": np.floor,
    "CEIL_2D": np.ceil,
    "EXACT_2D": lambda d: np.round(d * 1000),
}
_SECTION = re.compile(r"^[ \t]*(\w+)_SECTION[ \t:]*$", re.MULTILINE)


class Vrplib(FileFormat):
    """Every node but the depots is a task collected at a depot."""

    kind: Literal["vrplib"] = "vrplib"

    def read(self, file: str, files: Files, locations: str, where: str) -> SourceData:
        from crowdspec.tables.plain import read_text

        instance = _Instance.parse(read_text(file, files, where), file)
        names, weights = instance.names(), instance.values.get("edge_weight_type", "EUC_2D")
        if weights not in (*_ROUNDING, "EXPLICIT"):
            raise InputError.at(file, f"EDGE_WEIGHT_TYPE {weights} is not read. Use EXPLICIT or {listed(_ROUNDING)}.")
        by_matrix = weights == "EXPLICIT" and locations == "name"
        if weights == "EXPLICIT" and not by_matrix and "node_coord" not in instance.sections:
            raise InputError.at(where, f'{file} has a matrix and no coordinates. Set travel.kind = "matrix".')
        nodes = Nodes(names, np.empty((0, 2)) if by_matrix else instance.numbers("node_coord", 2), locations, where)

        depots = instance.depots(names)
        customers = np.setdiff1d(np.arange(len(names)), depots)
        tasks: NamedColumns = {"id": names[customers]} | nodes.columns("dropoff", customers)
        for key, fields in _TASK_FIELDS.items():
            if key in instance.values:
                tasks |= dict(zip(fields, instance.numbers(key, len(fields))[customers].T, strict=True))

        matrix = (names.tolist(), instance.numbers("edge_weight", len(names))) if by_matrix else nodes.straight_lines()
        if matrix and not by_matrix:
            matrix = matrix[0], _ROUNDING[weights](matrix[1])
        warnings = []
        if weights != "EUC_2D" and locations != "name":
            warnings.append(f'the file\'s {weights} distances are not used. To use them, set travel.kind = "matrix".')
        if unread := set(instance.sections) - {*_BY_NODE, "edge_weight", "depot", "display_data"}:
            warnings.append(f"not read: {listed(f'{name.upper()}_SECTION' for name in sorted(unread))}.")
        return SourceData(tasks, depots=nodes.depots(depots), matrix=matrix, warnings=tuple(warnings))


@dataclass(frozen=True)
class _Instance:
    file: str
    values: dict[str, Any]
    sections: dict[str, str]
    """The text of each section, since the package drops the nodes' numbers."""

    @classmethod
    def parse(cls, text: str, file: str) -> "_Instance":
        from vrplib.parse import parse_vrplib

        # The package stops at the letters EOF wherever they stand, even in a comment.
        text = re.sub(r"(?m)^[ \t]*(#|(NAME|COMMENT)[ \t]*:).*$", "", text)
        try:
            values = parse_vrplib(text, compute_edge_weights=False)
        except (ValueError, RuntimeError, TypeError, IndexError, OverflowError) as error:
            message = f"cannot be read as VRPLIB ({str(error)[:120].rstrip('.')}). Check the file and `format`."
            raise InputError.at(file, message) from None
        parts = _SECTION.split(text.partition("EOF")[0])[1:]
        return cls(file, values, dict(zip(map(str.lower, parts[::2]), parts[1::2], strict=True)))

    def names(self) -> Texts:
        """The nodes' own numbers, which every section must list in the same order."""
        listings = {
            key: [words[0] for line in self.sections[key].split("\n") if (words := line.split())]
            for key in _BY_NODE
            if key in self.sections
        }
        counted = [str(node + 1) for node in range(len(np.atleast_1d(self.values.get("edge_weight", []))))]
        names = next(iter(listings.values()), counted)
        if not names or len(names) != self.values.get("dimension", len(names)):
            fault = f"lists {len(names):,} nodes, and its DIMENSION is {self.values.get('dimension', 'missing')}"
            raise InputError.at(self.file, f"{fault}. Check that it is a whole VRPLIB file.")
        shuffled = names != counted and set(names) == set(counted)  # the matrix's rows go by number
        for key, listing in listings.items():
            if listing != names or len(set(names)) < len(names) or shuffled:
                message = "must list each node once, in order, as the other sections do. Correct it."
                raise InputError.at(f"{self.file}, {key.upper()}_SECTION", message)
        self.values["dimension"] = len(names)
        return np.array(names, object)

    def numbers(self, key: str, width: int) -> Floats:
        """A row for each node. A single value in the file's heading holds for all."""
        shape = self.values["dimension"], width
        try:
            found = np.asarray(self.values[key], np.float64)
            numbers = found.reshape(shape) if found.ndim else np.full(shape, found)
        except (KeyError, ValueError, TypeError, OverflowError):
            numbers = np.array([np.nan])
        if not np.isfinite(numbers).all() or (key != "node_coord" and (numbers < 0).any()):
            sign = "" if key == "node_coord" else ", none negative"
            message = f"must hold {width} numbers for each of the {shape[0]:,} nodes{sign}. Correct it."
            raise InputError.at(f"{self.file}, {key.upper()}_SECTION", message)
        return numbers

    def depots(self, names: Texts) -> Ints:
        listing = [word for word in self.sections.get("depot", "").split() if word != "-1"] or [names[0]]
        if unknown := set(listing) - set(names):
            message = f"there is no node {listed(sorted(unknown))}. Give the depots' node numbers."
            raise InputError.at(f"{self.file}, DEPOT_SECTION", message)
        return np.flatnonzero(np.isin(names, listing))

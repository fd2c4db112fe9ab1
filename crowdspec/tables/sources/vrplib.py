"""VRPLIB files, and the TSPLIB files whose format they extend."""

import re
from dataclasses import dataclass
from itertools import count
from typing import Literal

import numpy as np

from crowdspec.base.arrays import Floats, Ints, Texts
from crowdspec.base.errors import InputError, did_you_mean, listed
from crowdspec.base.files import Files
from crowdspec.base.limits import LARGEST_NUMBER
from crowdspec.tables.cells import shown
from crowdspec.tables.source import FileFormat, NamedColumns, SourceData
from crowdspec.tables.sources.nodes import Nodes
from crowdspec.tables.sources.tsplib import DISTANCES, LAYOUTS, rounded, square_of, weight_count

_TASK_FIELDS = {
    "demand": ("load",),
    "release_time": ("ready",),
    "time_window": ("earliest", "latest"),
    "service_time": ("service_time",),
}
_BY_NODE = ("node_coord", *_TASK_FIELDS)
_SECTION = re.compile(r"(\w+)_SECTION\b[ \t:]*(.*)", re.IGNORECASE)


class Vrplib(FileFormat):
    """Every node but the depots is a task collected at a depot."""

    kind: Literal["vrplib"] = "vrplib"

    def read(self, file: str, files: Files, locations: str, where: str) -> SourceData:
        from crowdspec.tables.plain import read_text

        instance = _Instance.parse(read_text(file, files, where), file)
        names, kind, scale = instance.names(), instance.weight_type(), instance.scale()
        distance, by_name = DISTANCES.get(kind), locations == "name"
        if not by_name and not (distance.is_flat if distance else "node_coord" in instance.sections):
            fault = f"{kind} coordinates, which are not an x and a y" if distance else "a matrix and no coordinates"
            raise InputError.at(where, f'{file} has {fault}. Set travel.kind = "matrix".')
        points = np.empty((0, 2))
        if distance or not by_name:
            points = instance.numbers("node_coord", distance.axes if distance else 2, len(names))
        nodes = Nodes(names, points, locations, where)

        depots = instance.depots(names)
        customers = np.setdiff1d(np.arange(len(names)), depots)
        tasks: NamedColumns = {"id": names[customers]} | nodes.columns("dropoff", customers)
        for key, fields in _TASK_FIELDS.items():
            if key in instance.sections or key in instance.heading:
                tasks |= dict(zip(fields, instance.numbers(key, len(fields), len(names))[customers].T, strict=True))

        matrix, warnings = None, []
        if by_name:
            matrix = names.tolist(), distance.among(points, scale) if distance else instance.weights(len(names), scale)
        elif scale or not (distance and distance.is_exact):
            warnings.append(f'the file\'s {kind} distances are not used. To use them, set travel.kind = "matrix".')
        if unread := set(instance.sections) - {*_BY_NODE, "edge_weight", "depot", "display_data"}:
            warnings.append(f"not read: {listed(f'{name.upper()}_SECTION' for name in sorted(unread))}.")
        return SourceData(tasks, depots=nodes.depots(depots), matrix=matrix, warnings=tuple(warnings))


@dataclass(frozen=True)
class _Instance:
    file: str
    heading: dict[str, str]
    sections: dict[str, list[str]]
    """The lines of each."""

    @classmethod
    def parse(cls, text: str, file: str) -> "_Instance":
        """A line of `KEY : value` may stand before the sections, between them or after."""
        instance, lines = cls(file, {}, {}), None
        for number, line in enumerate(map(str.strip, text.split("\n")), 1):
            if line.upper() == "EOF":
                break
            if not line or line.startswith("#"):
                continue
            if section := _SECTION.fullmatch(line):
                if section[1].lower() in instance.sections:
                    raise InputError.at(f"{file}, line {number}", f"a second {section[1]}_SECTION starts. Keep one.")
                lines = instance.sections[section[1].lower()] = [section[2]] if section[2] else []
            elif ":" in line:
                key, _, value = line.partition(":")
                instance.heading[key.strip().lower()], lines = value.strip(), None
            elif lines is None:
                message = f"{shown(line)} is not VRPLIB's KEY : value, nor in a section. Check the file and `format`."
                raise InputError.at(f"{file}, line {number}", message)
            else:
                lines.append(line)
        if both := sorted(instance.heading.keys() & instance.sections.keys()):
            raise InputError.at(file, f"{both[0].upper()} is given both as one value and as a section. Keep one.")
        return instance

    def weight_type(self) -> str:
        usual = "EXPLICIT" if "edge_weight" in self.sections else "EUC_2D"
        return self._choice("edge_weight_type", ["EXPLICIT", *DISTANCES], usual)

    def scale(self) -> float | None:
        if "scale" not in self.heading:
            return None
        scale = float(_floats([self.heading["scale"]])[0])
        if not 1 <= scale <= LARGEST_NUMBER:
            message = f"{shown(self.heading['scale'])} is not a scale. Give a number of at least 1, such as 10."
            raise InputError.at(f"{self.file}, SCALE", message)
        return scale

    def names(self) -> Texts:
        """The nodes' own numbers, which every section must list in the same order."""
        listings = {key: [line.split()[0] for line in self.sections[key]] for key in _BY_NODE if key in self.sections}
        size = len(next(iter(listings.values()))) if listings else self._nodes_in_matrix()
        if not size or size != _floats([self.heading.get("dimension", str(size))])[0]:
            fault = f"lists {size:,} nodes, and its DIMENSION is {self.heading.get('dimension', 'missing')}"
            raise InputError.at(self.file, f"{fault}. Check that it is a whole VRPLIB file.")
        counted = [str(node + 1) for node in range(size)]
        names = next(iter(listings.values()), counted)
        # A matrix's rows go by number.
        shuffled = "edge_weight" in self.sections and names != counted and set(names) == set(counted)
        for key, listing in listings.items():
            if listing != names or len(set(names)) < len(names) or shuffled:
                message = "must list each node once, in order, as the other sections do. Correct it."
                raise InputError.at(f"{self.file}, {key.upper()}_SECTION", message)
        return np.array(names, object)

    def numbers(self, key: str, width: int, nodes: int) -> Floats:
        """A row for each node. A single value in the file's heading holds for all."""
        rows = [line.split()[1:] for line in self.sections.get(key, [])]
        rows = [[self.heading[key]] * width] * nodes if key in self.heading else rows
        numbers = _floats([word for row in rows for word in row])
        is_whole = len(rows) == nodes and all(len(row) == width for row in rows)
        if not is_whole or not (np.abs(numbers) <= LARGEST_NUMBER).all() or (key != "node_coord" and numbers.min() < 0):
            sign = "" if key == "node_coord" else ", none negative"
            message = f"must hold {width} numbers for each of the {nodes:,} nodes{sign}. Correct it."
            raise InputError.at(f"{self.file}, {key.upper()}_SECTION", message)
        return numbers.reshape(nodes, width)

    def weights(self, nodes: int, scale: float | None) -> Floats:
        """The explicit matrix, whose numbers are one stream however they are set in lines."""
        layout, where = self._layout(), f"{self.file}, EDGE_WEIGHT_SECTION"
        weights = np.concatenate([_floats(line.split()) for line in self.sections.get("edge_weight") or [""]])
        if not (weights >= 0).all():
            raise InputError.at(where, "must hold only numbers, none negative. Correct it.")
        if len(weights) != (needed := weight_count(layout, nodes)):
            message = f"holds {len(weights):,} numbers, and VRPLIB's {layout} has {needed:,} for {nodes:,} nodes."
            raise InputError.at(where, f"{message} Check DIMENSION and EDGE_WEIGHT_FORMAT, and that the file is whole.")
        return square_of(rounded(weights, scale) if scale else weights, layout, nodes)

    def _nodes_in_matrix(self) -> int:
        if "edge_weight" not in self.sections:
            return 0
        layout, given = self._layout(), sum(len(line.split()) for line in self.sections["edge_weight"])
        return next(nodes for nodes in count() if weight_count(layout, nodes + 1) > given)

    def _layout(self) -> str:
        return self._choice("edge_weight_format", list(LAYOUTS), "")

    def _choice(self, key: str, choices: list[str], default: str) -> str:
        if (value := self.heading.get(key, default).upper()) not in choices:
            fault = f"{shown(value)} is not read" if value else "is missing"
            raise InputError.at(f"{self.file}, {key.upper()}", f"{fault}. {did_you_mean(value, choices)}")
        return value

    def depots(self, names: Texts) -> Ints:
        listing = [word for word in " ".join(self.sections.get("depot", [])).split() if word != "-1"] or [names[0]]
        if unknown := set(listing) - set(names):
            message = f"there is no node {listed(sorted(unknown))}. Give the depots' node numbers."
            raise InputError.at(f"{self.file}, DEPOT_SECTION", message)
        return np.flatnonzero(np.isin(names, listing))


def _floats(words: list[str]) -> Floats:
    """All NaN if any word is not a number."""
    try:
        return np.array(words, np.float64)
    except ValueError:
        return np.full(len(words), np.nan)

"""What a reader of benchmark files is."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from crowdspec.base.arrays import Floats
from crowdspec.base.files import Files
from crowdspec.base.options import Component

NamedColumns = dict[str, Sequence[Any] | NDArray[Any]]


@dataclass(frozen=True, eq=False)
class SourceData:
    """A benchmark file's tables, as flat columns under the spec's field names. NaN is an empty cell."""

    tasks: NamedColumns | None = None
    """The tasks' table, as `{"id": [...], "dropoff_x": [...], ...}`, if the file has one."""
    drivers: NamedColumns | None = None
    """The drivers' table, likewise."""
    depots: NamedColumns | None = None
    """The depots' table, likewise."""
    matrix: tuple[list[str], Floats] | None = None
    """Place names, and the distances between them with a row for each start."""
    speed: float | None = None
    """The distance an hour that the file's times assume, if it states one."""
    warnings: tuple[str, ...] = ()
    """What the file holds that the market does not."""


class FileFormat(Component):
    """A format that `[agents.source]` can name. Its `kind` is that name."""

    @abstractmethod
    def read(self, file: str, files: Files, locations: str, where: str) -> SourceData:
        """The tables in `file`, read through `files`. Raises `InputError`; `where` is the place that names the file.

        `locations` is how the travel oracle wants places: `xy`, `latlon` or `name`. With `name`, the columns `pickup`,
        `dropoff`, `origin` and `location` hold the names of `matrix`; with `xy`, there are columns such as `pickup_x`.
        """

"""What a recipe is, and its seeded draws."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from crowdspec.base.arrays import Floats
from crowdspec.base.limits import AGENTS
from crowdspec.base.options import Options

NamedColumns = dict[str, NDArray[Any]]
Size = Annotated[int, Field(ge=1, le=AGENTS)]


@dataclass(frozen=True)
class Draws:
    """Each purpose has its own stream, drawn row by row, so a smaller market is the start of a larger one."""

    seed: int

    def stream(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose.encode()])

    def uniform(self, purpose: str, low: Any, high: Any, *shape: int) -> Floats:
        return self.stream(purpose).uniform(low, high, shape)

    def index(self, purpose: str, below: int, count: int) -> NDArray[np.int64]:
        return self.uniform(purpose, 0, below, count).astype(np.int64)


class Recipe(Options):
    title: ClassVar[str]

    style: str

    @abstractmethod
    def tables(self, draws: Draws) -> dict[str, NamedColumns]:
        """By their names in `[agents]`."""

    @abstractmethod
    def sections(self) -> dict[str, Any]:
        """The rest of a spec, with the paper's variants as scenarios."""

    def window_names(self) -> list[str]:
        return []


def ids(prefix: str, count: int) -> NamedColumns:
    return {"id": np.char.add(prefix, np.arange(1, count + 1).astype(str))}


def place(name: str, points: Floats, axes: tuple[str, str] = ("x", "y"), digits: int = 2) -> NamedColumns:
    return {f"{name}_{axis}": points[:, column].round(digits) for column, axis in enumerate(axes)}

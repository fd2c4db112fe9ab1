"""The axes of a sweep."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from crowdspec.base.errors import InputError, did_you_mean
from crowdspec.experiments.preflight import check_count
from crowdspec.spec.overrides import parse_value, with_settings
from crowdspec.spec.parsing import plain
from crowdspec.spec.spec import Draft

MOST_CELLS = 100_000
MOST_AXES = 12
_PIECE = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


@dataclass(frozen=True)
class SweepGrid:
    axes: dict[str, list[Any]]
    """The values of each dotted key, or of `scenario`. The last axis is always `seed`."""

    @classmethod
    def of(cls, over: Mapping[str, Iterable[Any]], seeds: int, first_seed: Any, draft: Draft) -> SweepGrid:
        check_count("seeds", seeds, 1, MOST_CELLS)
        axes = {key: _values(key, values) for key, values in over.items()}
        if "seed" in axes and seeds > 1:
            raise InputError.at("seeds", "cannot be given beside a list of seeds to sweep over. Give one or the other.")
        listed_seeds = axes.pop("seed", None)
        for seed in listed_seeds or [first_seed]:
            check_count("seed", seed, 0, 2**63 - 1 - MOST_CELLS)
        for name in axes.get("scenario", []):
            if not isinstance(name, str) or name not in draft.scenarios:
                raise InputError.at(
                    draft.label, f"has no scenario {name!r}. {did_you_mean(str(name), draft.scenarios)}"
                )
        grid = cls(axes | {"seed": listed_seeds or list(range(first_seed, first_seed + seeds))})
        if grid.size > MOST_CELLS or len(axes) > MOST_AXES:
            raise InputError.at(
                "--over",
                f"makes {grid.size:,} cells on {len(axes)} axes, over the limit of {MOST_CELLS:,} on {MOST_AXES}. "
                "Sweep over fewer values.",
            )
        return grid

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def points(self) -> Iterator[dict[str, Any]]:
        """Each combination of the axes other than `seed`, with the last varying fastest."""
        keys = list(self.axes)[:-1]
        for values in itertools.product(*(self.axes[key] for key in keys)):
            yield dict(zip(keys, values, strict=True))

    def labels(self, key: str) -> list[Any]:
        return labels_of(self.axes[key])


def labels_of(values: list[Any]) -> list[Any]:
    """An axis's coordinates: numbers where all are, or else text."""
    if all(type(value) is float or (type(value) is int and abs(value) < 2**63) for value in values):
        return values
    return [value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str) for value in values]


def parse_axes(texts: Iterable[str]) -> dict[str, list[Any]]:
    """`KEY=V1,V2,…`, where each value is read as by `--set`."""
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, rest = (part.strip() for part in text.partition("="))
        words = _split(rest)
        if not equals or not key or not all(word.strip() for word in words):
            raise InputError.at(
                f"--over {text}", "this is not KEY=V1,V2. Write it like --over bundles.max_tasks=1,2,3."
            )
        if key in axes:
            raise InputError.at(f"--over {text}", f"{key} is already an axis. List all of its values in one --over.")
        axes[key] = [
            word.strip() if key == "scenario" and word.strip().isalnum() else parse_value(word) for word in words
        ]
    return axes


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    words, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in "[{") - (piece in "]}")
        if piece == "," and depth <= 0:
            words.append("")
        else:
            words[-1] += piece
    return words


def _values(key: str, given: Iterable[Any]) -> list[Any]:
    where = f"--over {key}"
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise InputError.at(where, f"{given!r} is not a list of values. Write it like [1, 2, 3].")
    values = [plain(value, where) for value in itertools.islice(given, MOST_CELLS + 1)]
    if not values:
        raise InputError.at(where, "has no values. Give at least one.")
    if "/" in key or not key.isprintable() or not key[:1].isalpha():
        raise InputError.at(
            where, "cannot name a NetCDF dimension. Use a dotted key with no slash, or sweep scenarios."
        )
    with_settings({}, {re.sub(r"\[\d+\]", "", key): 0})  # refuses what is not a dotted key
    seen = set()
    for label in labels_of(values):
        if label in seen:
            raise InputError.at(where, f"lists {label!r} twice. List each value once.")
        seen.add(label)
    return values

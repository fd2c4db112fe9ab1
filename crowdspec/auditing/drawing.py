"""Examples from a Hypothesis strategy, which depend on a seed alone."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis.strategies import SearchStrategy

Example = TypeVar("Example")
_BYTES = 2048


def examples_of(strategy: SearchStrategy[Example], seed: Sequence[int]) -> Iterator[Example]:
    """An endless stream, for a strategy that rejects few of its draws.

    Hypothesis is fed our own random bytes. Its usual runner takes constants from whichever modules happen to be
    imported, writes into the working folder, and cannot be nested in a plugin author's own test.
    """
    found: list[Example] = []

    @settings(database=None, deadline=None, suppress_health_check=list(HealthCheck))
    @given(strategy)
    def keep(example: Example) -> None:
        found.append(example)

    random = np.random.default_rng(seed)
    while True:
        keep.hypothesis.fuzz_one_input(random.bytes(_BYTES))  # type: ignore[attr-defined]
        if found:
            yield found.pop()

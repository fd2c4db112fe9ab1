"""What the engine notes of each answer that it gives, so that the result is true whatever a mechanism makes of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.market.bundles import Bundles
from crowdspec.market.prices import ShadowPrices
from crowdspec.routing.subsets import bundle_keys
from crowdspec.run import Run

MOST_RECORDS = 200
"""A mechanism that solves more packings than this has only the first of them, and the latest, on record."""


@dataclass(frozen=True, eq=False)
class Record:
    bundles: Bundles
    worth: Floats
    pay: Floats | None
    value: float
    bound: float
    prices: Callable[[], ShadowPrices | None]
    hook_changes_objective: bool = False


def note(run: Run, record: Record) -> None:
    if run.records is not None:
        run.records.append(record)
        del run.records[MOST_RECORDS // 2 : -MOST_RECORDS // 2]


def record_of(records: list[Record], bundles: Bundles) -> Record | None:
    """The first that chose these bundles. A mechanism may post them to nobody in particular."""

    def keys(chosen: Bundles) -> list[int]:
        return np.sort(chosen.tasks.keys() if (bundles.driver < 0).any() else bundle_keys(chosen)).tolist()

    wanted = keys(bundles)
    return next(
        (record for record in records if len(record.bundles) == len(bundles) and keys(record.bundles) == wanted), None
    )

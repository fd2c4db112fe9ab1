"""An exact shortcut for a handful of tasks, where building a model would take far longer than the answer.

Audits and simulations solve such packings by the thousand.
"""

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.market.bundles import Bundles

_MOST_TASKS = 8
_MOST_CANDIDATES = 200


def is_tiny(candidates: Bundles) -> bool:
    return len(candidates) <= _MOST_CANDIDATES and len(np.unique(candidates.tasks.values)) <= _MOST_TASKS


def best_choice(candidates: Bundles, value: Floats, banned: Bools) -> Ints:
    """Dynamic programming over the drivers, with the best total for every set of tasks."""
    tasks, bit = np.unique(candidates.tasks.values, return_inverse=True)
    masks = np.bincount(candidates.tasks.owners, 2.0**bit, len(candidates)).astype(int)
    # Each anonymous candidate has a driver to itself.
    drivers = np.where(candidates.driver >= 0, candidates.driver, -1 - np.arange(len(candidates)))
    sets = np.arange(2 ** len(tasks))
    best, picks = np.zeros(len(sets)), []
    for driver in np.unique(drivers[~banned]):
        rows = np.flatnonzero((drivers == driver) & ~banned)
        needed = masks[rows, None]
        totals = np.vstack([best, np.where(sets & needed == needed, best[sets ^ needed] + value[rows, None], -np.inf)])
        picks.append(np.append(-1, rows)[totals.argmax(axis=0)])
        best = totals.max(axis=0)
    chosen, free = [], sets[-1]
    for pick in reversed(picks):
        if (row := pick[free]) >= 0:
            chosen.append(row)
            free ^= masks[row]
    return np.array(sorted(chosen), np.int64)

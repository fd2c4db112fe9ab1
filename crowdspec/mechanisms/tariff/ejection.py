"""Local search for a packing that meets a bound.

A plan falls short of a set of prices by those of the resources that it leaves unused. So take an unused resource,
put in the candidate for it that pushes out the least, and let resources that stay unused weigh more and more. This
finds its way across the huge plateaus of equal scores on which branch and bound stalls.
"""

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.jit import kernel
from crowdspec.mechanisms.tariff.menu import Menu
from crowdspec.run import Run

_TRIED_EACH_STEP = 1000
_PRESSURE = 0.1
_FREE = 1e-9


def improve(menu: Menu, start: Ints, prices: Floats, target: float, patience: int, run: Run) -> Ints:
    """The best plan met on the way from `start`, until `target` or `patience` steps with no better one."""
    by_resource = menu.matrix().tocsr()
    starts, candidates = by_resource.indptr.astype(np.int64), by_resource.indices.astype(np.int64)
    wanted = np.flatnonzero((prices > _FREE) & (np.diff(starts) > 0))
    holder = np.full(menu.resources + 1, -1, np.int64)
    holder[menu.uses[start]] = start[:, None]
    holder[-1] = -1
    if len(wanted):
        step, needed = _PRESSURE * prices[wanted].mean(), target - menu.total(start)
        run.call(
            lambda: _eject(menu.uses, menu.score, starts, candidates, wanted, holder, step, needed, patience, run.stop)
        )
    return np.unique(holder[holder >= 0])


@kernel()
def _eject(
    uses: Ints,
    score: Floats,
    starts: Ints,
    candidates: Ints,
    wanted: Ints,
    best_holder: Ints,
    pressure: float,
    needed: float,
    patience: int,
    stop: Ints,
) -> None:
    """`best_holder` has the candidate that uses each resource, or -1. The last resource is the padding."""
    holder, padding, width = best_holder.copy(), len(best_holder) - 1, uses.shape[1]
    weight, stake = np.zeros(len(holder)), np.zeros(len(holder))
    for resource in range(padding):
        if holder[resource] >= 0:
            stake[resource] = score[holder[resource]]
    gained = best = 0.0
    state, newest, idle = 1, -1, 0
    while best < needed and idle < patience and not stop[0]:
        idle += 1
        state = state * 6364136223846793005 + 1442695040888963407
        draw = (state >> 33) & 0x7FFFFFFF
        needy = -1
        for offset in range(len(wanted)):
            needy = wanted[(draw + offset) % len(wanted)]
            if holder[needy] < 0:
                break
        weight[needy] += pressure if holder[needy] < 0 else 0.0

        count = starts[needy + 1] - starts[needy]
        stride = count // _TRIED_EACH_STEP + 1
        chosen, most = -1, -np.inf
        for entry in range(starts[needy] + (draw >> 8) % stride, starts[needy + 1], stride):
            candidate = candidates[entry]
            change = score[candidate]
            for position in range(width):
                resource = uses[candidate, position]
                change += weight[resource]
                rival = holder[resource]
                for earlier in range(position):
                    if holder[uses[candidate, earlier]] == rival:
                        rival = -1
                if rival >= 0:
                    change -= stake[resource] if rival != newest and rival != candidate else np.inf
            change += ((candidate * state >> 40) & 0xFFFF) * 1e-14
            if change > most:
                chosen, most = candidate, change
        newest = chosen
        if chosen < 0:
            continue

        worth = score[chosen]
        gained += worth
        for resource in uses[chosen]:
            worth += weight[resource]
            rival = holder[resource]
            if rival >= 0:
                gained -= score[rival]
                for freed in uses[rival]:
                    holder[freed] = -1
        for resource in uses[chosen]:
            if resource != padding:
                holder[resource], stake[resource] = chosen, worth
        if gained > best + _FREE:
            best, idle = gained, 0
            for resource in range(padding):
                best_holder[resource] = holder[resource]

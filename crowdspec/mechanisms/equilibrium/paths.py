"""Kernels for each driver's best paths on the task-chain network, given its own costs of legs."""

import numpy as np

from crowdspec.plugin import Floats, Ints, kernel


@kernel()
def best_paths(legs: Floats, window: Ints, max_tasks: Ints, prices: Floats, paths: Ints, utility: Floats) -> None:
    """Write each driver's best path and its utility. `paths` comes filled with -1, and `utility` with 0."""
    types = prices.shape[1]
    to_go, following = np.empty((paths.shape[1], types)), np.empty((paths.shape[1], types), np.int64)
    for driver in range(len(legs)):
        cost, price, at = legs[driver], prices[window[driver]], -1
        _fill_to_go(cost, price, max_tasks[driver], to_go, following)
        for first in range(types):
            total = to_go[0, first] - cost[first]
            if total > utility[driver]:
                utility[driver], at = total, first
        stage = 0
        while at >= 0:
            paths[driver, stage] = at
            at = following[stage, at]
            stage += 1


@kernel()
def paths_above(
    legs: Floats,
    window: Ints,
    max_tasks: Ints,
    prices: Floats,
    floors: Floats,
    owners: Ints,
    paths: Ints,
    utility: Floats,
) -> int:
    """List the paths whose utility reaches their driver's floor. Returns how many, or -1 if they do not fit."""
    types, depth, found = prices.shape[1], paths.shape[1], 0
    to_go, following = np.empty((depth, types)), np.empty((depth, types), np.int64)
    path, so_far = np.empty(depth, np.int64), np.zeros(depth + 1)
    for driver in range(len(legs)):
        cost, price = legs[driver], prices[window[driver]]
        _fill_to_go(cost, price, max_tasks[driver], to_go, following)
        stage, path[0] = 0, -1
        while stage >= 0:
            path[stage] += 1
            at = path[stage]
            if at == types:
                stage -= 1
                continue
            before = so_far[stage] - cost[at if stage == 0 else (2 + path[stage - 1]) * types + at]
            if before + to_go[stage, at] < floors[driver]:
                continue
            so_far[stage + 1] = before + price[at]
            if so_far[stage + 1] - cost[types + at] >= floors[driver]:
                if found == len(owners):
                    return -1
                owners[found], utility[found] = driver, so_far[stage + 1] - cost[types + at]
                for slot in range(depth):
                    paths[found, slot] = path[slot] if slot <= stage else -1
                found += 1
            if stage + 1 < max_tasks[driver]:
                stage += 1
                path[stage] = -1
    return found


@kernel()
def _fill_to_go(cost: Floats, price: Floats, depth: int, to_go: Floats, following: Ints) -> None:
    """Backward recursion: for each stage and type, the best utility from there on, and the next type (-1 stops)."""
    types = len(price)
    for stage in range(depth - 1, -1, -1):
        for at in range(types):
            best, choice = -cost[types + at], -1
            if stage + 1 < depth:
                for then in range(types):
                    total = to_go[stage + 1, then] - cost[(2 + at) * types + then]
                    if total > best:
                        best, choice = total, then
            to_go[stage, at], following[stage, at] = best + price[at], choice

"""Bundles as sets: telling equal ones, and comparing each with the same driver's bundles of one task fewer."""

import numpy as np

from crowdspec.base.arrays import Floats, Ints, Words, scrambled
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market

TIE_DECIMALS = 10
"""Routes that agree to this many decimals tie."""


def bundle_keys(bundles: Bundles, salt: int = 0) -> Words:
    """The same for bundles with the same driver and tasks."""
    return bundles.tasks.keys(salt) + scrambled(bundles.driver, salt + 2)


def rows_among(wanted: Bundles, candidates: Bundles) -> Ints:
    """The rows of those of the wanted bundles that are among the candidates, in the order of `wanted`."""
    if not len(candidates):
        return np.empty(0, np.int64)
    keys, own = bundle_keys(candidates), bundle_keys(wanted)
    order = np.argsort(keys, kind="stable")
    rows = order.take(np.searchsorted(keys[order], own), mode="clip")
    return rows[keys[rows] == own]


def best_of_each(market: Market, bundles: Bundles, weights: tuple[Floats, Floats] | None = None) -> Bundles:
    """Each driver's sets of tasks once, by the route that it likes best; in order of driver, size, and tasks.

    Among routes that it likes equally, the quickest is taken, and then the shortest.
    """
    tasks, driver = bundles.tasks.values, bundles.driver
    if len(bundles) < 2 or (
        len(tasks) == len(driver) and (tasks[1:] > tasks[:-1]).all() and (driver == driver[0]).all()
    ):
        return bundles
    padded = np.full((bundles.tasks.sizes.max() + 2, len(bundles)), -1, np.int32)
    padded[0], padded[1] = bundles.driver, bundles.tasks.sizes
    padded[2 + bundles.tasks.positions, bundles.tasks.owners] = bundles.tasks.values
    order = np.lexsort(padded[::-1])
    is_first = np.append(True, (padded[:, order[1:]] != padded[:, order[:-1]]).any(axis=0))
    if not is_first.all():
        per_minute, per_distance = (rate[bundles.driver] for rate in weights or market.acceptance.route_weights(market))
        cost = per_minute * bundles.detour_time + per_distance * bundles.detour_distance
        cost = np.round(np.maximum(cost, 0.0) if market.acceptance.floors_route_cost else cost, TIE_DECIMALS)
        order = np.lexsort([bundles.detour_distance, np.round(bundles.detour_time, TIE_DECIMALS), cost, *padded[::-1]])
    return bundles.take(order[is_first])


def added_value(bundles: Bundles, value: Floats) -> Floats:
    """For each entry of `bundles.tasks.values`, how much more the bundle is worth than the same without that task.

    Carrying nothing is worth 0. Where the smaller bundle is not among `bundles`, the result is infinite.
    """
    if not len(bundles):
        return np.empty(0)
    tasks, owners = bundles.tasks, bundles.tasks.owners

    def keys(salt: int) -> tuple[Words, Words]:
        whole = bundle_keys(bundles, salt)
        return whole, whole[owners] - scrambled(tasks.values, salt)

    # Sets are looked up by one hash, and confirmed by a second.
    (key, wanted), (check, wanted_check) = keys(0), keys(1)
    # With the driver in the leading bits, one lookup lands near the last, and so in the cache.
    driver = (bundles.driver + 1).astype(np.uint64)
    bits = np.uint64(max(1, int(driver.max()).bit_length()))
    leading = driver << (np.uint64(64) - bits)
    key, wanted = leading | key >> bits, leading[owners] | wanted >> bits
    order = np.argsort(key)
    smaller = order[np.minimum(np.searchsorted(key[order], wanted), len(key) - 1)]
    is_there = (key[smaller] == wanted) & (check[smaller] == wanted_check)
    # A smaller bundle that must not be chosen is as good as absent.
    is_there &= value[smaller] > -np.inf
    added = np.where(is_there, value[owners] - np.where(is_there, value[smaller], 0.0), np.inf)
    return np.where(tasks.sizes[owners] == 1, value[owners], added)

"""Compares each bundle with the same driver's bundles of one task fewer."""

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Floats
from crowdspec.market.bundles import Bundles

Words = NDArray[np.uint64]


def added_value(bundles: Bundles, value: Floats) -> Floats:
    """For each entry of `bundles.tasks.values`, how much more the bundle is worth than the same without that task.

    Carrying nothing is worth 0. Where the smaller bundle is not among `bundles`, the result is infinite.
    """
    if not len(bundles):
        return np.empty(0)
    tasks, owners = bundles.tasks, bundles.tasks.owners
    words = np.random.PCG64(0).random_raw((2, int(tasks.values.max(initial=0) + bundles.driver.max()) + 2))

    def keys(word: Words) -> tuple[Words, Words]:
        running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(word[tasks.values])])
        whole = running[tasks.starts[1:]] - running[tasks.starts[:-1]] + word[-1 - bundles.driver]
        return whole, whole[owners] - word[tasks.values]

    # Sets are looked up by one sum of random words, and confirmed by a second.
    (key, wanted), (check, wanted_check) = keys(words[0]), keys(words[1])
    # With the driver in the leading bits, one lookup lands near the last, and so in the cache.
    driver = (bundles.driver + 1).astype(np.uint64)
    bits = np.uint64(max(1, int(driver.max()).bit_length()))
    leading = driver << (np.uint64(64) - bits)
    key, wanted = leading | key >> bits, leading[owners] | wanted >> bits
    order = np.argsort(key)
    smaller = order[np.minimum(np.searchsorted(key[order], wanted), len(key) - 1)]
    is_there = (key[smaller] == wanted) & (check[smaller] == wanted_check)
    added = np.where(is_there, value[owners] - value[smaller], np.inf)
    return np.where(tasks.sizes[owners] == 1, value[owners], added)

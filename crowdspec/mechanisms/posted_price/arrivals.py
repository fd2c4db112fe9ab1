"""The compiled auction among a spec's own drivers."""

import numpy as np

from crowdspec.plugin import Floats, Ints, Market, kernel

# Numba reads constants from a module, but not from a class.
_TOLERANCE = Market.TOLERANCE


@kernel()
def take_in_turn(
    arrivals: Ints, first_pair: Ints, bundle: Ints, reservation: Floats, minimum: Floats, prices: Floats
) -> tuple[Ints, Ints]:
    """For each bundle, the pair that took it or -1, and the round. `arrivals` has each round's order of drivers.

    A pair is a driver and a bundle within its limits; driver d has those from `first_pair[d]` to `first_pair[d + 1]`.
    """
    taken_by, taken_in = np.full(prices.shape[1], -1, np.int64), np.full(prices.shape[1], -1, np.int64)
    is_busy = np.zeros(len(first_pair), np.bool_)
    for turn in range(len(prices)):
        for driver in arrivals[turn]:
            if is_busy[driver]:
                continue
            best, best_gain = -1, -np.inf
            for pair in range(first_pair[driver], first_pair[driver + 1]):
                gain = max(prices[turn, bundle[pair]], minimum[pair]) - reservation[pair]
                if taken_by[bundle[pair]] < 0 and gain >= -_TOLERANCE and gain > best_gain + _TOLERANCE:
                    best, best_gain = pair, gain
            if best >= 0:
                taken_by[bundle[best]], taken_in[bundle[best]], is_busy[driver] = best, turn, True
    return taken_by, taken_in

"""Constraints whose coefficients are rounded sums of row multipliers: both the cuts and the branches of the search."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.jit import kernel
from crowdspec.mechanisms.offers.pool import Members, Pool

Bytes = NDArray[np.uint8]
WHOLE = 32
"""Multipliers are in 32nds, and no offer's may add up to more than a byte, so that one addition serves eight sums."""
LOW_BITS = np.uint64(0x0101010101010101)
GATHER = np.uint64(0x0102040810204080)


@dataclass(frozen=True, eq=False)
class Rounded:
    """`lower` ≤ Σ ⌊an offer's multipliers, summed⌋ × its share ≤ `upper`, for each line of `multipliers`."""

    multipliers: Bytes
    lower: Floats
    upper: Floats

    @classmethod
    def cuts(cls, multipliers: Bytes) -> "Rounded":
        """Chvátal–Gomory cuts, which hold for every packing whatever the multipliers."""
        return cls(multipliers, np.zeros(len(multipliers)), (multipliers.sum(axis=1) // WHOLE).astype(float))

    def __len__(self) -> int:
        return len(self.lower)

    def __add__(self, other: "Rounded") -> "Rounded":
        multipliers = np.concatenate([self.multipliers, other.multipliers])
        return Rounded(multipliers, np.append(self.lower, other.lower), np.append(self.upper, other.upper))

    def take(self, lines: Ints | slice) -> "Rounded":
        return Rounded(self.multipliers[lines], self.lower[lines].copy(), self.upper[lines].copy())

    def coefficients(self, members: Members) -> Bytes:
        """A line for each offer, and a column for each constraint."""
        by_row = self._by_row()
        total = np.zeros((len(members), by_row.shape[1]), np.uint8)
        for rows in members.T:
            total += by_row[rows]
        return total[:, : len(self)] // WHOLE

    def surplus(self, pool: Pool, price: Floats, duals: Floats) -> Floats:
        """Each offer's value, less its rows' `price` and its coefficients times these constraints' `duals`."""
        binding = np.flatnonzero(duals)
        words = self.take(binding)._by_row().view(np.uint64)
        padded = np.zeros(8 * words.shape[1])
        padded[: len(binding)] = duals[binding]
        surplus = np.empty(len(pool))
        _fill_surplus(pool.members, pool.value, price, words, padded, surplus)
        return surplus

    def _by_row(self) -> Bytes:
        """Transposed and padded to whole words, with a last line of zeros for the -1s of `Members`."""
        by_row = np.zeros((self.multipliers.shape[1] + 1, -(-len(self) // 8) * 8), np.uint8)
        by_row[:-1, : len(self)] = self.multipliers.T
        return by_row


@kernel()
def _fill_surplus(
    members: Members, value: Floats, price: Floats, words: NDArray[np.uint64], duals: Floats, surplus: Floats
) -> None:
    width = words.shape[1]
    subset_sum = np.zeros((width, 256))
    for word in range(width):
        for bit in range(8):
            for lower in range(1 << bit):
                subset_sum[word, (1 << bit) + lower] = subset_sum[word, lower] + duals[8 * word + bit]
    sums = np.empty(width, np.uint64)
    for offer in range(len(value)):
        left = value[offer]
        for word in range(width):
            sums[word] = 0
        for at in range(members.shape[1]):
            row = members[offer, at]
            if row < 0:
                break
            left -= price[row]
            for word in range(width):
                sums[word] += words[row, word]
        for word in range(width):
            # Each of the three bits of eight coefficients is gathered into one byte, which indexes their duals' sum.
            ones = (sums[word] >> np.uint64(5)) & LOW_BITS
            left -= subset_sum[word, (ones * GATHER) >> np.uint64(56)]
            if sums[word] & (LOW_BITS * np.uint64(0xC0)):
                twos, fours = (sums[word] >> np.uint64(6)) & LOW_BITS, (sums[word] >> np.uint64(7)) & LOW_BITS
                left -= 2 * subset_sum[word, (twos * GATHER) >> np.uint64(56)]
                left -= 4 * subset_sum[word, (fours * GATHER) >> np.uint64(56)]
        surplus[offer] = left

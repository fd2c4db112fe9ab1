"""Private costs drawn from the seed: the published cost less a Gumbel taste with mean 0."""

from dataclasses import dataclass

import numpy as np

from crowdspec.plugin import Floats, Ints, kernel

from .data import DriverGroups, Sensitivity, ShipperGroups


def draw_values(shippers: ShipperGroups, generator: np.random.Generator) -> Floats:
    """The most that each shipper would pay for each window."""
    values = shippers.value[shippers.group]
    values += _gumbel(generator, values.shape) / shippers.sensitivity.within
    values += _taste_for_joining(generator, len(values), shippers.sensitivity)[:, None]
    return values


@dataclass(frozen=True, eq=False)
class DrawnLegCosts:
    """Drivers' costs, computed on demand.

    The taste for a leg is a hash of the seed, the driver and the leg. So every method sees the same costs, and only the
    legs in use are drawn: 200 types have 40,400 legs a driver.
    """

    drivers: DriverGroups
    key: int
    joining: Floats
    """Each driver's taste for taking part. Every bundle has one first leg, which carries it."""

    @classmethod
    def draw(cls, drivers: DriverGroups, generator: np.random.Generator) -> "DrawnLegCosts":
        key = int(generator.integers(2**63))
        return cls(drivers, key, _taste_for_joining(generator, len(drivers.group), drivers.sensitivity))

    def __call__(self, drivers: Ints, legs: Ints) -> Floats:
        costs = np.empty((len(drivers), legs.shape[-1]))
        _uniforms(self.key, drivers.astype(np.int64), np.array(legs, np.int64, order="C", ndmin=2), costs)
        # In place and outside the kernel, because NumPy's logarithm is vectorised and this is most of a large run.
        np.log(np.negative(np.log(costs, out=costs), out=costs), out=costs)
        costs += np.euler_gamma
        costs /= self.drivers.sensitivity.within
        groups = self.drivers.group[drivers]
        if legs.ndim == 1:
            present, place = np.unique(groups, return_inverse=True)
            published = self.drivers.leg_costs(present, legs)
            costs += published if len(present) == 1 else published[place]
        else:
            costs += self.drivers.leg_costs(groups, legs)
        np.subtract(costs, self.joining[drivers, None], out=costs, where=legs < self.drivers.types)
        return costs


def _gumbel(generator: np.random.Generator, shape: int | tuple[int, ...]) -> Floats:
    return -np.log(generator.standard_exponential(shape)) - np.euler_gamma


def _taste_for_joining(generator: np.random.Generator, agents: int, sensitivity: Sensitivity) -> Floats:
    """The taste that all options in the nest share, less the taste for opting out."""
    taste = -_gumbel(generator, agents) / sensitivity.joining
    ratio = sensitivity.joining / sensitivity.within
    if ratio >= 1:
        return taste
    # The shared term of nested logit is the logarithm of a positive stable variable, here in Kanter's form.
    angle = np.pi * (1 - generator.random(agents))
    shape = np.log(np.sin(ratio * angle)) - np.log(np.sin(angle)) / ratio
    spread = (1 / ratio - 1) * (np.log(np.sin((1 - ratio) * angle)) + _gumbel(generator, agents))
    return taste + (shape + spread) / sensitivity.within


@kernel()
def _uniforms(key: int, drivers: Ints, legs: Ints, out: Floats) -> None:
    """SplitMix64 at the position of each (driver, leg), strictly between 0 and 1."""
    for row in range(len(drivers)):
        wanted, start = legs[min(row, len(legs) - 1)], np.uint64(drivers[row]) << np.uint64(32)
        for column in range(len(wanted)):
            bits = np.uint64(key) + (start + np.uint64(wanted[column])) * np.uint64(0x9E3779B97F4A7C15)
            bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            out[row, column] = (np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52

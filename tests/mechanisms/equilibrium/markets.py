"""Small random markets on plain arrays, and the same market worked out by listing every bundle."""

import itertools

import numpy as np
from scipy.special import expit, logsumexp, softmax

from crowdspec.mechanisms.equilibrium.bids import BidProfile
from crowdspec.mechanisms.equilibrium.data import DriverGroups, Sensitivity, ShipperGroups, TwoSided
from crowdspec.mechanisms.equilibrium.draws import DrawnLegCosts, draw_values


def random_market(seed, *, shippers=60, drivers=60, types=3, groups=4, windows=2, depth=2, scale=1.0, mixed=False):
    """`mixed` adds nests, two cost rates, a `max_tasks` for each group, two groups a type and legs that are closed."""
    rng = np.random.default_rng(seed)
    kinds = types * (1 + mixed)
    first, links = rng.uniform(1, 8, (groups, types)), rng.uniform(1, 8, (1 + mixed, types, types))
    if mixed:
        first[rng.random(first.shape) < 0.15] = links[rng.random(links.shape) < 0.15] = np.inf
    return TwoSided(
        ShipperGroups(
            rng.permutation(shippers) % kinds,
            np.arange(kinds) % types,
            rng.uniform(2, 10, (kinds, windows)),
            Sensitivity(scale * (0.6 if mixed else 1), scale),
        ),
        DriverGroups(
            rng.permutation(drivers) % groups,
            np.arange(groups) % windows,
            rng.integers(1, depth + 1, groups) if mixed else np.full(groups, depth),
            first,
            rng.uniform(-1, 3, (groups, types)),
            rng.integers(0, len(links), groups),
            links,
            Sensitivity(scale * (0.3 if mixed else 0.7), scale * 0.7),
        ),
    )


def drawn_bids(market, seed=0):
    rng = np.random.default_rng(seed)
    return BidProfile(DrawnLegCosts.draw(market.drivers, rng), draw_values(market.shippers, rng))


def every_leg(market, bids):
    return bids.leg_costs(np.arange(len(market.drivers.group)), np.arange(market.drivers.legs))


def bundles(types, most):
    return [path for size in range(1, most + 1) for path in itertools.product(range(types), repeat=size)]


def cost_of(path, legs, types):
    """A bundle's cost from one driver's row of legs."""
    if not len(path):
        return 0.0
    return legs[path[0]] + legs[types + path[-1]] + sum(legs[(2 + i) * types + j] for i, j in itertools.pairwise(path))


def nested_logit(gains, sensitivity):
    """The probability of each option, and the expected gain."""
    if np.isneginf(gains).all():
        return np.zeros(len(gains)), 0.0
    inside = sensitivity.joining * logsumexp(sensitivity.within * gains) / sensitivity.within
    return expit(inside) * softmax(sensitivity.within * gains), np.logaddexp(0, inside) / sensitivity.joining


def bundle_shares(market, prices, group):
    drivers, types = market.drivers, market.drivers.types
    legs = np.concatenate([drivers.first[group], drivers.last[group], drivers.links[drivers.rates[group]].ravel()])
    paths = bundles(types, drivers.max_tasks[group])
    gains = [prices[drivers.window[group], list(path)].sum() - cost_of(path, legs, types) for path in paths]
    return paths, *nested_logit(np.array(gains), drivers.sensitivity)


def listed_market(market, prices):
    """Demand, supply and the expected gain."""
    demand, supply, total = np.zeros(market.shape), np.zeros(market.shape), 0.0
    shippers, drivers = market.shippers, market.drivers
    for kind, value, size in zip(shippers.type, shippers.value, shippers.size, strict=True):
        shares, gain = nested_logit(value - prices[:, kind], shippers.sensitivity)
        demand[:, kind] += size * shares
        total += size * gain
    for group, size in enumerate(drivers.size):
        paths, shares, gain = bundle_shares(market, prices, group)
        for path, share in zip(paths, shares, strict=True):
            np.add.at(supply[drivers.window[group]], list(path), size * share)
        total += size * gain
    return demand, supply, total

"""Whole numbers of bundles for each driver group, from the fluid shares. No bid is read."""

from dataclasses import dataclass

import numpy as np

from crowdspec.plugin import Columns, Floats, Ints

from .data import NONE
from .fluid import Fluid

_SHARES_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Quotas(Columns):
    """The most drivers of a group who may take a path. Opting out has no limit."""

    group: Ints
    paths: Ints
    limit: Ints


def bundle_quotas(fluid: Fluid) -> Quotas:
    """Round down the tree of paths: each node's drivers are split by largest remainder among stopping and each type."""
    none = Quotas(np.empty(0, int), np.empty((0, fluid.market.drivers.depth), int), np.empty(0, int))
    parts = [none, *(part for batch in range(len(fluid.batches)) for part in _of_batch(fluid, batch))]
    return Quotas.concatenate(parts)


def largest_remainder(totals: Ints, shares: Floats) -> Ints:
    """Whole numbers within 1 of each row's total times its shares, which add up to the total."""
    exact = totals[:, None] * shares / shares.sum(axis=1, keepdims=True)
    whole = np.floor(exact).astype(np.int64)
    order = np.argsort(whole - exact, axis=1, kind="stable")
    extra = np.arange(shares.shape[1]) < (totals - whole.sum(axis=1))[:, None]
    whole[np.arange(len(whole))[:, None], order] += extra
    return whole


def _of_batch(fluid: Fluid, batch: int) -> list[Quotas]:
    drivers, chain, groups = fluid.market.drivers, fluid.chains[batch], fluid.batches[batch].ravel()
    backward = [stage.reshape(len(groups), -1) for stage in chain.backward]
    joining = fluid.sellers[batch].log_share.reshape(-1, 1)
    shares = np.hstack([-np.expm1(joining), np.exp(joining + chain.enter.reshape(len(groups), -1) + backward[0])])
    counts = largest_remainder(drivers.size[groups], shares)[:, 1:]
    member, first = np.nonzero(counts)
    paths = np.full((len(member), drivers.depth), NONE)
    paths[:, 0] = first
    # In `waiting`, `group` is a position in `groups`. In `done`, it is the group itself.
    waiting, done = [(0, Quotas(member, paths, counts[member, first]))], []
    step = max(1, _SHARES_AT_ONCE // drivers.types)
    while waiting:
        stage, nodes = waiting.pop()
        if stage + 1 == len(backward):
            done.append(Quotas(groups[nodes.group], nodes.paths, nodes.limit))
            continue
        for start in range(0, len(nodes.group), step):
            member, paths, totals = (part[start : start + step] for part in (nodes.group, nodes.paths, nodes.limit))
            at, row = paths[:, stage], member // fluid.batches[batch].shape[1]
            stop = chain.backward[-1].reshape(len(groups), -1)[member, at]
            weights = np.column_stack([stop, chain.link[row, at] + backward[stage + 1][member]])
            counts = largest_remainder(totals, np.exp(weights - backward[stage][member, at, None]))
            stopped = counts[:, 0] > 0
            done.append(Quotas(groups[member[stopped]], paths[stopped], counts[stopped, 0]))
            node, following = np.nonzero(counts[:, 1:])
            longer = paths[node]
            longer[:, stage + 1] = following
            waiting.append((stage + 1, Quotas(member[node], longer, counts[node, following + 1])))
    return done

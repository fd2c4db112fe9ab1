"""Under given limits, the margins with the greatest total, and among those the nearest to VCG's.

It works on each winner's cut, which is its VCG margin less its margin: the least total, and then the least norm.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog, nnls
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from threadpoolctl import ThreadpoolController

from crowdspec.plugin import NoSolutionError, Run

Floats = NDArray[np.float64]
Group = tuple[int, ...]
"""Some winners, by their place among the winners."""

# All as shares of the largest cut that a group needs.
_SLACKS = (1e-12, 1e-11, 1e-10)
_ACCURACY = 1e-9
_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def select_margins(vcg: Floats, limits: dict[Group, float], run: Run) -> Floats | None:
    """Margins from 0 to `vcg` whose sum over each group is within its limit. None if time ran out."""
    members = np.zeros((len(limits), len(vcg)))
    for row, group in enumerate(limits):
        members[row, list(group)] = vcg[list(group)] > 0
    needed = members @ vcg - np.array(list(limits.values()))
    members, needed = members[needed > 0], needed[needed > 0]
    links = csr_array(members)
    cluster = connected_components(links.T @ links, directed=False)[1]
    cuts = np.zeros(len(vcg))
    # With more threads, the last digits would depend on the number of cores.
    with ThreadpoolController().limit(limits=1, user_api="blas"):
        # Winners that no chain of groups joins have no bearing on each other.
        for label in np.unique(cluster[members.any(axis=0)]):
            if run.expired:
                return None
            winners = cluster == label
            rows = members[:, winners].any(axis=1)
            cuts[winners] = _least_cuts(members[np.ix_(rows, winners)], needed[rows], vcg[winners])
    return np.clip(vcg - cuts, 0.0, vcg)


def _least_cuts(members: Floats, needed: Floats, most: Floats) -> Floats:
    """Cuts from 0 to `most` with `members @ cuts >= needed`."""
    scale = needed.max()
    needed, most = needed / scale, np.minimum(most / scale, 1.0)
    ones, identity = np.ones(len(most)), np.eye(len(most))
    least = linprog(ones, -members, -needed, bounds=np.column_stack([0 * most, most]), options=_LP_OPTIONS)
    if least.success:
        rows = np.vstack([members, identity, -identity, -ones])
        # Held to what the linear program's own answer meets, so that rounding cannot leave the set empty.
        floors = np.minimum(np.concatenate([needed, 0 * most, -most, [np.inf]]), rows @ least.x)
        for slack in _SLACKS:
            if (cuts := _least_norm(rows, floors, slack)) is not None:
                return scale * cuts
    raise NoSolutionError(
        "the core payments could not be computed accurately. Round the bids to fewer digits, or use vcg."
    )


def _least_norm(rows: Floats, floors: Floats, slack: float) -> Floats | None:
    """The shortest x with `rows @ x >= floors`, or None if it fails the conditions that prove it so.

    The dual is a non-negative least-squares problem. The set has no interior, so `slack` gives it one.
    """
    target = np.append(np.zeros(rows.shape[1]), 1.0)
    try:
        weights, _ = nnls(np.vstack([rows.T, floors - slack]), target, maxiter=30 * len(floors))
    except RuntimeError:
        return None
    remainder = 1 - (floors - slack) @ weights
    if remainder <= 0:
        return None
    x, tight = rows.T @ weights / remainder, weights > 0
    spare = rows @ x - floors
    if spare.min() < -_ACCURACY or spare[tight].max(initial=0) > _ACCURACY:
        return None
    # Taking the slack back out makes a pay of 16 read as 16.
    return x - np.linalg.lstsq(rows[tight], spare[tight], rcond=1e-10)[0]

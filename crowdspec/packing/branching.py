"""Strong branching: on a pair of rows, as Ryan and Foster do; on one row; or on the number of drivers used."""

import math
from collections.abc import Mapping

import numpy as np

from crowdspec.packing.master import WHOLE_SHARE, Branch, Master

Candidate = tuple[int, int]
"""Two rows that one column may hold, which may be the same row; or `DRIVERS_USED`."""
DRIVERS_USED = (-1, -1)
History = Mapping[Candidate, float]
"""The score that each candidate had when it was last probed."""
PIVOTS = 50
LEAST_DROP = 1e-3
"""As a share of the gap. It keeps a side that gains nothing from wiping out the product with the other."""
CLEARLY_FRACTIONAL = 0.05


def best_branches(lp: Master, cutoff: float, history: History, probes: int) -> tuple[list[Branch], History]:
    """The two sides of the best of about `probes` candidates, if there is any, and the scores seen."""
    shares, count_row = _shortlist(lp, history, probes), lp.rows.count + lp.rows.sides
    # With no packing known, probes still need a depth at which to stop.
    cutoff = max(cutoff, lp.bound - abs(lp.bound) - lp.unit) if math.isinf(cutoff) else cutoff
    scores: dict[Candidate, float] = {}
    for candidate, share in shares.items():
        if lp.budget.run.expired:
            break
        drops = [lp.bound - lp.probe(side, cutoff, PIVOTS) for side in _sides(candidate, share, count_row)]
        scores[candidate] = math.prod(max(drop, LEAST_DROP * (lp.bound - cutoff)) for drop in drops)
    if not scores:
        return [], scores
    best = max(scores, key=scores.__getitem__)
    return _sides(best, shares[best], count_row), scores


def _shortlist(lp: Master, history: History, probes: int) -> dict[Candidate, float]:
    """Candidates with their fractional shares: some that did well before, and some that are new."""
    columns, share = lp.fractional()
    sets = lp.pool.rows.take(columns)
    partners = sets.take(sets.owners)
    first, second = sets.values[partners.owners].astype(np.int64), partners.values
    pairs, pair = np.unique((first * lp.rows.count + second)[first <= second], return_inverse=True)
    together = np.bincount(pair, share[sets.owners][partners.owners][first <= second])
    split = (together > WHOLE_SHARE) & (together < 1 - WHOLE_SHARE)
    shares = {
        divmod(code, lp.rows.count): x for code, x in zip(pairs[split].tolist(), together[split].tolist(), strict=True)
    }
    doubt = {candidate: x * (1 - x) for candidate, x in shares.items()}
    known = sorted((c for c in shares if c in history), key=lambda c: -history[c] * doubt[c])
    # A single row seldom splits as well as a pair.
    new = sorted((c for c in shares if c not in history), key=lambda c: -doubt[c] * (0.5 if c[0] == c[1] else 1))
    fresh = new[: max(probes // 3, probes - len(known))]
    shortlist = {candidate: shares[candidate] for candidate in known[: probes - len(fresh)] + fresh}
    count = float(lp.share[lp.pool.owners(lp.columns) >= lp.rows.tasks].sum())
    if abs(count - round(count)) > CLEARLY_FRACTIONAL:
        shortlist[DRIVERS_USED] = count
    return shortlist


def _sides(candidate: Candidate, share: float, count_row: int) -> list[Branch]:
    if candidate == DRIVERS_USED:
        return [Branch(count_row, lower=math.ceil(share)), Branch(count_row, upper=math.floor(share))]
    row, pair = candidate[0], tuple(set(candidate))
    return [Branch(row, lower=1, pair=pair, together=True), Branch(row, pair=pair)]

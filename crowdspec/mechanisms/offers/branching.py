"""Choose how to split a fractional packing: by a pair of rows, by one row, or by the number of offers."""

import math
from collections.abc import Mapping

import numpy as np

from crowdspec.mechanisms.offers.linear import incidence
from crowdspec.mechanisms.offers.relaxation import Branch, Relaxation

Question = tuple[int, int]
"""Whether one offer holds both rows, which may be the same row; or `HOW_MANY`."""
HOW_MANY = (-1, -1)
History = Mapping[Question, float]
"""The score that each question had when it was last probed."""
PIVOTS = 50
FRACTIONAL = 1e-6


def choose(lp: Relaxation, cutoff: float, history: History, probes: int) -> tuple[list[Branch], History]:
    """The two sides of the most telling of about `probes` questions, if any is open, and the scores seen."""
    answers = _shortlist(lp, history, probes)
    gap = lp.bound - cutoff
    scores: dict[Question, float] = {}
    for question, answer in answers.items():
        drops = [lp.bound - lp.probe(side, cutoff, PIVOTS) for side in _sides(question, answer, lp.rows)]
        scores[question] = math.prod(max(drop, 1e-3 * gap) for drop in drops)
    if not scores:
        return [], scores
    best = max(scores, key=scores.__getitem__)
    return _sides(best, answers[best], lp.rows), scores


def _shortlist(lp: Relaxation, history: History, probes: int) -> dict[Question, float]:
    """Open questions with the LP's fractional answers: some that did well before, and some that are new."""
    members, share = lp.fractional()
    holds = incidence(members, lp.rows).astype(float)
    together = np.triu(np.einsum("ci,cj->ij", holds * share[:, None], holds))
    first, second = np.nonzero((together > FRACTIONAL) & (together < 1 - FRACTIONAL))
    answers = dict(
        zip(zip(first.tolist(), second.tolist(), strict=True), together[first, second].tolist(), strict=True)
    )
    doubt = {question: answer * (1 - answer) for question, answer in answers.items()}
    known = sorted((q for q in answers if q in history), key=lambda q: -history[q] * doubt[q])
    # A single row seldom splits as well as a pair.
    new = sorted((q for q in answers if q not in history), key=lambda q: -doubt[q] * (0.5 if q[0] == q[1] else 1))
    fresh = new[: max(probes // 3, probes - len(known))]
    shortlist = {question: answers[question] for question in known[: probes - len(fresh)] + fresh}
    count = float(lp.share.sum())
    if abs(count - round(count)) > 0.05:
        shortlist[HOW_MANY] = count
    return shortlist


def _sides(question: Question, answer: float, rows: int) -> list[Branch]:
    if question == HOW_MANY:
        return [Branch(rows, lower=math.ceil(answer)), Branch(rows, upper=math.floor(answer))]
    row, pair = question[0], tuple(set(question))
    return [Branch(row, lower=1, pair=pair, together=True), Branch(row, pair=pair)]

"""Logistic regression by maximum likelihood, which detects collinearity and separation."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.special import chdtrc, expit, log_expit

from crowdspec.base.arrays import Bools, Floats

_STEPS = 100
_NEAR_CERTAIN = 12.0
"""A fit with log-odds beyond this may be diverging, and is tested for separation."""
_ROWS_ADDED = 200
_GROUPS = 10


@dataclass(frozen=True, eq=False)
class Regression:
    coefficients: Floats
    """The intercept, and then one for each predictor."""
    standard_errors: Floats
    log_likelihood: float
    probabilities: Floats


class UnidentifiedError(ValueError):
    """The data settle no finite coefficients, because of the predictors at the positions `columns`."""

    def __init__(self, columns: list[int]) -> None:
        super().__init__(columns)
        self.columns = columns


class CollinearError(UnidentifiedError):
    """One predictor is constant, or follows from the others."""


class SeparatedError(UnidentifiedError):
    """The predictors tell every yes from every no, ties apart."""


def estimate(predictors: Floats, yes: Bools) -> Regression:
    """Fit a column for each predictor, and an intercept, to answers among which are both yes and no."""
    if len(constant := np.flatnonzero(np.ptp(predictors, axis=0) == 0)):
        raise CollinearError([int(constant[0])])
    # On a common scale, neither the steps nor the tolerances depend on the columns' units.
    centre, spread = predictors.mean(axis=0), np.ptp(predictors, axis=0)
    design = np.column_stack([np.ones(len(yes)), (predictors - centre) / spread])
    _check_rank(design[:, 1:])
    signed = np.where(yes, 1.0, -1.0)[:, None] * design
    weights, converged = _newton(signed)
    if (not converged or np.abs(design @ weights).max() > _NEAR_CERTAIN) and _is_separated(signed):
        raise SeparatedError(_separating(signed))
    if not converged:
        raise CollinearError(list(range(predictors.shape[1])))
    to_units = np.diag(np.append(1.0, 1 / spread))
    to_units[0, 1:] = -centre / spread
    covariance = to_units @ np.linalg.inv(_information(signed, weights)) @ to_units.T
    errors = np.sqrt(np.abs(covariance.diagonal()))
    return Regression(to_units @ weights, errors, _log_likelihood(signed, weights), expit(design @ weights))


def _check_rank(centred: Floats) -> None:
    unit = centred / np.linalg.norm(centred, axis=0)
    sizes, directions = np.linalg.eigh(unit.T @ unit)
    if sizes[0] < 1e-10:
        raise CollinearError(np.flatnonzero(np.abs(directions[:, 0]) > 1e-4).tolist())


def _log_likelihood(signed: Floats, weights: Floats) -> float:
    return float(log_expit(signed @ weights).sum())


def _information(signed: Floats, weights: Floats) -> Floats:
    margin = signed @ weights
    return (signed * (expit(margin) * expit(-margin))[:, None]).T @ signed


def _newton(signed: Floats) -> tuple[Floats, bool]:
    weights = np.zeros(signed.shape[1])
    for _ in range(_STEPS):
        try:
            step = np.linalg.solve(_information(signed, weights), expit(-(signed @ weights)) @ signed)
        except np.linalg.LinAlgError:
            break
        if not np.isfinite(step).all():
            break
        if np.abs(step).max() <= 1e-8 * (1 + np.abs(weights).max()):
            return weights + step, True
        least = _log_likelihood(signed, weights) * (1 + 1e-12)
        while _log_likelihood(signed, weights + step) < least:
            step /= 2
        weights = weights + step
    return weights, False


def _is_separated(signed: Floats) -> bool:
    """Whether the data are separated, so that the likelihood has no maximum: an LP, solved by row generation."""
    rows = np.unique(np.linspace(0, len(signed) - 1, _ROWS_ADDED).astype(int))
    tolerances = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    while True:
        best = linprog(-signed.sum(axis=0), -signed[rows], np.zeros(len(rows)), bounds=(-1, 1), options=tolerances)
        if best.x is None:
            return False
        margin = signed @ best.x
        broken = np.setdiff1d(np.flatnonzero(margin < -1e-11), rows)
        if not len(broken):
            return bool(margin.max() > 1e-6)
        rows = np.append(rows, broken[np.argsort(margin[broken])[:_ROWS_ADDED]])


def _separating(signed: Floats) -> list[int]:
    """A minimal set of predictors that separates the answers."""
    kept = list(range(1, signed.shape[1]))
    for column in list(kept):
        others = [other for other in kept if other != column]
        if _is_separated(signed[:, [0, *others]]):
            kept = others
    return [column - 1 for column in kept]


@dataclass(frozen=True)
class Group:
    """Offers with much the same predicted chance."""

    offers: int
    predicted: float
    observed: float


def calibration(fitted: Regression, yes: Bools) -> tuple[list[Group], float | None]:
    """Up to ten groups by predicted chance, and Hosmer and Lemeshow's p-value if there are groups enough for it."""
    chances = fitted.probabilities.round(12)  # equal offers share a group
    levels = np.unique(chances)
    edges = levels if len(levels) <= _GROUPS else np.quantile(chances, np.arange(1, _GROUPS) / _GROUPS)
    group = np.unique(np.searchsorted(edges, chances), return_inverse=True)[1]
    sizes = np.bincount(group)
    predicted, observed = (np.bincount(group, values) / sizes for values in (fitted.probabilities, yes))
    groups = [Group(*row) for row in zip(sizes.tolist(), predicted.tolist(), observed.tolist(), strict=True)]
    # With a group for each distinct offer this is Pearson's test, in which every coefficient takes a degree of freedom.
    freedom = len(sizes) - (len(fitted.coefficients) if len(sizes) == len(levels) else 2)
    statistic = (sizes * (observed - predicted) ** 2 / np.maximum(predicted * (1 - predicted), 1e-12)).sum()
    return groups, float(chdtrc(freedom, statistic)) if freedom > 0 else None

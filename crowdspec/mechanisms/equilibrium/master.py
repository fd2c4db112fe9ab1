"""The master problem: prices, none below 0, at which the fluid market clears."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from crowdspec.plugin import Floats

from .data import TwoSided
from .fluid import Fluid

_ROUNDING = 1e-14  # the relative error of a sum over all groups
_CLEARED = 1e-8  # the imbalance, as a share of the agents, below which the prices count as converged
_ARMIJO = 1e-2  # the share of its predicted decrease that a step must achieve
_HALVINGS = 50  # more would shrink a step below a double's precision
_THIN = 0.05  # a cell that trades fewer parcels is balanced by the ratio of demand to supply
_THIN_PRECISION = 1e-8  # of the logarithm of that ratio
_THIN_STEPS = 60


@dataclass(frozen=True, eq=False)
class Clearing:
    """Where the search for prices ended."""

    fluid: Fluid
    iterations: int
    converged: bool


def clear(market: TwoSided, algorithm: str = "newton", expired: Callable[[], bool] = bool) -> Clearing:
    """Search from prices of 0 until the market clears, `expired` says to stop, or no step helps."""
    steps, most, precision = _ALGORITHMS[algorithm]
    scale = max(market.agents, 1000)
    fluid, iterations = Fluid(market, np.zeros(market.shape)), 0
    search = steps(fluid)
    while fluid.imbalance > precision * scale and iterations < most and not expired():
        if (following := next(search, None)) is None:
            break
        fluid, iterations = following, iterations + 1
    converged = fluid.imbalance <= _CLEARED * scale
    if converged and (balanced := _balance_thin_cells(fluid, expired)).imbalance <= _CLEARED * scale:
        fluid = balanced
    return Clearing(fluid, iterations, converged)


def _balance_thin_cells(fluid: Fluid, expired: Callable[[], bool]) -> Fluid:
    """Refine the prices of cells with almost no trade, whose imbalance is within tolerance at almost any price.

    Such cells hardly affect the others, so each takes its own secant steps on log(demand / supply).
    """
    shippers, drivers = fluid.market.shippers.sensitivity, fluid.market.drivers.sensitivity
    flattest = min(shippers.joining, shippers.within) + min(drivers.joining, drivers.within)
    steepest = max(shippers.joining, shippers.within)
    steepest += fluid.market.drivers.depth * max(drivers.joining, drivers.within)
    thin = np.maximum(fluid.demand, fluid.supply) < _THIN
    slope, shortage = np.full(thin.shape, steepest), _log_shortage(fluid)
    for _ in range(_THIN_STEPS):
        moving = thin & (np.where(fluid.prices > 0, np.abs(shortage), shortage) > _THIN_PRECISION)
        if not moving.any() or expired():
            break
        trial = fluid.moved_to(fluid.prices + np.where(moving, shortage / slope, 0))
        left, step = _log_shortage(trial), trial.prices - fluid.prices
        slope = np.clip(np.divide(shortage - left, step, out=slope, where=step != 0), flattest, steepest)
        fluid, shortage = trial, left
    return fluid


def _log_shortage(fluid: Fluid) -> Floats:
    least = np.finfo(float).tiny
    return np.log(np.maximum(fluid.demand, least)) - np.log(np.maximum(fluid.supply, least))


def price_scale(market: TwoSided) -> float:
    """A typical step in price: the change that moves the most sensitive choice's log-odds by 4."""
    sides = market.shippers.sensitivity, market.drivers.sensitivity
    return 4 / max(max(side.joining, side.within) for side in sides)


def newton_direction(hessian: Floats, prices: Floats, excess: Floats, radius: float) -> Floats:
    """The step on the prices that are free to move, damped so that a flat direction moves by about `radius`."""
    free = np.flatnonzero((prices > 0) | (excess > 0))
    slope, system = excess.ravel()[free], hessian[np.ix_(free, free)]
    direction = np.zeros(prices.size)
    if slope.any():
        system[np.diag_indices_from(system)] += np.abs(slope).max() / radius + _ROUNDING * system.diagonal().max()
        direction[free] = np.linalg.solve(system, slope)
    return direction.reshape(prices.shape)


def _newton(fluid: Fluid) -> Iterator[Fluid]:
    radius = price_scale(fluid.market)
    while True:
        direction = newton_direction(fluid.hessian(), fluid.prices, fluid.excess, radius)
        for halvings in range(_HALVINGS):
            trial = fluid.moved_to(fluid.prices + direction / 2**halvings)
            if _improves(fluid, trial):
                break
        else:
            return
        radius = radius / 2**halvings if halvings else radius * 2
        fluid = trial
        yield fluid


def _improves(fluid: Fluid, trial: Fluid) -> bool:
    promised = float((fluid.excess * (trial.prices - fluid.prices)).sum())
    noise = _ROUNDING * (fluid.surplus + float((fluid.prices * fluid.supply).sum()))
    if abs(promised) > 100 * noise:
        return fluid.surplus - trial.surplus >= _ARMIJO * promised > 0
    # This close, the change in `surplus` is lost in its rounding, while the imbalance still shows it.
    return trial.imbalance < fluid.imbalance


def _accelerated_gradient(fluid: Fluid) -> Iterator[Fluid]:
    """The paper's method (FISTA), with a step found by backtracking and a restart when momentum points uphill."""
    ahead, momentum, step = fluid, 1.0, price_scale(fluid.market) / fluid.imbalance
    while True:
        for _ in range(_HALVINGS):
            trial = ahead.moved_to(ahead.prices + step * ahead.excess)
            move = trial.prices - ahead.prices
            if step * ((ahead.excess - trial.excess) * move).sum() <= (move * move).sum():
                break
            step /= 2
        else:
            return
        yield trial
        advance = trial.prices - fluid.prices
        if (move * advance).sum() < 0:
            momentum = 1.0
        following = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
        ahead = trial.moved_to(trial.prices + (momentum - 1) / following * advance)
        fluid, momentum, step = trial, following, step * 1.1


_ALGORITHMS = {"newton": (_newton, 2000, 1e-12), "accelerated_gradient": (_accelerated_gradient, 20_000, 1e-9)}
"""The steps of each, the most that it takes, and the imbalance that it aims for as a share of the agents."""

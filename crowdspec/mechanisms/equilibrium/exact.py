"""The best allocation for agents whose costs are known: the whole market's LP through its dual, then whole numbers.

The dual has one price a cell. At any prices, the sum of all agents' best gains bounds the surplus from above.
"""

from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.mechanisms.equilibrium.bidders import Bidders, Choices
from crowdspec.mechanisms.equilibrium.bids import Bids
from crowdspec.mechanisms.equilibrium.decomposition import sell_slots
from crowdspec.mechanisms.equilibrium.fluid import Fluid
from crowdspec.mechanisms.equilibrium.master import newton_direction, price_scale
from crowdspec.mechanisms.equilibrium.model import NONE, Trade, TwoSided
from crowdspec.mechanisms.equilibrium.switches import Switches
from crowdspec.optimise.program import is_closed
from crowdspec.run import Run

_NEWTON_STEPS = 10
_WHOLE_OPTIONS = 600
"""The most switches in the integer program. It proves small markets optimal, and only polishes large ones."""


@dataclass(frozen=True, eq=False)
class Dual:
    """Prices, and everyone's response to them."""

    prices: Floats
    choices: Choices
    gains: Floats
    bound: float

    @classmethod
    def at(cls, bidders: Bidders, prices: Floats) -> "Dual":
        choices, gains = bidders.best(prices)
        return cls(prices, choices, gains, float((gains * bidders.copies).sum()))


@dataclass(frozen=True, eq=False)
class Optimum:
    """A whole-number allocation, and how good it is by the costs that it was planned on."""

    trade: Trade
    surplus: float
    bound: float
    lp_bound: float
    prices: Floats
    finished: bool
    """Whether the LP was solved before time ran out."""

    @property
    def proved(self) -> bool:
        return is_closed(self.surplus, self.bound)


def optimise(bidders: Bidders, bids: Bids, fluid: Fluid, run: Run) -> Optimum:
    """`bids` are the costs of `bidders`, for each of the market's own agents."""
    market, curvature = bidders.market, fluid.curvature()
    start = _approach(bidders, fluid, curvature, run)
    swing = 3 * (np.abs(bidders.excess(start.choices)).mean() + 1)
    box = swing / np.maximum(curvature.diagonal(), swing / price_scale(market)).reshape(market.shape)
    dual, paths, finished = _solve_relaxation(bidders, start, box, run)
    windows = sell_slots(market, paths, bids.values)[0]
    surplus, bound = bids.surplus(paths, windows, market.shape[1]), dual.bound
    if finished and not is_closed(surplus + run.solver.gap * bound, bound):
        run.progress("Rounding to whole numbers")
        better, bound = _solve_whole(bidders, dual, bound - surplus, run)
        if better is not None:
            sent = sell_slots(market, better, bids.values)[0]
            if (reached := bids.surplus(better, sent, market.shape[1])) > surplus:
                paths, windows, surplus = better, sent, reached
    if surplus < 0:  # only where the search was cut short
        paths, windows, surplus = np.full_like(paths, NONE), np.full_like(windows, NONE), 0.0
    trade = at_prices(market, bids, paths, windows, dual.prices)
    return Optimum(trade, surplus, max(bound, surplus), max(dual.bound, surplus), dual.prices, finished)


def _approach(bidders: Bidders, fluid: Fluid, curvature: Floats, run: Run) -> Dual:
    """Newton steps on these agents' dual, which is piecewise linear, with the curvature of the fluid market."""
    dual, length = Dual.at(bidders, fluid.prices), 1.0
    for _ in range(_NEWTON_STEPS):
        if run.expired:
            break
        step = newton_direction(curvature, dual.prices, bidders.excess(dual.choices), price_scale(bidders.market))
        trial = Dual.at(bidders, np.maximum(dual.prices + length * step, 0))
        dual, length = (trial, length) if trial.bound < dual.bound else (dual, length / 2)
    return dual


def _solve_relaxation(bidders: Bidders, start: Dual, box: Floats, run: Run) -> tuple[Dual, Ints, bool]:
    """Column generation with prices in a moving box. Returns the best dual, rounded paths, and whether it finished."""
    options, centre, best = start.choices.take(np.arange(0)), start.prices, start
    switches, counts, finished = Switches(bidders, start.choices, options), np.zeros(0), False
    tolerance = 1e-11 * max(bidders.values.max(initial=0), 1)
    while not finished and not run.expired:
        run.progress(f"Solving the whole market: surplus at most {best.bound:,.2f}")
        trial = Switches(bidders, start.choices, options)
        if (relaxed := trial.relax(np.maximum(centre - box, 0), centre + box, run)) is None:
            break
        switches, counts, dual = trial, relaxed.counts, Dual.at(bidders, relaxed.prices)
        best = dual if dual.bound <= best.bound else best
        held = bidders.gains(start.choices, dual.prices)
        np.maximum.at(held, options.agent, bidders.gains(options, dual.prices))
        if len(improving := np.flatnonzero(dual.gains > held + tolerance)):
            options += dual.choices.take(improving)
        elif relaxed.pinned.any():
            centre, box = dual.prices, np.where(relaxed.pinned, 2 * box, box)
        else:
            finished = True
    return best, switches.paths(counts), finished


def _solve_whole(bidders: Bidders, dual: Dual, width: float, run: Run) -> tuple[Ints | None, float]:
    """Paths from the integer program over the options within `width` of their agents' best, and a bound.

    An allocation that uses any other option falls short of the dual's bound by more than `width`.
    """
    while (options := _near(bidders, dual, width)) is None and not is_closed(0, width):
        width /= 2
    if options is None or not len(options.agent):
        return None, dual.bound
    switches = Switches(bidders, dual.choices, options)
    counts, bound = switches.solve(run)
    return None if counts is None else switches.paths(counts), min(dual.bound, max(bound, dual.bound - width))


def _near(bidders: Bidders, dual: Dual, width: float) -> Choices | None:
    floors, base = dual.gains - width, dual.choices
    leaving = np.flatnonzero((floors <= 0) & (base.cells[:, 0] != NONE))
    if (
        len(leaving) > _WHOLE_OPTIONS
        or (near := bidders.above(dual.prices, floors, len(floors) + _WHOLE_OPTIONS)) is None
    ):
        return None
    others = near.take(np.flatnonzero((near.cells != base.cells[near.agent]).any(axis=1)))
    others += Choices(leaving, np.full_like(base.cells[leaving], NONE), np.zeros(len(leaving)))
    return others if len(others.agent) <= _WHOLE_OPTIONS else None


def at_prices(market: TwoSided, bids: Bids, paths: Ints, windows: Ints, prices: Floats) -> Trade:
    """Trade at the LP's prices, moved for the few whom rounding would otherwise leave worse off than by opting out."""
    rewards = np.where(paths != NONE, prices[market.driver_window[:, None], paths], 0).sum(axis=1)
    pay = np.maximum(rewards, bids.path_costs(paths, market.shape[1]))
    return Trade(paths, pay, windows, np.minimum(prices[windows, market.shipper_type], bids.window_values(windows)))

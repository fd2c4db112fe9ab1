"""The best allocation for agents whose costs are known: the whole market's LP through its dual, then whole numbers.

The dual has one price a cell. At any prices, the sum of all agents' best utilities bounds the surplus from above.
"""

from dataclasses import dataclass

import numpy as np

from crowdspec.plugin import Floats, Ints, Run

from .bidders import Bidders, Choices
from .bids import BidProfile
from .box_step import BoxStepMaster
from .data import NONE, Trade, TwoSided
from .decomposition import sell_slots
from .fluid import Fluid
from .master import newton_direction, price_scale

_NEWTON_STEPS = 10
_MOST_COLUMNS = 600
"""The size of the integer program. It proves small markets optimal, and only polishes large ones."""
_REDUCED_COST = 1e-11  # as a share of the highest bid: a smaller improvement is rounding error


@dataclass(frozen=True, eq=False)
class Dual:
    """The Lagrangian dual at some prices: each agent's best choice and its utility, and the bound that they give."""

    prices: Floats
    choices: Choices
    utility: Floats
    bound: float

    @classmethod
    def at(cls, bidders: Bidders, prices: Floats) -> "Dual":
        choices, utility = bidders.best(prices)
        return cls(prices, choices, utility, float((utility * bidders.copies).sum()))


@dataclass(frozen=True, eq=False)
class Optimum:
    """An integer allocation, with its surplus and bounds under the costs that were optimised."""

    trade: Trade
    surplus: float
    bound: float
    lp_bound: float
    prices: Floats
    finished: bool
    """Whether the LP was solved before time ran out."""

    @property
    def proved(self) -> bool:
        return _is_closed(self.surplus, self.bound)


def optimise(bidders: Bidders, bids: BidProfile, fluid: Fluid, run: Run) -> Optimum:
    """Maximise the surplus. `bids` holds the same costs as `bidders`, but with a row for every copy."""
    market, hessian = bidders.market, fluid.hessian()
    start = _warm_start(bidders, fluid, hessian, run)
    # Each box starts wide enough for its price to move three times the mean imbalance.
    swing = 3 * (np.abs(bidders.excess(start.choices)).mean() + 1)
    box = swing / np.maximum(hessian.diagonal(), swing / price_scale(market)).reshape(market.shape)
    dual, paths, finished = _generate_columns(bidders, start, box, run)
    windows = sell_slots(market, paths, bids.values)[0]
    surplus, bound = bids.surplus(paths, windows, market.shape[1]), dual.bound
    if finished and not _is_closed(surplus + run.solver.gap * bound, bound):
        run.progress("Rounding to whole numbers")
        better, bound = _solve_integer(bidders, dual, bound - surplus, run)
        if better is not None:
            sent = sell_slots(market, better, bids.values)[0]
            if (reached := bids.surplus(better, sent, market.shape[1])) > surplus:
                paths, windows, surplus = better, sent, reached
    if surplus < 0:  # only where the search was cut short
        paths, windows, surplus = np.full_like(paths, NONE), np.full_like(windows, NONE), 0.0
    trade = at_prices(market, bids, paths, windows, dual.prices)
    return Optimum(trade, surplus, max(bound, surplus), max(dual.bound, surplus), dual.prices, finished)


def _warm_start(bidders: Bidders, fluid: Fluid, hessian: Floats, run: Run) -> Dual:
    """Newton steps on these agents' dual, which is piecewise linear, with the Hessian of the fluid market."""
    dual, length = Dual.at(bidders, fluid.prices), 1.0
    for _ in range(_NEWTON_STEPS):
        if run.expired:
            break
        step = newton_direction(hessian, dual.prices, bidders.excess(dual.choices), price_scale(bidders.market))
        trial = Dual.at(bidders, np.maximum(dual.prices + length * step, 0))
        dual, length = (trial, length) if trial.bound < dual.bound else (dual, length / 2)
    return dual


def _generate_columns(bidders: Bidders, start: Dual, box: Floats, run: Run) -> tuple[Dual, Ints, bool]:
    """Box-step column generation. Returns the best dual, rounded paths, and whether it finished."""
    options, centre, best = start.choices.take(np.arange(0)), start.prices, start
    master, counts, finished = BoxStepMaster(bidders, start.choices, options), np.zeros(0), False
    tolerance = _REDUCED_COST * max(bidders.values.max(initial=0), 1)
    while not finished and not run.expired:
        run.progress(f"Solving the whole market: surplus at most {best.bound:,.2f}")
        trial = BoxStepMaster(bidders, start.choices, options)
        if (relaxed := trial.relax(np.maximum(centre - box, 0), centre + box, run)) is None:
            break
        master, counts, dual = trial, relaxed.counts, Dual.at(bidders, relaxed.prices)
        best = dual if dual.bound <= best.bound else best
        held = bidders.utility(start.choices, dual.prices)
        np.maximum.at(held, options.agent, bidders.utility(options, dual.prices))
        if len(improving := np.flatnonzero(dual.utility > held + tolerance)):
            options += dual.choices.take(improving)
        elif relaxed.pinned.any():
            centre, box = dual.prices, np.where(relaxed.pinned, 2 * box, box)
        else:
            finished = True
    return best, master.paths(counts), finished


def _solve_integer(bidders: Bidders, dual: Dual, width: float, run: Run) -> tuple[Ints | None, float]:
    """Paths from the integer program over the columns whose reduced cost is at most `width`, and a bound.

    An allocation that uses any other column is more than `width` below the dual bound.
    """
    while (options := _enumerate(bidders, dual, width)) is None and not _is_closed(0, width):
        width /= 2
    if options is None or not len(options.agent):
        return None, dual.bound
    master = BoxStepMaster(bidders, dual.choices, options)
    counts, bound = master.solve(run)
    return None if counts is None else master.paths(counts), min(dual.bound, max(bound, dual.bound - width))


def _enumerate(bidders: Bidders, dual: Dual, width: float) -> Choices | None:
    floors, base = dual.utility - width, dual.choices
    leaving = np.flatnonzero((floors <= 0) & (base.cells[:, 0] != NONE))
    if (
        len(leaving) > _MOST_COLUMNS
        or (near := bidders.above(dual.prices, floors, len(floors) + _MOST_COLUMNS)) is None
    ):
        return None
    others = near.take(np.flatnonzero((near.cells != base.cells[near.agent]).any(axis=1)))
    others += Choices(leaving, np.full_like(base.cells[leaving], NONE), np.zeros(len(leaving)))
    return others if len(others.agent) <= _MOST_COLUMNS else None


def _is_closed(value: float, bound: float) -> bool:
    """Whether a value meets its bound, to HiGHS's absolute precision plus the rounding error of a long sum."""
    return bool(np.isfinite(value) and bound - value <= 1e-6 + 1e-13 * abs(value))


def at_prices(market: TwoSided, bids: BidProfile, paths: Ints, windows: Ints, prices: Floats) -> Trade:
    """Trade at the LP's prices, except that an agent who would lose by them trades at its own bid."""
    rewards = np.where(paths != NONE, prices[market.driver_window[:, None], paths], 0).sum(axis=1)
    pay = np.maximum(rewards, bids.path_costs(paths, market.shape[1]))
    return Trade(paths, pay, windows, np.minimum(prices[windows, market.shipper_type], bids.window_values(windows)))

"""The linear relaxation of a menu, solved over the few candidates that are ever worth holding."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.mechanisms.tariff.menu import Menu
from crowdspec.optimise.highs import Status, load, run_highs, set_options
from crowdspec.optimise.program import is_closed
from crowdspec.run import Run

_FIRST_HELD = 5
_ENTERING = 3
_SMOOTHING = 0.7
_TOLERANCE = 1e-9
_PRIMAL_SIMPLEX = 4


@dataclass(frozen=True, eq=False)
class Sifted:
    prices: Floats
    """No candidate scores more than the prices of what it uses."""
    rows: Ints
    shares: Floats
    """Of `rows`, in the last fractional plan."""

    @property
    def bound(self) -> float:
        return math.fsum(self.prices)


def sift(menu: Menu, prices: Floats, is_enough: Callable[[float], bool], run: Run) -> Sifted:
    """From a guess at the prices, lower their sum until it is least or `is_enough`.

    The duals of so degenerate a model leap about, so candidates are priced between them and the best prices so far.
    """
    _, prices = menu.shortlist(prices, 1, np.inf)
    held, _ = menu.shortlist(prices, _FIRST_HELD, -np.inf)
    highs = load(menu.take(held).relaxation(), presolve="off", dual_feasibility_tolerance=_TOLERANCE)
    best = Sifted(prices, held, np.zeros(len(held)))
    while len(held) and not is_enough(best.bound) and run_highs(highs, run) == Status.kOptimal:
        solution = highs.getSolution()
        duals, shares = np.maximum(solution.row_dual, 0.0), np.array(solution.col_value)
        best, value = Sifted(best.prices, held, shares), float(menu.score[held] @ shares)
        run.progress(f"Bounding: {value:.8g} to {best.bound:.8g}")
        entering = held[:0]
        for smoothing in (_SMOOTHING, 0.0):
            if len(entering) or is_closed(value, best.bound):
                break
            between = smoothing * best.prices + (1 - smoothing) * duals
            rows, covering = menu.shortlist(between, _ENTERING, -_TOLERANCE if smoothing else _TOLERANCE, len(held))
            if math.fsum(covering) < best.bound:
                best = Sifted(covering, held, shares)
            entering = np.setdiff1d(rows[menu.take(rows).reduced(duals) > _TOLERANCE], held)
        if not len(entering) or run.expired:
            break
        part = menu.take(entering).relaxation()
        entries = (part.matrix.nnz, part.matrix.indptr[:-1].astype(np.int32), part.matrix.indices.astype(np.int32))
        highs.addCols(len(entering), part.value, part.lower, part.upper, *entries, part.matrix.data)
        set_options(highs, simplex_strategy=_PRIMAL_SIMPLEX)
        held = np.append(held, entering)
    return best

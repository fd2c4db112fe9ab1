"""The set-packing engine: one model, solved once or again and again with candidates banned."""

import copy
import dataclasses
import math

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.errors import NoSolutionError, listed
from crowdspec.base.limits import TOLERANCE
from crowdspec.packing.constraints import constraint_name, counted
from crowdspec.packing.problem import Packed, Packing, ceiling, is_unconstrained
from crowdspec.packing.scan import Scan
from crowdspec.packing.tiny import best_choice, is_tiny
from crowdspec.routing.subsets import added_value
from crowdspec.run import Run


def pack(
    packing: Packing, run: Run, *, start: Ints | None = None, tolerance: float = 0.0, prove: bool = True
) -> Packed:
    """The best choice, or the best found in time. Raises `NoSolutionError`, naming any constraints in conflict.

    `start` is the rows of a choice to beat. `tolerance` and `prove` are as for `select`.
    """
    return Packer(packing, run).solve()


class Packer:
    """Keeps the model and its relaxation warm. One thread at a time may use it; `fork` makes one for another."""

    def __init__(self, packing: Packing, run: Run, *, extended: bool = True) -> None:
        self._whole, self._run = packing, run
        self._plain = is_unconstrained(packing.market, run) and not packing.serve_all
        self._rows = _worth_choosing(packing) if self._plain and not run.expired else np.arange(len(packing.candidates))
        pay = None if packing.pay is None else packing.pay[self._rows]
        self._packing = dataclasses.replace(
            packing, candidates=packing.candidates.take(self._rows), value=packing.value[self._rows], pay=pay
        )
        self._extended = extended and bool(run.registry.model_extenders)
        self._hopeless = is_hopeless(self._packing)
        self._backend = None
        self._tiny = self._plain and run.solver.name == "highs" and is_tiny(self._packing.candidates)
        if len(self._rows) and not (self._tiny or self._hopeless or run.expired):
            from crowdspec.packing.backends import backend_for

            run.progress(f"Building the model of {len(self._rows):,} candidates")
            self._backend = backend_for(self._packing, run, extended=extended)

    def fork(self, run: Run | None = None) -> "Packer":
        other = copy.copy(self)
        other._run = run or self._run
        other._backend = self._backend and self._backend.fork()
        return other

    def solve(self) -> Packed:
        packed = self.attempt()
        if isinstance(packed, Packed):
            return packed
        if packed and self._whole.complete:
            raise NoSolutionError(self._conflict())
        raise NoSolutionError(
            f"{self._whole.market.label}: no allocation that meets the constraints was found within the time limit. "
            "Raise solver.time_limit, or loosen the constraints."
        )

    def attempt(self, without_driver: int | None = None, start: Ints | None = None) -> Packed | bool:
        """The best choice; or True if there proves to be none, or False if time ran out before one was found.

        `start` is an earlier choice. Less that driver's candidate, it is the solution to beat, if it is feasible.
        """
        if self._hopeless:
            return True
        packing, run = self._packing, self._run
        banned = packing.candidates.driver == (-2 if without_driver is None else without_driver)
        if self._tiny:
            rows = best_choice(packing.candidates, packing.value, banned)
            total = math.fsum(packing.value[rows])
            return Packed(self._rows[rows], total, total, proved=True)
        known = self._known(banned, start)
        chosen, value, bound = known, -math.inf if known is None else math.fsum(packing.value[known]), math.inf
        if self._backend is not None:
            solved = self._backend.solve(banned, known, run)
            bound = solved.bound
            if solved.x is not None and solved.value >= value - TOLERANCE * (1 + abs(value)):
                chosen = np.flatnonzero(solved.x[: len(banned)] > 0.5)
                value = solved.value if self._extended else math.fsum(packing.value[chosen])
                if solved.proved:
                    return Packed(self._rows[chosen], value, value, proved=True)
        if not self._extended:
            bound = min(bound, ceiling(packing.candidates, np.where(banned, 0.0, packing.value)))
        if chosen is None:
            return bound == -math.inf or not len(self._rows)
        proved = bound - value <= TOLERANCE
        return Packed(self._rows[chosen], value, value if proved else bound, proved)

    def _known(self, banned: Bools, start: Ints | None) -> Ints | None:
        """A feasible choice that costs no solve. Only the model can tell whether a plugin's rules allow one."""
        packing = self._packing
        if self._extended and len(self._rows):
            return None
        if start is None:
            order = np.argsort(-packing.value, kind="stable")
            order = order[(packing.value[order] > 0) & ~banned[order]]
            chosen = np.sort(np.fromiter(Scan(packing.market, packing.candidates, order, packing.pay), np.int64))
        else:
            chosen = np.flatnonzero(np.isin(self._rows, start) & ~banned)
        return chosen if self._plain or _is_feasible(packing, chosen) else None

    def _conflict(self) -> str:
        """Drop each rule in turn, and leave it out if the rest still cannot be met."""
        market, run = self._whole.market, self._run

        def is_infeasible(indices: list[int], extended: bool) -> bool:
            relaxed = market.replace(constraints=tuple(market.constraints[index] for index in indices))
            anything = dataclasses.replace(self._whole, market=relaxed, value=np.zeros(len(self._whole.value)))
            return Packer(anything, run, extended=extended).attempt() is True

        needed = list(range(len(market.constraints)))
        extended = self._extended and not is_infeasible(needed, extended=False)
        for index in list(needed):
            if is_infeasible([other for other in needed if other != index], extended):
                needed.remove(index)
        rules = [f"{constraint_name(index)} ({market.constraints[index]})" for index in needed]
        rules += [f"the constraints of plugin {listed(run.registry.model_extenders)}"] if extended else []
        rules += ["the need to serve every task"] if self._whole.serve_all else []
        verdict = (
            "cannot be met in this market. Loosen it." if len(rules) == 1 else "cannot all be met. Loosen one of them."
        )
        return f"{market.label}: infeasible: {' and '.join(rules)} {verdict}"


def _worth_choosing(packing: Packing) -> Ints:
    """Leaves out each candidate that is worth no more than nothing, or less than the same with a task fewer."""
    candidates = packing.candidates
    beaten = np.bincount(candidates.tasks.owners, added_value(candidates, packing.value) < 0, len(candidates)) > 0
    named = candidates.driver >= 0
    return np.flatnonzero((packing.value > 0) & ~(beaten & named))


def _sums(packing: Packing) -> list[Floats]:
    return [
        counted(constraint, packing.market, packing.candidates, packing.pay)
        for constraint in packing.market.constraints
    ]


def _within(packing: Packing, totals: list[float | None]) -> bool:
    return all(
        total is None
        or (
            (rule.at_most is None or total <= rule.at_most + TOLERANCE)
            and (rule.at_least is None or total >= rule.at_least - TOLERANCE)
        )
        for rule, total in zip(packing.market.constraints, totals, strict=True)
    )


def _is_feasible(packing: Packing, chosen: Ints) -> bool:
    served = not packing.serve_all or packing.candidates.tasks.sizes[chosen].sum() == len(packing.market.tasks)
    return bool(served) and _within(packing, [math.fsum(amounts[chosen]) for amounts in _sums(packing)])


def is_hopeless(packing: Packing) -> bool:
    """Whether a row with no terms is broken. The model leaves such rows out, so no solver would see it."""
    if packing.serve_all and len(np.unique(packing.candidates.tasks.values)) < len(packing.market.tasks):
        return True
    return not _within(packing, [None if amounts.any() else 0.0 for amounts in _sums(packing)])

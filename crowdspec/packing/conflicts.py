"""Explains a problem that has no solution."""

from collections.abc import Callable

import numpy as np

from crowdspec.base.arrays import Bools, Ints
from crowdspec.base.errors import NoSolutionError, listed
from crowdspec.market.market import Market
from crowdspec.market.side_model import OBJECTIVE
from crowdspec.packing.sides import under
from crowdspec.run import Run

MOST_TRIES = 60
"""Solves that are spent on telling which groups of a rule are in conflict."""


def no_solution(
    market: Market, run: Run, is_infeasible: Callable[[Market, bool], bool] | None, serve_all: bool
) -> NoSolutionError:
    """Where it is proved that there is none, `is_infeasible` tries a market, with or without the plugins' hooks.

    Each rule is dropped in turn, and left out if the rest still cannot be met. Then so are halves of its groups.
    """
    if is_infeasible is None:
        limit = "time limit. Raise" if run.solver.time_limit else "default amount of work. Set"
        return NoSolutionError(
            f"{market.label}: no allocation that meets the constraints was found within the {limit} "
            "solver.time_limit, or loosen the constraints."
        )
    sides, rows = market.sides, market.sides.rows
    sides = sides.replace(terms=sides.terms.take(sides.terms.row != OBJECTIVE))

    def fails(kept: Bools, extended: bool) -> bool:
        return is_infeasible(under(market, sides.keeping(kept)), extended)

    def can_drop(some: Ints) -> bool:
        needed[some] = False
        needed[some] = not (is_dropped := fails(needed, extended))
        return is_dropped

    needed = np.isinf(rows.penalty)
    extended = bool(run.registry.model_extenders) and not fails(needed, extended=False)
    # Rows with no name belong to the engine.
    rules = {name: np.flatnonzero(rows.rule == name) for name in dict.fromkeys(rows.rule[needed].tolist()) if name}
    waiting = [own for own in rules.values() if not can_drop(own)]
    for _ in range(MOST_TRIES // 2):
        if waiting := [own for own in waiting if len(own) > 1]:
            waiting[:1] = [half for half in np.array_split(waiting[0], 2) if not can_drop(half)]
    names = [
        name + f" ({rows.words[own[0]]})" * bool(rows.words[own[0]]) + f" for {listed(groups)}" * bool(groups[0])
        for name, own in rules.items()
        if len(groups := rows.group[own[needed[own]]])
    ]
    names += [f"the constraints of plugin {listed(run.registry.model_extenders)}"] if extended else []
    names += ["the need to serve every task"] if serve_all else []
    verdict = (
        "cannot be met in this market. Loosen it." if len(names) == 1 else "cannot all be met. Loosen one of them."
    )
    return NoSolutionError(f"{market.label}: infeasible: {' and '.join(names)} {verdict}")

"""The model that a packing mechanism exports."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.errors import NoSolutionError
from crowdspec.packing.problem import Packing
from crowdspec.packing.valuation import Valuation
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy


def packing_model(problem: Packing | Valuation, run: Run, *, serve_all: bool = False) -> linopy.Model:
    """The linopy model that chooses among these candidates, or among every bundle of a valuation's market."""
    from crowdspec.packing.engine import is_hopeless, pack
    from crowdspec.packing.listing import listed
    from crowdspec.packing.model import formulate
    from crowdspec.packing.pay_limits import as_solved

    packing = problem if isinstance(problem, Packing) else listed(as_solved(problem), run, serve_all).packing
    if isinstance(problem, Valuation) and problem.anonymous:
        packing = dataclasses.replace(
            packing, candidates=packing.candidates.replace(driver=np.full(len(packing.value), -1))
        )
    label = packing.market.label
    if not packing.complete:
        raise NoSolutionError(f"{label}: time ran out before every bundle was listed. Raise solver.time_limit.")
    if is_hopeless(packing):
        pack(packing, run)  # raises, naming the conflict that the model could not express
    if not len(packing.candidates):
        raise NoSolutionError(f"{label}: no driver can take any task, so the model is empty. Loosen the bundle rules.")
    return formulate(packing, run)

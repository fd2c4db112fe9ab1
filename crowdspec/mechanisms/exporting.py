"""The model that a packing mechanism exports."""

from __future__ import annotations

from typing import TYPE_CHECKING

from crowdspec.base.errors import NoSolutionError
from crowdspec.packing.problem import Packing
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy


def exported_packing(packing: Packing, run: Run, *, complete: bool = True) -> linopy.Model:
    """The model over every candidate. `complete` says whether they were all listed in time."""
    from crowdspec.packing.engine import is_hopeless, pack
    from crowdspec.packing.model import packing_model

    label = packing.market.label
    if not complete:
        raise NoSolutionError(f"{label}: time ran out before every bundle was listed. Raise solver.time_limit.")
    if is_hopeless(packing):
        pack(packing, run)  # raises, naming the conflict that the model could not express
    if not len(packing.candidates):
        raise NoSolutionError(f"{label}: no driver can take any task, so the model is empty. Loosen the bundle rules.")
    return packing_model(packing, run)

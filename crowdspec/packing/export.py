"""The model that a packing mechanism exports."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.errors import NoSolutionError
from crowdspec.market.bundles import Bundles
from crowdspec.packing.problem import Packing
from crowdspec.packing.valuation import Valuation
from crowdspec.run import Run

if TYPE_CHECKING:
    import linopy


def packing_model(problem: Packing | Valuation, run: Run, *, serve_all: bool = False) -> linopy.Model:
    """The linopy model that chooses among these candidates, or among every bundle of a valuation's market.

    Its `parameters` describe the candidates.
    """
    from crowdspec.packing.engine import is_hopeless, pack
    from crowdspec.packing.model import formulate

    packing = problem if isinstance(problem, Packing) else _candidates(problem, run, serve_all)
    label = packing.market.label
    if not packing.complete:
        raise NoSolutionError(f"{label}: time ran out before every bundle was listed. Raise solver.time_limit.")
    if is_hopeless(packing):
        pack(packing, run)  # raises, naming the conflict that the model could not express
    if not len(packing.candidates):
        raise NoSolutionError(f"{label}: no driver can take any task, so the model is empty. Loosen the bundle rules.")
    model = formulate(packing, run)
    _describe(model, packing)
    return model


def _candidates(valuation: Valuation, run: Run, serve_all: bool) -> Packing:
    from crowdspec.packing.listing import listed, with_more
    from crowdspec.packing.pay_limits import as_solved
    from crowdspec.packing.repricing import Menu
    from crowdspec.packing.selection import select

    packing = listed(solved := as_solved(valuation), run, serve_all).packing
    if isinstance(solved, Menu):  # the pays that a solve ends with lie between those of the menu
        chosen = select(valuation, run, serve_all=serve_all)
        packing = with_more(packing, (chosen.bundles, chosen.worth, chosen.pay))
    if packing.pay is None:
        packing = dataclasses.replace(packing, pay=valuation.pay(packing.candidates))
    nobody = np.full(len(packing.value), -1)
    return (
        dataclasses.replace(packing, candidates=packing.candidates.replace(driver=nobody))
        if valuation.anonymous
        else packing
    )


def _describe(model: linopy.Model, packing: Packing) -> None:
    import xarray as xr

    from crowdspec.packing.model import labelled_candidates

    market, table = packing.market, labelled_candidates(packing).drop_dims("entry")
    bundles: Bundles = packing.candidates
    ids = np.array(market.tasks.ids.names(), object)
    tasks = [ids[own].tolist() for own in bundles.tasks]
    names = [", ".join(filter(None, [driver, *own])) for driver, own in zip(table["driver"].values, tasks, strict=True)]
    table["tasks"] = "candidate", np.array(["|".join(own) for own in tasks], object)
    table["name"] = "candidate", np.array(names, object)
    model.parameters.update(table.rename({name: f"candidate_{name}" for name in table.data_vars}))
    for dimension, agents in (("task", market.tasks), ("driver", market.drivers)):
        names = agents.ids.names()
        model.parameters[f"{dimension}_name"] = xr.DataArray(np.array(names, object), {dimension: range(len(names))})

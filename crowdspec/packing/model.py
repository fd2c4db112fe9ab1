"""The set-packing model in linopy."""

import dataclasses

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from crowdspec.base.errors import CrowdspecError, InputError, listed
from crowdspec.optimise.modelling import grouped_sum, new_model, weighted_sum
from crowdspec.optimise.program import Program
from crowdspec.packing.constraints import counted
from crowdspec.packing.pool import Pool, Rows
from crowdspec.packing.problem import Packing
from crowdspec.run import Run


def formulate(packing: Packing, run: Run, *, extended: bool = True) -> linopy.Model:
    """The model, with `chosen` as its first variable. There must be at least one candidate."""
    candidates, market = packing.candidates, packing.market
    with new_model() as model:
        chosen = model.add_variables(
            binary=True, coords=[pd.RangeIndex(len(candidates), name="candidate")], name="chosen"
        )
        named = np.flatnonzero(candidates.driver >= 0)
        if len(named):
            model.add_constraints(
                grouped_sum(chosen, named, candidates.driver[named], "driver") <= 1, name="driver_once"
            )
        carried = grouped_sum(chosen, candidates.tasks.owners, candidates.tasks.values, "task")
        model.add_constraints(carried, "=" if packing.serve_all else "<=", 1, name="task_once")
        for number, constraint in enumerate(market.constraints, 1):
            amounts = counted(constraint, market, candidates, packing.pay)
            for side, sign, limit in (("at_most", "<=", constraint.at_most), ("at_least", ">=", constraint.at_least)):
                if limit is not None and amounts.any():
                    model.add_constraints(
                        weighted_sum(chosen, amounts), sign, limit, name=f"constraint_{number}_{side}"
                    )
        model.add_objective(weighted_sum(chosen, packing.value), sense="max")
        if extended and run.registry.model_extenders:
            _extend(model, packing, run)
    return model


def as_columns(model: linopy.Model, packing: Packing) -> tuple[Pool, Rows] | None:
    """A model that a plugin has extended, for the search; or None if it is not a plain linear one."""
    if not Program.can_hold(model):
        return None
    program, count, market = Program.of(model), len(packing.value), packing.market
    matrix = program.matrix.tocsr()
    # The packing rows go without saying. Any that the plugin has changed, it has as side rows too.
    own = [
        model.constraints[name].labels.values.ravel()
        for name in ("driver_once", "task_once")
        if name in model.constraints
    ]
    is_own = np.isin(model.matrices.clabels, np.concatenate([[], *own])) & (program.row_upper == 1)
    is_own &= np.isneginf(program.row_lower) & (abs(matrix[:, count:]).sum(axis=1) == 0)
    is_own &= (matrix.sum(axis=1) == np.diff(matrix.indptr)) & (abs(matrix).max(axis=1).toarray().ravel() == 1)
    held = np.flatnonzero((program.lower[:count] > 0) | (program.upper[:count] < 1))
    side = sparse.vstack([matrix[~is_own], sparse.eye_array(matrix.shape[1], format="csr")[held]], format="csc")
    lower, upper = (
        np.append(program.row_lower[~is_own], program.lower[held]),
        np.append(program.row_upper[~is_own], program.upper[held]),
    )
    extras = None
    if len(program.value) > count:
        extras = dataclasses.replace(program, matrix=side, row_lower=lower, row_upper=upper).columns(
            np.arange(count, len(program.value))
        )
    entries = sparse.csr_array(side[:, :count].T) if len(lower) else sparse.csr_array((0, 0))
    pool = Pool.of(packing.candidates, program.value[:count], packing.pay, entries, len(market.tasks))
    return pool, Rows(
        len(market.tasks), len(market.tasks) + len(market.drivers), lower, upper, packing.serve_all, extras
    )


def depends_on_pay(packing: Packing, run: Run) -> bool:
    """Whether the plugins build another model when the candidates' pay is different."""
    if packing.pay is None or not len(packing.value):
        return False
    models = [formulate(dataclasses.replace(packing, pay=pay), run) for pay in (packing.pay, 1.5 * packing.pay + 1)]
    if not all(Program.can_hold(model) for model in models):
        return True
    one, other = (Program.of(model) for model in models)
    if one.matrix.shape != other.matrix.shape or (one.matrix != other.matrix).nnz:
        return True
    names = ("value", "row_lower", "row_upper", "lower", "upper")
    return not all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)


def _extend(model: linopy.Model, packing: Packing, run: Run) -> None:
    where = f"plugin {listed(run.registry.model_extenders)}"
    try:
        run.registry.extend_model(model=model, candidates=labelled_candidates(packing), market=packing.market)
    except CrowdspecError:
        raise
    except Exception as error:
        message = f"crowdspec_extend_model failed ({type(error).__name__}: {error}). Mend or remove the plugin."
        raise InputError.at(where, message) from error
    if model.objective.sense != "max":
        remedy = 'Change it with model.add_objective(…, sense="max", overwrite=True).'
        raise InputError.at(where, f"turned the objective into a minimisation. {remedy}")


def labelled_candidates(packing: Packing) -> xr.Dataset:
    """The candidates for a plugin. Over `entry`, a row for each task of each candidate."""
    candidates, market = packing.candidates, packing.market
    drivers = np.array([*market.drivers.ids.names(), ""], object)
    columns = {
        "driver": drivers[candidates.driver],
        "driver_class": np.append(market.drivers.class_name, "")[candidates.driver],
        "depot": np.array([*market.depots.ids.names(), ""], object)[candidates.depot],
        "tasks": candidates.tasks.sizes,
        "value": packing.value,
        "detour_time": candidates.detour_time,
        "detour_distance": candidates.detour_distance,
        **({} if packing.pay is None else {"pay": packing.pay}),
    }
    entries = {
        "entry_candidate": candidates.tasks.owners,
        "entry_task": np.array(market.tasks.ids.names(), object)[candidates.tasks.values],
    }
    variables = {name: ("candidate", values) for name, values in columns.items()}
    variables |= {name: ("entry", values) for name, values in entries.items()}
    return xr.Dataset(variables, coords={"candidate": pd.RangeIndex(len(candidates), name="candidate")})

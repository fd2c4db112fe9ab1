"""The set-packing model in linopy, over listed candidates."""

import dataclasses
import re

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.errors import CrowdspecError, InputError, listed
from crowdspec.market.side_model import SideRows
from crowdspec.optimise.modelling import add_columns, grouped_sum, labelled_sum, new_model
from crowdspec.optimise.names import row_labels
from crowdspec.optimise.program import Program
from crowdspec.packing.pool import Pool
from crowdspec.packing.problem import Packing
from crowdspec.packing.sides import Rows
from crowdspec.run import Run


def formulate(packing: Packing, run: Run, *, extended: bool = True) -> linopy.Model:
    """The model, with `chosen` as its first variable. There must be at least one candidate."""
    candidates, market = packing.candidates, packing.market
    value, side = market.sides.entries(candidates, packing.value, packing.pay)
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
        labels, matrix, rows = chosen.labels.values, side.T, Rows.of(market)
        if others := rows.others:
            names = np.append(market.sides.own.name, [f"missed[{at}]" for at in range(len(others.value))])
            labels = np.append(labels, add_columns(model, others, "extra", names[: len(others.value)]))
            matrix, value = sparse.hstack([matrix, others.matrix]), np.append(value, others.value)
        _add_rows(model, rows.side, sparse.coo_array(matrix), labels)
        model.add_objective(labelled_sum(model, labels, value), sense="max")
        if extended and run.registry.model_extenders:
            _extend(model, packing, run)
    return model


def _add_rows(model: linopy.Model, rows: SideRows, entries: sparse.coo_array, labels: Ints) -> None:
    """A row with no terms is left out."""
    for rule in dict.fromkeys(rows.rule.tolist()):
        stem = re.sub(r"constraints\[(\d+)\]", r"constraint_\1", rule) or "pay_link"
        for end, sign, limit in (("at_most", "<=", rows.upper), ("at_least", ">=", rows.lower)):
            if not (kept := ((rows.rule == rule) & np.isfinite(limit))[entries.row]).any():
                continue
            name, used = f"{stem}_{end}", np.unique(entries.row[kept])
            terms, dimension = (labels[entries.col[kept]], entries.data[kept]), f"{name}_group"
            if len(used) == 1 and not rows.group[used[0]]:
                model.add_constraints(labelled_sum(model, *terms), sign, limit[used[0]], name=name)
                continue
            sums = labelled_sum(model, *terms, entries.row[kept], dimension)
            model.add_constraints(sums, sign, xr.DataArray(limit[used], {dimension: used}), name=name)
            groups = [rows.group[row] or str(row) for row in used.tolist()]
            model.parameters[f"{dimension}_name"] = xr.DataArray(np.array(groups, object), {dimension: used})


def as_columns(model: linopy.Model, packing: Packing) -> tuple[Pool, Rows] | None:
    """A model that a plugin has extended, for the search; or None if it is not a plain linear one."""
    if not Program.can_hold(model):
        return None
    program, count, market = Program.of(model), len(packing.value), packing.market
    matrix, (names, groups) = program.matrix.tocsr(), row_labels(model, bare=True)
    # The packing rows go without saying. Any that the plugin has changed, it has as side rows too.
    is_own = np.isin(names, ["driver_once", "task_once"]) & (program.row_upper == 1)
    is_own &= np.isneginf(program.row_lower) & (abs(matrix[:, count:]).sum(axis=1) == 0)
    is_own &= (matrix.sum(axis=1) == np.diff(matrix.indptr)) & (abs(matrix).max(axis=1).toarray().ravel() == 1)
    held = np.flatnonzero((program.lower[:count] > 0) | (program.upper[:count] < 1))
    side = sparse.vstack([matrix[~is_own], sparse.eye_array(matrix.shape[1], format="csr")[held]], format="csc")
    rules = [re.sub(r"constraint_(\d+)_at_(most|least)", r"constraints[\1]", name) for name in names.tolist()]
    rows = SideRows.of(program.row_lower, program.row_upper, rules, groups).take(~is_own)
    rows = SideRows.concatenate([rows, SideRows.of(program.lower[held], program.upper[held], "")])
    extras = None
    if len(program.value) > count:
        whole = dataclasses.replace(program, matrix=side, row_lower=rows.lower, row_upper=rows.upper)
        extras = whole.columns(np.arange(count, len(program.value)))
    entries = sparse.csr_array(side[:, :count].T) if len(rows) else sparse.csr_array((0, 0))
    pool = Pool.of(packing.candidates, program.value[:count], packing.pay, entries, len(market.tasks), packing.value)
    return pool, Rows(len(market.tasks), len(market.tasks) + len(market.drivers), rows, packing.serve_all, extras)


def changes_objective(model: linopy.Model, packing: Packing, run: Run) -> bool:
    """Whether the plugins have changed this model's objective."""
    own, before = _objective(model), _objective(formulate(packing, run, extended=False))
    return not model.is_linear or not np.array_equal(own, np.pad(before, (0, max(0, len(own) - len(before)))))


def counts_savings_once(packing: Packing, run: Run) -> bool:
    """Whether, after the plugins, a candidate that saves 1 more still adds 1 to the objective."""
    rise = 1 + np.random.default_rng(0).random(len(packing.value))
    models = [formulate(dataclasses.replace(packing, value=packing.value + more), run) for more in (0.0, rise)]
    one, other = (_objective(model)[: len(rise)] for model in models)
    return len(one) == len(other) == len(rise) and np.allclose(other - one, rise, rtol=1e-3)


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


def _objective(model: linopy.Model) -> Floats:
    return np.asarray(model.matrices.c)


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

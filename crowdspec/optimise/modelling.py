"""Building blocks of linopy models. linopy is loaded on the first call, not on import."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Floats, Ints, Texts

if TYPE_CHECKING:
    import linopy

    from crowdspec.optimise.program import Program

# linopy's options belong to the process, so threads take turns with them.
_OPTIONS_LOCK = threading.RLock()


@contextlib.contextmanager
def strict_semantics() -> Iterator[None]:
    """Within this, a NaN or misaligned coefficient is an error and not a 0. Users' own models keep their setting."""
    import linopy

    with _OPTIONS_LOCK, linopy.options:
        linopy.options(semantics="v1")
        yield


@contextlib.contextmanager
def new_model() -> Iterator[linopy.Model]:
    """An empty linopy model, to build inside `with new_model() as model:` and then give to `solve_model`.

    Inside the block, a NaN or misaligned coefficient is an error, where linopy's default would read it as 0.
    Only one thread at a time can be inside such a block, so solve after leaving it.
    """
    import linopy

    with strict_semantics():
        yield linopy.Model(sparse=True)


def grouped_sum(
    variable: linopy.Variable, columns: Ints, groups: Ints, dimension: str, weights: Floats | None = None
) -> linopy.LinearExpression:
    """One sum for each distinct group, with a term `weights[k] * variable[columns[k]]` in group `groups[k]`.

    `variable` has one dimension. Groups with no term are absent, so read duals by label.
    """
    return labelled_sum(variable.model, variable.labels.values[columns], weights, groups, dimension)


def labelled_sum(
    model: linopy.Model, labels: Ints, weights: Floats | None, groups: Ints | None = None, dimension: str = ""
) -> linopy.LinearExpression:
    """As `grouped_sum`, over any variables by their linopy labels. With no `groups` it is one sum."""
    import linopy
    import xarray as xr

    variables = xr.DataArray(labels[:, None], dims=["entry", "_term"])
    coefficients = xr.ones_like(variables, float) if weights is None else variables.copy(data=weights[:, None])
    terms = linopy.LinearExpression(xr.Dataset({"coeffs": coefficients, "vars": variables}), model)
    return terms.sum() if groups is None else terms.groupby(xr.DataArray(groups, dims="entry", name=dimension)).sum()


def add_columns(model: linopy.Model, program: Program, name: str, names: Texts | None = None) -> Ints:
    """Add a program's variables, the whole ones apart from the rest. Returns their labels, in the program's order."""
    import xarray as xr

    labels = np.empty(len(program.value), np.int64)
    for is_whole, own in ((True, f"{name}_whole"), (False, name)):
        if len(at := np.flatnonzero(program.integer == is_whole)):
            index = {f"{own}_column": at if names is None else names[at]}
            lower, upper = (xr.DataArray(end[at], index) for end in (program.lower, program.upper))
            labels[at] = model.add_variables(lower, upper, name=own, integer=is_whole).labels.values
    return labels


def weighted_sum(variable: linopy.Variable, weights: Floats) -> linopy.LinearExpression:
    """The sum of `weights * variable`, where `weights` is a plain array in the variable's shape."""
    import xarray as xr

    return (variable * xr.DataArray(weights, coords=variable.coords, dims=variable.dims)).sum()


def model_of(program: Program) -> linopy.Model:
    """A program whose rows that have no terms all hold. Its whole columns come first, in their own order."""
    import xarray as xr

    entries = program.matrix.tocoo()
    with new_model() as model:
        labels = add_columns(model, program, "x")
        for sign, limit in ((">=", program.row_lower), ("<=", program.row_upper)):
            if (kept := np.isfinite(limit[entries.row])).any():
                sums = labelled_sum(model, labels[entries.col[kept]], entries.data[kept], entries.row[kept], "row")
                rows = np.unique(entries.row[kept])
                model.add_constraints(sums, sign, xr.DataArray(limit[rows], {"row": rows}))
        model.add_objective(labelled_sum(model, labels, program.value), sense="max")
    return model

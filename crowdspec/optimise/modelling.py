"""Building blocks of linopy models. linopy is loaded on the first call, not on import."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.base.arrays import Floats, Ints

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
    import linopy
    import xarray as xr

    labels = xr.DataArray(variable.labels.values[columns, None], dims=["entry", "_term"])
    coefficients = xr.ones_like(labels, float) if weights is None else labels.copy(data=weights[:, None])
    terms = linopy.LinearExpression(xr.Dataset({"coeffs": coefficients, "vars": labels}), variable.model)
    return terms.groupby(xr.DataArray(groups, dims="entry", name=dimension)).sum()


def weighted_sum(variable: linopy.Variable, weights: Floats) -> linopy.LinearExpression:
    """The sum of `weights * variable`, where `weights` is a plain array in the variable's shape."""
    import xarray as xr

    return (variable * xr.DataArray(weights, coords=variable.coords, dims=variable.dims)).sum()


def model_of(program: Program) -> linopy.Model:
    """A program whose columns are all whole numbers, and whose rows that have no terms all hold."""
    import pandas as pd
    import xarray as xr

    entries, column = program.matrix.tocoo(), pd.RangeIndex(len(program.value), name="column")
    with new_model() as model:
        lower, upper = (xr.DataArray(end, [column]) for end in (program.lower, program.upper))
        x = model.add_variables(lower, upper, name="x", integer=True)
        for sign, limit in ((">=", program.row_lower), ("<=", program.row_upper)):
            if (kept := np.isfinite(limit[entries.row])).any():
                sums = grouped_sum(x, entries.col[kept], entries.row[kept], "row", entries.data[kept])
                rows = np.unique(entries.row[kept])
                model.add_constraints(sums, sign, xr.DataArray(limit[rows], {"row": rows}))
        model.add_objective(weighted_sum(x, program.value), sense="max")
    return model

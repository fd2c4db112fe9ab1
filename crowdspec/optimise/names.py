"""What the rows and columns of a linopy model are called."""

import linopy
import numpy as np
import xarray as xr

from crowdspec.base.arrays import Ints, Texts


def row_labels(model: linopy.Model, *, bare: bool = False) -> tuple[Texts, Texts]:
    """For each row of `Program.of(model)`: its constraint's name, and its place there, such as `zone = north`."""
    parts = {name: constraint.labels for name, constraint in model.constraints.items()}
    return _labels(model, parts, model.matrices.clabels if parts else np.empty(0, int), bare)


def column_labels(model: linopy.Model, columns: Ints, *, bare: bool = True) -> tuple[Texts, Texts]:
    """The same for some columns. A `bare` place has only the labels, such as `north`."""
    parts = {name: variable.labels for name, variable in model.variables.items()}
    return _labels(model, parts, model.matrices.vlabels[columns], bare)


def _labels(model: linopy.Model, parts: dict[str, xr.DataArray], wanted: Ints, bare: bool) -> tuple[Texts, Texts]:
    """A dimension that is numbered takes its names from the parameter `DIMENSION_name`, if the model has one."""
    names, places, order = np.full(len(wanted), "", object), np.full(len(wanted), "", object), np.argsort(wanted)
    for name, labels in parts.items():
        flat = labels.values.ravel()
        entries = np.flatnonzero(np.isin(flat, wanted))
        at = order[np.searchsorted(wanted[order], flat[entries])]
        names[at], words = name, []
        for dimension, index in zip(labels.dims, np.unravel_index(entries, labels.shape or (1,)), strict=False):
            keys = labels[dimension].values[index]
            if f"{dimension}_name" in model.parameters.data_vars and keys.dtype.kind == "i":
                keys = model.parameters[f"{dimension}_name"].sel({dimension: keys}).values
            words.append([str(key) if bare else f"{dimension} = {key}" for key in keys.tolist()])
        if words:
            places[at] = [", ".join(place) for place in zip(*words, strict=True)]
    return names, places

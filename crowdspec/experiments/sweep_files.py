"""A sweep as an xarray Dataset, and as files."""

from __future__ import annotations

import importlib.metadata
import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crowdspec.base.terminal import printable
from crowdspec.base.writing import csv_text, whole_file, write_files
from crowdspec.experiments.grid import SweepGrid
from crowdspec.experiments.journal import CellResult
from crowdspec.outcome.rows import as_json

if TYPE_CHECKING:
    import xarray as xr

SWEEP_VERSION = 1
SWEEP_FILES = ("sweep.nc", "sweep.csv")
JOURNAL_FILE = "sweep-journal.jsonl"


def dataset(grid: SweepGrid, findings: list[CellResult], attributes: dict[str, Any]) -> xr.Dataset:
    import xarray as xr

    names = dict.fromkeys(name for finding in findings for name in finding.figures if name not in grid.axes)
    columns = {
        "status": _column([finding.status for finding in findings]),
        **{name: np.array([finding.figures.get(name, np.nan) for finding in findings], float) for name in names},
        "guarantees": _column(["|".join(finding.guarantees) for finding in findings]),
        "reason": _column([finding.reason for finding in findings]),
    }
    origin = {
        "format": "crowdspec sweep",
        "version": SWEEP_VERSION,
        "crowdspec": importlib.metadata.version("crowdspec"),
    }
    return xr.Dataset(
        {name: (list(grid.axes), values.reshape(grid.shape)) for name, values in columns.items()},
        coords={key: _column(grid.labels(key)) for key in grid.axes},
        attrs=origin | {key: storable(value) for key, value in attributes.items()},
    )


def axes_of(swept: xr.Dataset) -> list[str]:
    return [str(axis) for axis in swept["status"].dims]


def rows_of(swept: xr.Dataset) -> list[dict[str, Any]]:
    """A row for each cell, with its coordinates and then its variables. What is unknown is None."""
    axes = axes_of(swept)
    columns = [as_json(swept[name].values.ravel()) for name in swept.data_vars]
    places = itertools.product(*(as_json(swept[axis].values) for axis in axes))
    names = [*axes, *map(str, swept.data_vars)]
    return [dict(zip(names, (*place, *cells), strict=True)) for place, *cells in zip(places, *columns, strict=True)]


def save_sweep(swept: xr.Dataset, folder: Path, inputs: list[Path]) -> None:
    netcdf, table = (folder / name for name in SWEEP_FILES)
    rows = rows_of(swept)
    with whole_file(netcdf, inputs) as partial:
        swept.to_netcdf(partial, engine="h5netcdf")
        write_files({table: csv_text(list(rows[0]), [list(row.values()) for row in rows])}, inputs)


def _column(values: list[Any]) -> np.ndarray:
    return np.array([storable(value) for value in values], object if isinstance(values[0], str) else None)


def storable(value: Any) -> Any:
    """NetCDF holds neither a NUL nor the stand-ins for a command line's undecodable bytes."""
    return printable(value).encode(errors="replace").decode() if isinstance(value, str) else value

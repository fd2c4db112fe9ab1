"""Writes a linopy model as LP or MPS."""

import dataclasses
import re
import shutil
import tempfile
from pathlib import Path

import highspy
import linopy
import numpy as np

from crowdspec.base.arrays import Texts
from crowdspec.optimise.highs import load
from crowdspec.optimise.modelling import strict_semantics
from crowdspec.optimise.names import column_labels, row_labels
from crowdspec.optimise.program import Program
from crowdspec.optimise.solvers import silenced

LONGEST_NAME = 90
"""CBC reads no name of over 100 characters."""


def write_model(model: linopy.Model, path: Path, file_format: str, *, minimise: bool = False) -> list[str]:
    """With `minimise`, a maximisation is written as that of its negative. Returns the names of the columns."""
    with strict_semantics(), silenced(), tempfile.TemporaryDirectory() as folder:
        # HiGHS goes by the suffix.
        written = Path(folder, f"model.{file_format}")
        is_negated, names = minimise and model.objective.sense == "max", []
        if Program.can_hold(model):
            names = _write_linear(model, written, minimise=minimise or model.objective.sense == "min")
        else:
            if is_negated:
                model.add_objective(-1 * model.objective.expression, sense="min", overwrite=True)
            model.to_file(written, io_api=file_format, progress=False, explicit_coordinate_names=True)
        shutil.copyfile(written, path)
    return names


def _write_linear(model: linopy.Model, path: Path, *, minimise: bool) -> list[str]:
    program = Program.of(model)
    highs = load(dataclasses.replace(program, value=-program.value) if minimise else program)
    if minimise:
        highs.changeObjectiveSense(highspy.ObjSense.kMinimize)
    columns = _names(*column_labels(model, np.arange(len(program.value))))
    for column, name in enumerate(columns):
        highs.passColName(column, name)
    for row, name in enumerate(_names(*row_labels(model, bare=True))):
        highs.passRowName(row, name)
    if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
        raise OSError("the temporary folder cannot be written")
    return columns


def _names(owners: Texts, places: Texts) -> list[str]:
    """In the characters that every reader takes. A name that this makes ambiguous gets its number."""
    names, seen = [], set()
    for number, (owner, place) in enumerate(zip(owners.tolist(), places.tolist(), strict=True)):
        name = re.sub(r"[^A-Za-z0-9_.,()]+", "_", f"{owner}({place.replace(', ', ',')})" if place else owner)
        name = name[:LONGEST_NAME] if name[:1].isalpha() else f"_{name[: LONGEST_NAME - 1]}"
        names.append(f"{name}#{number}" if name in seen else name)
        seen.add(name)
    return names

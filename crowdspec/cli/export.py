"""crowdspec export"""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from crowdspec.base.errors import InputError
from crowdspec.cli.arguments import add_spec_arguments, spec_of
from crowdspec.cli.output import showing_progress, tell

if TYPE_CHECKING:
    import linopy

_FORMATS = ("lp", "mps")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_spec_arguments(parser)
    parser.add_argument("--out", "-o", type=Path, metavar="FILE", help="by default, the spec's name in this folder")
    parser.add_argument("--format", choices=_FORMATS, help="by default, the suffix of --out, or else lp")
    parser.add_argument(
        "--minimise", "--minimize", action="store_true", help="negate a maximised objective, for CBC and GLPK"
    )


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.base.writing import check_target, whole_file, write_files
    from crowdspec.optimise.files import write_model
    from crowdspec.solving import prepare

    target = arguments.out or Path(f"{Path(arguments.spec).stem}.{arguments.format or 'lp'}")
    suffix = target.suffix.lower().lstrip(".")
    file_format = arguments.format or suffix
    if file_format not in _FORMATS or (suffix in _FORMATS and suffix != file_format):
        raise InputError.at(f"--out {target}", f"end the name with .{arguments.format or 'lp or .mps'}.")
    with showing_progress() as progress:
        job = prepare(spec_of(arguments), progress)
        check_target(target, job.market.files.inputs)
        with job.run.watching_compilation():
            model = job.spec.mechanism.model(job.market, job.run)
        progress("Writing the model")
        is_negated = arguments.minimise and model.objective.sense == "max"
        table = target.with_suffix(".candidates.csv") if "candidate_name" in model.parameters else None
        if table:
            check_target(table, job.market.files.inputs)
        with whole_file(target, job.market.files.inputs) as partial:
            columns = write_model(model, partial, file_format, minimise=arguments.minimise)
            if table:
                write_files({table: _candidates(model, columns)}, job.market.files.inputs)
    if file_format == "mps" and model.objective.sense == "max" and not is_negated:
        job.run.warn(
            str(target), "maximises, which CBC ignores in an MPS file and GLPK refuses. For those, add --minimise."
        )
    for warning in job.run.warnings:
        tell("warning", warning)
    sizes = {"variables": int(model.nvars), "constraints": int(model.ncons)}
    if arguments.json:
        files = {"file": str(target), "candidates": table and str(table)}
        print(json.dumps({**files, "format": file_format, "negated": is_negated, **sizes}))
        return 0
    negated = " Its objective is negated." if is_negated else ""
    print(f"Wrote {target}: {sizes['variables']:,} variables, {sizes['constraints']:,} constraints.{negated}")
    if table:
        print(f"Wrote {table}: what each variable `chosen` stands for.")
    return 0


def _candidates(model: "linopy.Model", columns: list[str]) -> str:
    from crowdspec.base.writing import csv_text

    table = {
        str(name).removeprefix("candidate_"): values.values.tolist()
        for name, values in model.parameters.items()
        if values.dims == ("candidate",)
    }
    count = len(table.pop("name"))
    table = {"variable": columns[:count] or [f"chosen({row})" for row in range(count)], **table}
    return csv_text(
        list(table), ([None if cell != cell else cell for cell in row] for row in zip(*table.values(), strict=True))
    )

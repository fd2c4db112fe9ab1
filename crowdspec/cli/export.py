"""crowdspec export"""

import argparse
import json
from pathlib import Path

from crowdspec.base.errors import InputError
from crowdspec.cli.arguments import add_spec_arguments, spec_of
from crowdspec.cli.output import showing_progress, tell

_FORMATS = ("lp", "mps")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_spec_arguments(parser)
    parser.add_argument("--out", "-o", type=Path, metavar="FILE", help="by default, the spec's name in this folder")
    parser.add_argument("--format", choices=_FORMATS, help="by default, the suffix of --out, or else lp")


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.base.writing import check_target, whole_file
    from crowdspec.optimise.solvers import write_model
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
        with whole_file(target, job.market.files.inputs) as partial:
            write_model(model, partial, file_format)
    for warning in job.run.warnings:
        tell("warning", warning)
    sizes = {"variables": int(model.nvars), "constraints": int(model.ncons)}
    if arguments.json:
        print(json.dumps({"file": str(target), "format": file_format, **sizes}))
    else:
        print(f"Wrote {target}: {sizes['variables']:,} variables, {sizes['constraints']:,} constraints.")
    return 0

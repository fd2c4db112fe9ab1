"""crowdspec sweep"""

import argparse
import json
from pathlib import Path

from crowdspec.base.terminal import literal
from crowdspec.cli.arguments import add_spec_arguments, draft_of, settings_of, stem_of
from crowdspec.cli.experiment_arguments import add_experiment_arguments
from crowdspec.cli.output import showing_progress, stdout_console, tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_spec_arguments(parser)
    parser.add_argument(
        "--over",
        action="append",
        default=[],
        metavar="KEY=V1,V2",
        help="an axis of the grid: a dotted key, `scenario` or `seed`, and its values",
    )
    parser.add_argument("--seeds", type=int, default=1, metavar="N", help="run each combination with N seeds")
    parser.add_argument("--days", type=int, default=0, metavar="N", help="give each cell the means of N simulated days")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder to write and resume (default: NAME-sweep)")
    add_experiment_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.base.errors import InputError
    from crowdspec.base.writing import check_target
    from crowdspec.experiments.grid import parse_axes
    from crowdspec.experiments.ranking import Rank
    from crowdspec.experiments.sweep import plan_sweep
    from crowdspec.experiments.sweep_files import SWEEP_FILES, axes_of, rows_of
    from crowdspec.experiments.sweep_text import print_sweep

    if not arguments.over and arguments.seeds == 1:
        raise InputError.at(
            "--over", "is missing. Say what to vary, like --over bundles.max_tasks=1,2,3 or --seeds 10."
        )
    out = arguments.out or Path(f"{stem_of(arguments)}-sweep")
    with showing_progress() as progress:
        progress("Reading the tables")
        draft, over = draft_of(arguments), parse_axes(arguments.over)
        settings, rank = settings_of(arguments), Rank.of(arguments.rank)
        plan = plan_sweep(draft, arguments.scenario, settings, over, arguments.seeds, arguments.days, rank)
        if arguments.report:
            check_target(arguments.report, draft.files.inputs)
        swept = plan.run(out, arguments.workers, arguments.scheduler, progress)
        if arguments.report:
            from crowdspec.experiments.sweep_page import sweep_page
            from crowdspec.spec.provenance import provenance

            progress("Writing the report")
            sweep_page(swept, provenance(draft, arguments.scenario, settings)).write(
                arguments.report, draft.files.inputs
            )
    warnings, files = swept.attrs["warnings"].splitlines(), [str(out / name) for name in SWEEP_FILES]
    for warning in warnings:
        tell("warning", warning)
    if arguments.json:
        head = {key: swept.attrs[key] for key in ("version", "name", "days", "resumed", "verdict")}
        rest = {"axes": axes_of(swept), "files": files, "cells": rows_of(swept), "warnings": warnings}
        print(json.dumps(head | rest, allow_nan=False))
        return 0
    console, resumed = stdout_console(), swept.attrs["resumed"]
    print_sweep(swept, console)
    earlier = f", {resumed:,} of them from an earlier run" if resumed else ""
    console.print(literal(f"Wrote {' and '.join(files)}: {swept['status'].size:,} cells{earlier}."))
    return 0

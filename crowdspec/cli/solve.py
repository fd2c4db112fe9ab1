"""crowdspec solve"""

import argparse
from pathlib import Path

from crowdspec.cli.arguments import add_spec_arguments, spec_of
from crowdspec.cli.output import showing_progress, stdout_console, tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_spec_arguments(parser)
    parser.add_argument("--brief", action="store_true", help="leave the assignments and unassigned tasks out of stdout")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write result.json, routes.geojson and CSV tables here")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write a report that works offline")


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.base.writing import check_target
    from crowdspec.design.allocating import allocated
    from crowdspec.outcome.geojson import ROUTES_FILE
    from crowdspec.outcome.tables import CSV_FILES
    from crowdspec.outcome.text import print_outcome
    from crowdspec.solving import prepare

    with showing_progress() as progress:
        job = prepare(spec_of(arguments), progress)
        targets = [arguments.out / name for name in ("result.json", ROUTES_FILE, *CSV_FILES)] if arguments.out else []
        for target in [*targets, *filter(None, [arguments.report])]:
            check_target(target, job.market.files.inputs)
        allocation = job.detailed(allocated(job.spec.mechanism, job.market, job.run))
        outcome = job.outcome(allocation)
        progress("Writing the result")
        if arguments.out:
            outcome.save(arguments.out)
        if arguments.report:
            from crowdspec.report.solve import write_solve_report

            write_solve_report(arguments.report, job, allocation, outcome)
    for warning in outcome.warnings:
        tell("warning", warning)
    if arguments.json:
        print(outcome.to_json(brief=arguments.brief))
    else:
        print_outcome(outcome.to_dict(brief=arguments.brief), stdout_console())
    return 0

"""crowdspec solve"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from crowdspec.base.errors import InputError
from crowdspec.cli.arguments import add_spec_arguments, spec_of
from crowdspec.cli.output import showing_progress, stdout_console, tell

if TYPE_CHECKING:
    from crowdspec.outcome.result import Outcome
    from crowdspec.solving import Job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_spec_arguments(parser)
    parser.add_argument("--brief", action="store_true", help="leave the assignments and unassigned tasks out of stdout")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write result.json, routes.geojson and CSV tables here")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write a report that works offline")
    parser.add_argument(
        "--tiles",
        nargs="?",
        const=True,
        default=False,
        metavar="URL",
        help="lay streets under the report's map, from OpenStreetMap or this server, which learns where you look",
    )


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.solving import Job

    return run_and_show(arguments, Job.solve)


def run_and_show(arguments: argparse.Namespace, work: Callable[[Job], Outcome], *, as_day: bool = False) -> int:
    from crowdspec.base.writing import check_target
    from crowdspec.outcome.geojson import ROUTES_FILE
    from crowdspec.outcome.route_map import NO_TILES, tile_address
    from crowdspec.outcome.tables import CSV_FILES
    from crowdspec.outcome.text import print_outcome
    from crowdspec.solving import prepare

    if tile_address(arguments.tiles) and not arguments.report:
        raise InputError.at("--tiles", "are for the map of a report. Add --report FILE.html.")
    with showing_progress() as progress:
        job = prepare(spec_of(arguments), progress, as_day=as_day)
        if arguments.tiles and job.market.places.style != "latlon":
            raise InputError.at("--tiles", NO_TILES)
        targets = [arguments.out / name for name in ("result.json", ROUTES_FILE, *CSV_FILES)] if arguments.out else []
        for target in [*targets, *filter(None, [arguments.report])]:
            check_target(target, job.market.files.inputs)
        outcome = work(job)
        progress("Writing the result")
        if arguments.out:
            outcome.save(arguments.out)
        if arguments.report:
            outcome.report(arguments.report, tiles=arguments.tiles)
    for warning in outcome.warnings:
        tell("warning", warning)
    if arguments.json:
        print(outcome.to_json(brief=arguments.brief))
    else:
        print_outcome(outcome.to_dict(brief=arguments.brief), stdout_console())
    return 0

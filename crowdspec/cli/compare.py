"""crowdspec compare"""

import argparse
from pathlib import Path

from crowdspec.cli.arguments import add_spec_arguments, draft_of, settings_of
from crowdspec.cli.experiment_arguments import add_experiment_arguments
from crowdspec.cli.output import showing_progress, stdout_console, tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_spec_arguments(parser, scenario=False)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the scenarios to run; by default, all")
    parser.add_argument("--scenario", action="append", default=[], metavar="NAME", help="the same, and repeatable")
    parser.add_argument("--days", type=int, metavar="N", help="how many days to simulate (default: 50)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write comparison.json and CSV tables into this folder")
    parser.add_argument(
        "--seeds", type=int, default=1, metavar="N", help="play the days on N markets, one for each seed"
    )
    parser.add_argument(
        "--tune", action="store_true", help="first set each scenario's free rates, on days of their own"
    )
    parser.add_argument(
        "--strategic", action="store_true", help="let drivers ask for more than their cost where it pays"
    )
    add_experiment_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.base.writing import check_target
    from crowdspec.experiments.compare import DAYS, plan_comparison
    from crowdspec.experiments.comparison import COMPARISON_FILES, Terms
    from crowdspec.experiments.comparison_text import print_comparison
    from crowdspec.experiments.ranking import Rank

    with showing_progress() as progress:
        progress("Reading the tables")
        draft, days = draft_of(arguments), DAYS if arguments.days is None else arguments.days
        terms = Terms(days, arguments.seeds, Rank.of(arguments.rank), arguments.tune, arguments.strategic)
        plan = plan_comparison(draft, [*arguments.names, *arguments.scenario], terms, settings_of(arguments))
        targets = [arguments.out / name for name in COMPARISON_FILES] if arguments.out else []
        for target in [*targets, *filter(None, [arguments.report])]:
            check_target(target, draft.files.inputs)
        comparison = plan.run(arguments.workers, arguments.scheduler, progress)
        progress("Writing the result")
        if arguments.out:
            comparison.save(arguments.out)
        if arguments.report:
            comparison.report(arguments.report)
    for warning in comparison.warnings:
        tell("warning", warning)
    if arguments.json:
        print(comparison.to_json())
    else:
        print_comparison(comparison.to_dict(), stdout_console())
    return 0

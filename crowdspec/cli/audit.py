"""crowdspec audit"""

import argparse
from pathlib import Path

from crowdspec.auditing import LIES, MARKETS, SECONDS, audit
from crowdspec.auditing.properties import BOUNDS, STANDARD
from crowdspec.base.terminal import literal
from crowdspec.base.writing import check_target
from crowdspec.cli.arguments import add_spec_arguments, spec_of
from crowdspec.cli.output import showing_progress, stdout_console, tell

CLAIM_BROKEN = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_spec_arguments(parser)
    add = parser.add_argument
    add("--lies", type=int, default=LIES, metavar="N", help=f"misreports to try on the spec's own market ({LIES})")
    add("--markets", type=int, default=MARKETS, metavar="N", help=f"small markets to generate and search ({MARKETS})")
    add("--time-limit", type=float, default=SECONDS, metavar="SECONDS", help=f"for the whole search ({SECONDS:g})")
    add("--seed", type=int, metavar="N", help="of the search alone; by default, the spec's")
    add("--out", type=Path, metavar="DIR", help="write each counterexample into this folder, as a spec")
    add("--report", type=Path, metavar="FILE.html", help="write a report that works offline")


def execute(arguments: argparse.Namespace) -> int:
    with showing_progress() as progress:
        spec = spec_of(arguments)
        for name in (*STANDARD, *BOUNDS) if arguments.out else ():
            check_target(arguments.out / f"{name}.toml", spec.draft.files.inputs)
        if arguments.report:
            check_target(arguments.report, spec.draft.files.inputs)
        budget = {name: getattr(arguments, name) for name in ("lies", "markets", "time_limit", "seed")}
        report = audit(spec, progress=progress, **budget)
        if arguments.report:
            report.report(arguments.report)
    for warning in report.warnings:
        tell("warning", warning)
    if arguments.json:
        print(report.to_json())
    else:
        stdout_console().print(literal(str(report)), soft_wrap=True)
    if arguments.out:
        for path in report.save(arguments.out):
            tell("saved", path)
    elif not arguments.json and any(found.counterexample and found.counterexample.spec for found in report.properties):
        tell("note", "--out DIR saves each counterexample as a spec.")
    return 0 if report.passed else CLAIM_BROKEN

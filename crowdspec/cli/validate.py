"""crowdspec validate"""

import argparse
import json

from crowdspec.base.errors import InputError, Problems
from crowdspec.base.terminal import printable
from crowdspec.cli.arguments import add_spec_arguments, draft_of, settings_of
from crowdspec.cli.output import error_row, showing_progress, tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_spec_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.solving import prepare

    problems, checked = Problems(), []
    with showing_progress() as progress:
        draft = draft_of(arguments)
        scenarios = [arguments.scenario]
        if arguments.scenario is None and draft.scenarios and not arguments.set:
            scenarios = [*([None] if "mechanism" in draft.data else []), *draft.scenarios]
        for scenario in scenarios:
            try:
                spec = draft.resolve(scenario, settings_of(arguments))
                job = prepare(spec, progress, as_day=spec.document.day is not None)
            except InputError as error:
                problems.absorb(error)
                problems.warnings += error.warnings
                continue
            problems.warnings += job.run.warnings
            sizes = {"tasks": len(job.market.tasks), "drivers": len(job.market.drivers)}
            checked.append({"scenario": scenario, "mechanism": job.spec.mechanism.kind, **sizes})
    warnings = list(dict.fromkeys(map(str, problems.warnings)))
    for warning in warnings:
        tell("warning", warning)
    if arguments.json:
        errors = list(map(error_row, problems.errors))
        print(json.dumps({"valid": not errors, "checked": checked, "errors": errors, "warnings": warnings}))
    for problem in problems.errors:
        tell("error", problem)
    if problems.errors:
        return InputError.exit_code
    for entry in [] if arguments.json else checked:
        name = draft.label + ("" if entry["scenario"] is None else f", scenario {entry['scenario']}")
        print(
            printable(f"{name}: valid ({entry['mechanism']}; tasks: {entry['tasks']:,}; drivers: {entry['drivers']:,})")
        )
    return 0

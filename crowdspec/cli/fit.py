"""crowdspec fit"""

from __future__ import annotations

import argparse
import dataclasses
import json
from pathlib import Path
from typing import TYPE_CHECKING

from crowdspec.base.errors import InputError, Problems
from crowdspec.base.terminal import literal, printable
from crowdspec.cli.output import showing_progress, stdout_console, tell

if TYPE_CHECKING:
    from crowdspec.tables.spec import TableFile

_COLUMNS = {
    "accepted": "whether the offer was accepted: yes or no, 1 or 0",
    "pay": "the pay offered",
    "detour_distance": "the offer's detour distance",
    "detour_time": "the offer's detour in minutes",
    "tasks": "the number of tasks offered",
    "load": "their total load",
    "class": "the driver's class; each class gets its own coefficients",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", help="a CSV or Excel file with a row for each past offer")
    for name, meaning in _COLUMNS.items():
        flag = "--" + name.replace("_", "-")
        parser.add_argument(flag, metavar="COLUMN", required=name in ("accepted", "pay"), help=meaning)
    for flag, metavar, meaning in (
        ("--attribute", "COLUMN", "a number, a yes/no or a word about the driver"),
        ("--task-attribute", "COLUMN", "the same about the order; a number is the total over the offer's tasks"),
        ("--yes", "WORD", "the cell that means accepted; any other is a refusal"),
    ):
        parser.add_argument(flag, action="append", default=[], metavar=metavar, help=f"{meaning} (repeatable)")
    parser.add_argument("--json", action="store_true", help="print one JSON document, and nothing else, on stdout")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write a report that works offline")
    reading = parser.add_argument_group("reading the file (detected unless given)")
    reading.add_argument("--sheet", help="a workbook's sheet, by name or by number from 1")
    reading.add_argument("--encoding", help="such as cp1252 or gbk")
    reading.add_argument("--delimiter", help="one character, or tab")
    reading.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.base.files import Files
    from crowdspec.experiments.fit import fit
    from crowdspec.experiments.fit_text import fit_page, print_fit
    from crowdspec.experiments.past_offers import Question
    from crowdspec.spec.provenance import provenance_of_files

    question = Question(arguments.attribute, arguments.task_attribute, arguments.yes)
    problems, files, source = Problems(), Files(Path()), _source(arguments)
    try:
        with showing_progress() as progress:
            progress("Fitting")
            result = fit(source, question, files, problems)
    finally:
        for warning in problems.warnings:
            tell("warning", warning)
    if arguments.report:
        asked = {**source.model_dump(exclude_defaults=True, exclude={"file"}), **dataclasses.asdict(question)}
        provenance = provenance_of_files(files, {key: str(value) for key, value in asked.items() if value})
        fit_page(result, list(map(str, problems.warnings)), provenance).write(arguments.report, files.inputs)
    if arguments.json:
        print(json.dumps(result.to_dict() | {"warnings": list(map(str, problems.warnings))}))
    else:
        print_fit(result, console := stdout_console())
        if result.block:
            console.print(literal("Paste into a spec:\n", "bold"))
            print(printable(result.block), end="")  # rich would wrap long lines, and so break the TOML
    return 0


def _source(arguments: argparse.Namespace) -> TableFile:
    from pydantic import ValidationError

    from crowdspec.tables.spec import TableFile

    given = {name: value for name, value in vars(arguments).items() if value is not None}
    columns = {name: given[name] for name in _COLUMNS if name in given}
    reading = {name: given[name] for name in ("sheet", "encoding", "delimiter", "decimal") if name in given}
    try:
        return TableFile(file=arguments.table, columns=columns, **reading)
    except ValidationError:
        raise InputError.at(
            "--delimiter", f"{arguments.delimiter!r} cannot separate cells. Give one character."
        ) from None

"""crowdspec fit"""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from crowdspec.base.errors import InputError, Problems
from crowdspec.base.terminal import literal, new_table, printable
from crowdspec.cli.output import showing_progress, stdout_console, tell

if TYPE_CHECKING:
    from rich.console import Console

    from crowdspec.experiments.fit import ClassFit, Fit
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
    reading = parser.add_argument_group("reading the file (detected unless given)")
    reading.add_argument("--sheet", help="a workbook's sheet, by name or by number from 1")
    reading.add_argument("--encoding", help="such as cp1252 or gbk")
    reading.add_argument("--delimiter", help="one character, or tab")
    reading.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.base.files import Files
    from crowdspec.experiments.fit import fit
    from crowdspec.experiments.past_offers import Question

    question = Question(arguments.attribute, arguments.task_attribute, arguments.yes)
    problems = Problems()
    try:
        with showing_progress() as progress:
            progress("Fitting")
            result = fit(_source(arguments), question, Files(Path()), problems)
    finally:
        for warning in problems.warnings:
            tell("warning", warning)
    if arguments.json:
        print(json.dumps(result.to_dict() | {"warnings": list(map(str, problems.warnings))}))
    else:
        _show(result, stdout_console())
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


def _show(result: Fit, console: Console) -> None:
    for name, model in result.models.items():
        title = f"Class {name}" if result.classes else "All drivers"
        counts = f"{model.accepted:,} of {model.offers:,} offers accepted; log-likelihood {model.log_likelihood:,.2f}"
        console.print(literal(f"{title}: {counts}\n", "bold"))
        _show_coefficients(model, console)
        _show_calibration(model, console)
    if result.left_out:
        console.print(literal(f"Rows left out for an empty cell: {result.left_out:,}.\n"))
    if (chance := result.classes_p) is not None:
        verdict = "differ by more than noise" if chance < 0.05 else "are within noise of each other"
        console.print(literal(f"The classes {verdict} (likelihood ratio, p = {chance:.2g}).\n"))
    if result.block:
        console.print(literal("Paste into a spec:\n", "bold"))
        print(printable(result.block), end="")  # rich would wrap long lines, and so break the TOML


def _show_coefficients(model: ClassFit, console: Console) -> None:
    from crowdspec.experiments.fit import Z_95

    table = new_table(["term", "coefficient", "standard error", "95% interval"], right=(1, 2, 3))
    for term, value in model.coefficients.items():
        error = model.standard_errors[term]
        interval = f"{value - Z_95 * error:.4g} to {value + Z_95 * error:.4g}"
        table.add_row(*map(literal, (_label(term), f"{value:.4g}", f"{error:.4g}", interval)))
    for term in model.baselines:
        table.add_row(*map(literal, (_label(term), "0", "", "the baseline")))
    console.print(table, "")


def _label(term: tuple[str, ...]) -> str:
    return " = ".join(term[1:] or term)


def _show_calibration(model: ClassFit, console: Console) -> None:
    table = new_table(["offers", "predicted", "accepted"], right=(0, 1, 2))
    for group in model.calibration:
        table.add_row(f"{group.offers:,}", f"{group.predicted:.1%}", f"{group.observed:.1%}")
    if (chance := model.calibration_p) is None:
        verdict = "the offers vary too little to test it"
    else:
        verdict = f"the gaps are {'more than' if chance < 0.05 else 'within'} noise (p = {chance:.2g})"
    console.print(literal(f"Calibration, from the least likely offers to the most: {verdict}."), table, "")

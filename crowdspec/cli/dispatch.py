"""Finds the command that was asked for, runs it, and turns its failures into words and an exit code."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from crowdspec.base.errors import CrowdspecError, InputError, Problem, did_you_mean
from crowdspec.cli import INTERRUPTED
from crowdspec.cli.interrupts import STOPPED
from crowdspec.cli.output import print_failure, tell

COMMANDS = {
    "solve": "run a spec's mechanism, and show who carries what for how much",
    "simulate": "play a whole day of the spec in rounds",
    "validate": "check a spec, its scenarios and its tables without solving",
    "audit": "search for profitable lies and other broken promises",
    "compare": "run a spec's scenarios on the same simulated days",
    "sweep": "solve over a grid of settings and seeds",
    "export": "write a spec's optimisation model as LP or MPS",
    "fit": "fit logit acceptance to a table of past offers",
    "init": "write a commented starter spec with its tables",
    "generate": "write a seeded market in the style of one of the papers",
    "schema": "print the JSON Schema of a spec",
    "plugins": "list the installed mechanisms, models, oracles and formats",
}
INTERNAL_ERROR = 70


def dispatch(argv: list[str]) -> int:
    try:
        arguments = _parser(argv).parse_args(argv)
        code = int(arguments.execute(arguments))
        sys.stdout.flush()
        return code
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 0
    except CrowdspecError as error:
        problems = error.problems if isinstance(error, InputError) else [Problem("", str(error))]
        return _fail(argv, error.exit_code, problems, getattr(error, "warnings", ()))
    except KeyboardInterrupt:
        tell("interrupted", STOPPED)
        return INTERRUPTED
    except MemoryError:
        message = "out of memory. Tighten the bundle rules, make the market smaller, or allow more memory."
        return _fail(argv, InputError.exit_code, [Problem("", message)])
    except Exception as error:
        if os.environ.get("CROWDSPEC_DEBUG"):
            raise
        message = f"a fault in crowdspec or a plugin ({type(error).__name__}: {error}). CROWDSPEC_DEBUG=1 shows where."
        return _fail(argv, INTERNAL_ERROR, [Problem("", message)])


def _fail(argv: list[str], code: int, errors: Sequence[Problem], warnings: Sequence[Problem] = ()) -> int:
    for warning in warnings:
        tell("warning", warning)
    for error in errors:
        tell("error", error)
    print_failure(argv, code, errors, warnings)
    return code


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print("crowdspec", importlib.import_module("crowdspec").__version__)
        parser.exit()


def _parser(argv: list[str]) -> argparse.ArgumentParser:
    class Parser(argparse.ArgumentParser):
        def error(self, message: str) -> NoReturn:
            print_failure(argv, InputError.exit_code, [Problem("", message)])
            super().error(message)

    named = next((word for word in argv if not word.startswith("-")), None)
    if named is not None and named not in COMMANDS:
        raise InputError.at("", f"there is no command {named!r}. {did_you_mean(named, COMMANDS)}")
    parser = Parser(
        prog="crowdspec",
        description="Describe a crowdsourced delivery market once, and run any mechanism on it.",
        epilog="Exit codes: 0 a result, 1 an audit broke a claim, 2 bad input, 3 no solution, 130 interrupted.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        if name == named:
            module = importlib.import_module(f"crowdspec.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
    return parser

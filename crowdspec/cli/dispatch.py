"""Finds the command that was asked for, runs it, and turns its failures into words and an exit code."""

import argparse
import importlib
import os
import sys

from crowdspec.base.errors import CrowdspecError, InputError, did_you_mean
from crowdspec.cli import INTERRUPTED
from crowdspec.cli.interrupts import STOPPED
from crowdspec.cli.output import tell

COMMANDS = {
    "solve": "run a spec's mechanism, and show who carries what for how much",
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
        for warning in getattr(error, "warnings", ()):
            tell("warning", warning)
        for problem in error.problems if isinstance(error, InputError) else [error]:
            tell("error", problem)
        return error.exit_code
    except KeyboardInterrupt:
        tell("interrupted", STOPPED)
        return INTERRUPTED
    except MemoryError:
        tell("error", "out of memory. Tighten the bundle rules, make the market smaller, or allow more memory.")
        return InputError.exit_code
    except Exception as error:
        if os.environ.get("CROWDSPEC_DEBUG"):
            raise
        tell(
            "error",
            f"a fault in crowdspec or a plugin ({type(error).__name__}: {error}). CROWDSPEC_DEBUG=1 shows where.",
        )
        return INTERNAL_ERROR


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print("crowdspec", importlib.import_module("crowdspec").__version__)
        parser.exit()


def _parser(argv: list[str]) -> argparse.ArgumentParser:
    named = next((word for word in argv if not word.startswith("-")), None)
    if named is not None and named not in COMMANDS:
        raise InputError.at("", f"there is no command {named!r}. {did_you_mean(named, COMMANDS)}")
    parser = argparse.ArgumentParser(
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

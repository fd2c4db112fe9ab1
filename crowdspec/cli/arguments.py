"""The arguments that every command on a spec shares."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from crowdspec.spec.spec import Draft, Spec

STDIN = "stdin"


def add_spec_arguments(parser: argparse.ArgumentParser, *, scenario: bool = True) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a TOML or JSON file, or - for standard input")
    parser.add_argument("--no-files", action="store_true", help="refuse every path in the spec")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change one key, such as bundles.max_tasks=2"
    )
    if scenario:
        parser.add_argument("--scenario", metavar="NAME", help="apply one of the spec's scenarios")
    parser.add_argument("--json", action="store_true", help="print one JSON document, and nothing else, on stdout")


def settings_of(arguments: argparse.Namespace) -> dict[str, Any]:
    from crowdspec.spec.overrides import parse_setting

    return dict(map(parse_setting, arguments.set))


def spec_of(arguments: argparse.Namespace) -> Spec:
    return draft_of(arguments).resolve(arguments.scenario, settings_of(arguments))


def draft_of(arguments: argparse.Namespace) -> Draft:
    from crowdspec.base.files import Files
    from crowdspec.spec.spec import Draft

    if arguments.spec != "-":
        return Draft.read(Path(arguments.spec), files=not arguments.no_files)
    return Draft.parse(_standard_input(), STDIN, Files(Path.cwd(), allowed=not arguments.no_files))


def stem_of(arguments: argparse.Namespace) -> str:
    """What output is named after by default."""
    return STDIN if arguments.spec == "-" else Path(arguments.spec).stem


def _standard_input() -> bytes:
    from crowdspec.base.errors import InputError
    from crowdspec.base.limits import SPEC_BYTES

    remedy = "Pipe a spec into the command, or name its file."
    if sys.stdin is not None and sys.stdin.isatty():
        raise InputError.at(STDIN, f"is a terminal. {remedy}")
    try:
        content = sys.stdin.buffer.read(SPEC_BYTES + 1) if sys.stdin else b""
    except OSError as error:
        raise InputError.at(STDIN, f"cannot be read: {error.strerror}. {remedy}") from None
    if not content.strip():
        raise InputError.at(STDIN, f"is empty. {remedy}")
    if len(content) > SPEC_BYTES:
        raise InputError.at(STDIN, f"is over the limit of {SPEC_BYTES // 2**20} MB. Move its tables into files.")
    return content

"""crowdspec init"""

import argparse
from pathlib import Path

from crowdspec.cli.generate import announce


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="DIR", help="by default, this folder")
    parser.add_argument(
        "--from",
        dest="tables",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="draft a spec for your own orders, then drivers, then depots",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.experiments.generate import SPEC_FILE, starter_files, write_new

    if not arguments.tables:
        announce(write_new(arguments.folder, starter_files()), as_json=arguments.json)
        return 0
    from crowdspec.experiments.drafting import drafted_spec

    paths = write_new(arguments.folder, {SPEC_FILE: drafted_spec(arguments.tables, arguments.folder)})
    announce(paths, as_json=arguments.json, first="Fill in its lines marked TODO.", commands=("validate", "solve"))
    return 0

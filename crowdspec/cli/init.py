"""crowdspec init"""

import argparse
from pathlib import Path

from crowdspec.cli.generate import announce


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="DIR", help="by default, this folder")
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.experiments.generate import starter_files, write_new

    announce(write_new(arguments.folder, starter_files()), as_json=arguments.json)
    return 0

"""crowdspec schema"""

import argparse
import json

from crowdspec.cli.output import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="the default, and the only format")


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.registry import Registry
    from crowdspec.spec.schema import spec_schema

    registry = Registry()
    for fault in registry.faults:
        tell("warning", fault)
    print(json.dumps(spec_schema(registry), indent=2))
    return 0

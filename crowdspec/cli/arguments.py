"""The arguments that every command on a spec shares."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from crowdspec.spec.spec import Spec


def add_spec_arguments(parser: argparse.ArgumentParser, *, scenario: bool = True) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a TOML or JSON file")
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
    from crowdspec.spec.spec import Draft

    return Draft.read(arguments.spec).resolve(arguments.scenario, settings_of(arguments))

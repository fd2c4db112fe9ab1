"""crowdspec generate"""

import argparse
import json
import shlex
from pathlib import Path

from crowdspec.base.terminal import printable
from crowdspec.cli.arguments import settings_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("style", metavar="STYLE", help="auction, tariff, offers, posted_price, equilibrium or day")
    parser.add_argument("--tasks", type=int, metavar="N", help="how many tasks; by default, a size from the paper")
    parser.add_argument("--drivers", type=int, metavar="N", help="how many drivers; likewise")
    parser.add_argument("--set", action="append", default=[], metavar="OPTION=VALUE", help="one of the style's options")
    parser.add_argument("--drawn", action="store_true", help="write no tables: the spec draws its agents for each seed")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the same seed gives the same files")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder to write (default: the style's name)")
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.experiments.generate import generated_files, write_new

    sizes = {name: size for name in ("tasks", "drivers") if (size := getattr(arguments, name)) is not None}
    files = generated_files(arguments.style, sizes | settings_of(arguments), arguments.seed, drawn=arguments.drawn)
    commands = ("simulate" if arguments.style == "day" else "solve", "compare")
    announce(write_new(arguments.out or Path(arguments.style), files), as_json=arguments.json, commands=commands)
    return 0


def announce(
    paths: list[Path], *, as_json: bool, first: str = "", commands: tuple[str, ...] = ("solve", "compare")
) -> None:
    """Say what was written, the spec first, and what to do with it."""
    names = [str(path) for path in paths]
    if as_json:
        print(json.dumps({"spec": names[0], "files": names}))
    else:
        steps = "".join(f"\n  crowdspec {command} {shlex.quote(names[0])}" for command in commands)
        print(
            printable(f"Wrote {', '.join(names)}. {first}{' ' * bool(first)}Next:{steps}")
            .encode(errors="replace")
            .decode()
        )

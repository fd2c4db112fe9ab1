"""Rerun the benchmarks and print the tables of docs/benchmarks.md: `python -m benchmarks [AREA ...]`."""

import argparse
import importlib
import re
import sys

from benchmarks.harness import ROOT, SHARED, Table

AREAS = [
    *("startup", "engine", "auctions", "audit", "offers", "tariffs", "posted", "market"),
    *("day", "experiments", "papers", "reading", "scaling", "release"),
]


def write(table: Table) -> None:
    """Put it in place of the section with the same title, or else at the end."""
    path = ROOT / "docs" / table.page
    section, page = rf"^## {re.escape(table.title)}\n.*?(?=\n## |\Z)", path.read_text(encoding="utf-8")
    page, found = re.subn(section, lambda _: table.markdown(), page, flags=re.MULTILINE | re.DOTALL)
    path.write_text(page if found else f"{page}\n{table.markdown()}", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("areas", nargs="*", metavar="AREA", help=f"any of {', '.join(AREAS)}; by default, all")
    parser.add_argument("--write", action="store_true", help="also put the tables in the manual")
    arguments = parser.parse_args()
    if unknown := set(arguments.areas) - set(AREAS):
        parser.error(f"no such area: {', '.join(unknown)}")
    if not (SHARED / "cases").is_dir():
        sys.exit(f"The benchmarks need the reference cases and public data. Set CROWDSPEC_SHARED; {SHARED} has none.")
    for area in arguments.areas or AREAS:
        for table in importlib.import_module(f"benchmarks.{area}").run():
            print(table.markdown(), flush=True)
            if arguments.write:
                write(table)

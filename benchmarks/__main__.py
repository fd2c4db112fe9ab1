"""Rerun the benchmarks and print the tables of docs/benchmarks.md: `python -m benchmarks [AREA ...]`."""

import argparse
import importlib
import sys

from benchmarks.harness import SHARED

AREAS = ["startup", "auctions", "audit", "offers", "tariffs", "posted", "market", "experiments", "scaling"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("areas", nargs="*", metavar="AREA", help=f"any of {', '.join(AREAS)}; by default, all")
areas = parser.parse_args().areas or AREAS
if unknown := set(areas) - set(AREAS):
    parser.error(f"no such area: {', '.join(unknown)}")
if not (SHARED / "cases").is_dir():
    sys.exit(f"The benchmarks need the reference cases and public data. Set CROWDSPEC_SHARED; {SHARED} has none.")
for area in areas:
    for table in importlib.import_module(f"benchmarks.{area}").run():
        print(table.markdown(), flush=True)

"""The arguments that `compare` and `sweep` share."""

import argparse
from pathlib import Path


def add_experiment_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write a report that works offline")
    parser.add_argument(
        "--rank", default="platform_cost", metavar="FIGURE", help="the figure that decides what is best"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="how many local processes (default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")

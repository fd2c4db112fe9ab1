"""crowdspec simulate"""

import argparse

from crowdspec.cli import solve

add_arguments = solve.add_arguments


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.dispatch.simulation import played_day

    return solve.run_and_show(arguments, lambda job: played_day(job).outcome(), as_day=True)

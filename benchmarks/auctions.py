"""The two auctions on real trips, and VCG payments against one cold integer program a winner."""

from collections.abc import Iterator

import numpy as np

import crowdspec
from benchmarks.harness import SHARED, Table, duration, reference_case, timed
from crowdspec.design.bidding import collect_bids
from crowdspec.design.clarke import clarke_pivots
from crowdspec.optimise.solvers import solve_whole
from crowdspec.packing.model import formulate
from crowdspec.packing.problem import Packing
from crowdspec.solving import prepare

_SAMPLED_WINNERS = 3
_ALL_ROWS = ("--set", "agents.drivers.rows=[1,1000]", "--set", "agents.tasks.rows=[1001,2000]")


def run() -> Iterator[Table]:
    reference_case("auction/melbourne-100-vcg")
    table = Table(
        "Auctions",
        "The whole command on the Melbourne trips of Najmi, Rey and Rashidi.",
        ["drivers × tasks", "mechanism", "time", "memory", "target"],
    )
    for size, arguments, target in (
        ("200 × 200", ["bench/auction-200-vcg"], "12 s, 1 GB"),
        ("600 × 600", ["bench/auction-600-greedy"], "6 s"),
        ("1,000 × 1,000", ["bench/auction-600-greedy", *_ALL_ROWS], "30 s, 2 GB"),
    ):
        measured = reference_case(*arguments)
        result = measured.result
        table.add(size, result["mechanism"], measured.time, measured.memory, target)
    yield table
    yield _payments()


def _payments() -> Table:
    job = prepare(crowdspec.load(SHARED / "cases/bench/auction-200.toml"))
    market, bidding = job.market, collect_bids(job.market, job.run)
    bundles = bidding.bids.bundles
    pivots, ours = timed(lambda: clarke_pivots(market, bidding, job.run))
    winners = pivots.best.chosen

    def cold(position: int) -> float:
        others = bundles.driver != bundles.driver[winners[position]]
        packing = Packing(market, bundles.take(others), bidding.saving[others])
        solved, seconds = timed(lambda: solve_whole(formulate(packing, job.run), job.run))
        pay = bidding.bids.amount[winners[position]] + pivots.best.value - solved.value
        if abs(pay - pivots.pay[position]) > 1e-5:
            raise RuntimeError(f"the cold solve pays {pay}, and the warm one {pivots.pay[position]}")
        return seconds

    each = float(np.mean([cold(n) for n in np.linspace(0, len(winners) - 1, _SAMPLED_WINNERS, dtype=int)]))
    table = Table(
        "VCG payments",
        f"The allocation and every payment at 200 × 200, from listed bids. The baseline solves one cold integer "
        f"program a winner on HiGHS; {_SAMPLED_WINNERS} of those are timed, and their payments checked against ours.",
        ["winners", "ours", "one cold program", "baseline, all winners", "speed-up", "target"],
    )
    baseline = each * len(winners)
    table.add(len(winners), duration(ours), duration(each), duration(baseline), f"{baseline / ours:,.0f}×", "100×")
    return table

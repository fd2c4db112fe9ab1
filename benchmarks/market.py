"""The two-sided market on the Winnipeg network, beside the figures of Oyama and Akamatsu."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import crowdspec
from benchmarks.harness import SHARED, Table, duration, reference_case, timed
from crowdspec.mechanisms.equilibrium.compact import compact_model
from crowdspec.mechanisms.equilibrium.exchange import Exchange
from crowdspec.mechanisms.equilibrium.grouping import Grouping
from crowdspec.mechanisms.equilibrium.master import clear
from crowdspec.optimise.highs import Status, load, run_highs
from crowdspec.optimise.program import Program
from crowdspec.solving import Job, prepare

SPECS = {5_000: "equilibrium/market-5000.toml", 100_000: "bench/market-100000.toml"}
METHODS = ("decomposition", "exact", "no_private_info")
PLAIN_SECONDS = 100
ZONES = 147


def run() -> Iterator[Table]:
    for method in METHODS:  # so that neither compilation nor imports are counted
        job(5_000, method).solve()
    yield accuracy()
    yield speed()
    yield master()


def job(agents: int, method: str, **settings: Any) -> Job:
    return prepare(crowdspec.load(SHARED / "cases" / SPECS[agents], settings={"mechanism.method": method} | settings))


def accuracy() -> Table:
    table = Table(
        "Two-sided market: surplus lost",
        "Against the LP bound of `exact` on the same private costs, as the mean (and the worst) over seeds. The paper "
        "divides by cost, here every shipper's `outsource_cost` less that bound.",
        ["agents a side", "seeds", "method", "share of surplus", "share of cost", "paper", "target"],
    )
    references = {(5_000, METHODS[0]): ("about 0.3% of cost", "under 2%"), (100_000, METHODS[0]): ("", "under 1%")}
    for agents, seeds in (5_000, 20), (100_000, 5):
        outcomes = {method: [job(agents, method, seed=seed).solve() for seed in range(seeds)] for method in METHODS}
        best = np.array([outcome.details["lp_bound"] for outcome in outcomes["exact"]])
        cost = job(agents, "exact").market.tasks.outsource_cost.sum() - best
        for method in METHODS:
            lost = best - [outcome.objective.value for outcome in outcomes[method]]
            shares = [f"{share.mean():.2%} ({share.max():.2%})" for share in (lost / best, lost / cost)]
            table.add(f"{agents:,}", seeds, f"`{method}`", *shares, *references.get((agents, method), ("", "")))
    return table


def speed() -> Table:
    table = Table(
        "Two-sided market: time",
        "A solve counts prices, drawing the bids, every auction, every payment and the loading of parcels, and is the "
        "median of 5 seeds. The paper counts the master problem and the mean sub-problem. The plain LP is timed in "
        "HiGHS alone, without building it and with no payments.",
        ["agents a side", "what", "time", "paper", "target"],
    )
    ours, (plain, solved) = solve_seconds(5_000, "decomposition"), plain_seconds()
    at_least = "" if solved else "over "
    table.add("5,000", "the plain LP", at_least + duration(plain), "", "")
    faster = f"{duration(ours)}, {at_least}{plain / ours:,.0f} times faster"
    table.add("5,000", "`decomposition`, solve", faster, "", "300 times faster")
    table.add("5,000", "`exact`, solve", duration(solve_seconds(5_000, "exact")), "", "")
    table.add("100,000", "`decomposition`, solve", duration(solve_seconds(100_000, "decomposition")), "7.3 s", "0.5 s")
    table.add("100,000", "`decomposition`, whole command", reference_case("bench/market-100000").time, "", "4 s")
    table.add("100,000", "`exact`, solve", duration(solve_seconds(100_000, "exact")), "5,009 s", "3 s")
    million = reference_case("bench/market-1000000")
    measured = f"{million.time}, {million.memory}"
    table.add("1,000,000", "`decomposition`, whole command", measured, "not reached", "15 s, 3 GB")
    return table


def solve_seconds(agents: int, method: str) -> float:
    return float(np.median([timed(job(agents, method, seed=seed).solve)[1] for seed in range(5)]))


def plain_seconds() -> tuple[float, bool]:
    """The time of the paper's baseline, and whether it finished. Its value must be the bound of `exact`."""
    exact = job(5_000, "exact")
    exchange = Exchange.open(exact.spec.mechanism, exact.market, exact.run)  # type: ignore[arg-type]
    highs = load(Program.of(compact_model(exchange.grouping.two_sided, exchange.bids, whole=False)))
    limited = job(5_000, "exact", **{"solver.time_limit": PLAIN_SECONDS}).run
    status, seconds = timed(lambda: run_highs(highs, limited))
    if status == Status.kOptimal:
        value, bound = highs.getInfo().objective_function_value, exact.solve().details["lp_bound"]
        if abs(value - bound) > 1e-7 * bound:
            raise RuntimeError(f"the plain LP gives {value}, and exact gives {bound}")
    return seconds, status == Status.kOptimal


def master() -> Table:
    table = Table(
        "Two-sided market: the master problem at width",
        "200 task types, 200 driver trips in each of 4 windows, 3 tasks a driver and 100,000 agents a side, between "
        "random zones: 8 million bundles a group, none of them listed.",
        ["search", "steps", "largest imbalance", "time", "target"],
    )
    market = Grouping.of(prepare(crowdspec.load(wide_spec())).market).two_sided
    for search, target in ("newton", "3 s"), ("accelerated_gradient", ""):
        with threadpool_limits(1, "blas"):
            clearing, seconds = timed(lambda search=search: clear(market, search))  # type: ignore[misc]
        table.add(f"`{search}`", clearing.iterations, f"{clearing.fluid.imbalance:.0e}", duration(seconds), target)
    return table


def wide_spec() -> dict[str, Any]:
    rng, windows = np.random.default_rng(0), ["w1", "w2", "w3", "w4"]
    pairs = [(str(start + 1), str(end + 1)) for start in range(ZONES) for end in range(ZONES) if start != end]
    chosen = [pairs[index] for index in rng.choice(len(pairs), 400, replace=False)]
    tasks = [
        {"id": f"j{number}", "pickup": start, "dropoff": end, "count": 500}
        | {"window_cost": dict(zip(windows, rng.uniform(0, 3, 4).tolist(), strict=True))}
        for number, (start, end) in enumerate(chosen[:200])
    ]
    drivers = [
        {"id": f"{window}-{number}", "origin": start, "destination": end, "window": window, "count": 125}
        for window in windows
        for number, (start, end) in enumerate(chosen[200:])
    ]
    return {
        "travel": {"kind": "network", "file": str(SHARED / "data/tntp/Winnipeg_net.tntp")},
        "agents": {"windows": windows, "tasks": tasks, "drivers": drivers},
        "outsourcing": {"base": 5, "per_distance": 1},
        "bundles": {"max_tasks": 3},
        "acceptance": {"kind": "choice", "value_of_time": 60, "shipper_sensitivity": 1, "driver_sensitivity": 1},
        "mechanism": {"kind": "equilibrium"},
    }

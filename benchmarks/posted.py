"""Posted prices: the strategies of Macrina, Archetti and Guerriero beside ours, and the time that bundling takes."""

from collections.abc import Iterator
from typing import Any

import crowdspec
from benchmarks.harness import SHARED, Measured, Table, command

CASES = SHARED / "cases" / "posted"
MEANS = {"low": 1.6, "middle": 2.0, "high": 2.4}
SPREADS = {"high": 1.9069, "middle": 0.9648, "low": 0.6080}
STRATEGIES: dict[str, dict[str, Any]] = {
    "BasePriceStat": {"opening": "base"},
    "OptPriceStat": {"opening": "one_round"},
    "BasePriceDyn": {"opening": "base", "rounds": 8},
    "OptPriceDyn": {"opening": "one_round", "rounds": 8},
    "Best opening": {"rounds": 8},
    "Best ladder": {"rounds": 8, "increase": "optimal"},
}
# Half the planning horizon, as in the paper.
THOUSAND_TASKS = ["agents.source.file=../../data/solomon/R1_10_1.txt", "bundles.max_drive_time=962"]


def run() -> Iterator[Table]:
    yield strategies()
    yield bundling()


def strategies() -> Table:
    table = Table(
        "Posted prices: strategies",
        "Exact expected cost on R101 without windows, with the share of bundles left to the courier in brackets. The "
        "first four strategies are the paper's, with equation 3 truly minimised. Dynamic ones have 8 rounds, and all "
        "but the best ladder add 5% a round. Only the last column has optimised bundles.",
        ["Mean", "Spread", *STRATEGIES, "Best ladder, optimised bundles"],
    )
    for mean_name, mean in MEANS.items():
        for spread_name, sd in SPREADS.items():
            setting = {"acceptance.mean": mean, "acceptance.sd": sd}
            options = [*STRATEGIES.values(), STRATEGIES["Best ladder"] | {"bundling": "optimized"}]
            table.add(f"{mean_name} ({mean})", f"{spread_name} ({sd})", *(_cost(setting, each) for each in options))
    return table


def _cost(setting: dict[str, float], options: dict[str, Any]) -> str:
    settings = setting | {f"mechanism.{name}": value for name, value in options.items()}
    result = crowdspec.solve(crowdspec.load(CASES / "R101.toml", settings=settings)).to_dict(brief=True)
    return f"{result['objective']['value']:,.0f} ({result['details']['bundles_left_share']:.1%})"


def bundling() -> Table:
    table = Table(
        "Posted prices: bundling",
        "The whole command, with one round at the best price. The paper's greedy bundles are the baseline. On R1_10_1 "
        "the targets are 3 s for greedy bundles and 60 s for optimised ones.",
        ["Market", "Greedy cost", "Greedy time", "Optimised cost", "Optimised time", "Optimised memory", "Cheaper by"],
    )
    _solve("courier-fees.toml", [])
    for name, spec, settings in [
        ("R101, no windows", "R101.toml", []),
        ("R1_10_1 (1,000 tasks, windows)", "R101-windows.toml", THOUSAND_TASKS),
        ("Rio de Janeiro (600 tasks, roads)", "road-matrix.toml", []),
    ]:
        greedy, optimized = _solve(spec, settings), _solve(spec, [*settings, "mechanism.bundling=optimized"])
        before, after = (measured.result["objective"]["value"] for measured in (greedy, optimized))
        figures = [f"{before:,.0f}", greedy.time, f"{after:,.0f}", optimized.time, optimized.memory]
        table.add(name, *figures, f"{1 - after / before:.1%}")
    return table


def _solve(spec: str, settings: list[str]) -> Measured:
    return command("solve", spec, "--json", *(word for setting in settings for word in ("--set", setting)), cwd=CASES)

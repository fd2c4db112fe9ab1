"""The engine away from each paper's own market."""

import json
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import crowdspec
from benchmarks.central_planner import planned_cost
from benchmarks.harness import ROOT, SHARED, Measured, Table, cases_of, command, duration, reference_case, timed

CASES = SHARED / "cases"
CELL_SECONDS = 10
TARIFF = {"kind": "assign", "pay_per_task": 2, "pay_per_distance": 0.3}
MECHANISMS: dict[str, dict[str, Any]] = {
    "`vcg`": {"kind": "vcg"},
    "`greedy`": {"kind": "greedy"},
    "`offers`": {"kind": "offers"},
    "`assign`": TARIFF,
    "`posted_price`": {"kind": "posted_price", "bundling": "optimized"},
}
LOGIT = {"intercept": -1, "pay": 0.5, "detour_time": -0.25, "tasks": -0.3}
STORE_COSTS = {"acceptance.cost_per_distance": 2}
MARKETS: dict[str, tuple[str, dict[str, Any]]] = {
    "A store, 60 × 30, `logit`": ("bench/offers-60-1.toml", STORE_COSTS),
    "The same with windows": ("wide/store-60-windows.toml", STORE_COSTS),
    "The same with at most 8 drivers": ("wide/store-60-few-drivers.toml", STORE_COSTS),
    "The same under `normal`": ("wide/store-60-normal.toml", {}),
    "Melbourne, 100 × 100, 8 tasks a driver": ("wide/city-100-long-vcg.toml", {}),
    "Melbourne, 200 × 200, `uniform`": (
        "bench/auction-200.toml",
        {"acceptance": {"kind": "uniform", "low": 0.8, "high": 1.6, "value_of_time": 24}},
    ),
}

Runs = dict[str, Measured]


def run() -> Iterator[Table]:
    command("compare", ROOT / "specs/compare.toml", "--days", 2, "--workers", 1)
    reference_case("wide/store-60-vcg")
    runs = {name: reference_case(name) for name in ("auction/melbourne-100-vcg", "bench/auction-200-vcg")}
    yield wide(runs)
    yield central_planner(runs)
    yield crossed()
    yield hard()
    yield modelled()


def wide(runs: Runs) -> Table:
    table = Table(
        "Markets with too many bundles to list",
        "The whole command on the reference cases, with every VCG payment. `store` is the market of Çınar et al., and "
        "`city` the Melbourne trips of Najmi, Rey and Rashidi. The three largest set a `tolerance` or a time limit. "
        "The target for memory is 2 GB.",
        ["case", "answer", "time", "target", "memory"],
    )
    for name, case in cases_of("wide").items():
        measured = runs[f"wide/{name}"] = reference_case(f"wide/{name}")
        table.add(name, _verdict(measured), measured.time, f"{case['seconds']} s", measured.memory)
    return table


def central_planner(runs: Runs) -> Table:
    table = Table(
        "VCG beside a central planner",
        "Total cost on the Melbourne cases. PyVRP is told every driver's cost, and searches on one core for as long as "
        "the whole `vcg` command took, payments included. Its routes are costed by our evaluator.",
        ["case", "time", "`vcg`", "PyVRP", "PyVRP costs more by"],
    )
    for name in [name for name in runs if not name.startswith("wide/") or "long" in name]:
        group, _, key = name.partition("/")
        ours, seconds = runs[name].result["objective"]["value"], runs[name].seconds
        theirs = planned_cost(CASES / group / cases_of(group)[key]["args"][1], seconds)
        table.add(key, duration(seconds), f"{ours:,.2f}", f"{theirs:,.2f}", f"{theirs / ours - 1:.2%}")
    return table


def crossed() -> Table:
    table = Table(
        "Every mechanism on every market",
        f"The whole command, with a time limit of {CELL_SECONDS} s. `assign` pays 2 a task and 0.3 a unit of distance. "
        "`posted_price` optimises its bundles for an anonymous crowd. `greedy` does not optimise.",
        ["market", *MECHANISMS],
    )
    for title, (spec, settings) in MARKETS.items():
        cells = []
        for mechanism in MECHANISMS.values():
            own = settings | {"mechanism": mechanism, "solver.time_limit": CELL_SECONDS}
            measured = _solve(spec, own, anonymous=mechanism["kind"] == "posted_price")
            is_done = mechanism["kind"] == "greedy" and measured.result["guarantees"]
            cells.append(f"{'done' if is_done else _verdict(measured)}, {measured.time}")
        table.add(title, *cells)
    return table


def hard() -> Table:
    table = Table(
        "Gaps that are hard to close",
        "The whole command, with a time limit of 40 s on Melbourne. `offers` has one logit class: "
        f"{', '.join(f'{name} {value}' for name, value in LOGIT.items())}.",
        ["market", "mechanism", "answer", "target", "time", "memory"],
    )
    limit = {"solver.time_limit": 40}
    offers = {"mechanism": {"kind": "offers"}, "acceptance": {"kind": "logit", "classes": {"all": LOGIT}}}
    for title, spec, settings, target in (
        ("Melbourne, 600 × 600", "bench/auction-600.toml", limit | {"mechanism": TARIFF}, "0.02%"),
        ("Melbourne, 600 × 600", "bench/auction-600.toml", limit | offers, "0.02%"),
        ("R101, no windows", "posted/R101.toml", {"mechanism.bundling": "optimized"}, "2%"),
    ):
        measured = _solve(spec, settings)
        kind = measured.result["mechanism"]
        table.add(title, f"`{kind}`", _verdict(measured), target, measured.time, measured.memory)
    return table


def modelled() -> Table:
    table = Table(
        "Rules in the user's labels",
        "`crowdspec.solve` on the store of 60 × 30 under `offers`, with libraries loaded. The model's build counts.",
        ["rule", "written in", "answer", "time"],
    )
    free = crowdspec.load(CASES / "wide/store-60-few-drivers.toml", settings={"constraints": []})

    def through_the_model() -> crowdspec.Outcome:
        model = crowdspec.model(free)
        model.add_constraints(model.variables["works"].sum() <= 8)
        return crowdspec.solve(free, model=model)

    def constrained(**rule: object) -> Callable[[], crowdspec.Outcome]:
        return lambda: crowdspec.solve(free.changed({"constraints": [rule]}))

    through_the_model()
    for title, place, work in (
        ("at most 8 drivers", "the spec", constrained(measure="drivers", at_most=8)),
        ("at most 8 drivers", "`crowdspec.model`", through_the_model),
        (
            "15 tasks a class, softly",
            "the spec",
            constrained(measure="tasks", per="drivers.class", at_least=15, penalty=1),
        ),
        ("a budget of 100", "the spec", constrained(measure="pay", at_most=100)),
    ):
        outcome, seconds = timed(work)
        table.add(title, place, _in_words(outcome.status, outcome.objective.gap), duration(seconds))
    return table


def _solve(spec: str, settings: dict[str, Any], *, anonymous: bool = False) -> Measured:
    """Through a copy of the spec, since `--set` cannot remove a table."""
    path = CASES / spec
    data = tomllib.loads(path.read_text())
    for name in ("tasks", "drivers"):
        if isinstance(table := data["agents"].get(name), str):
            data["agents"][name] = {"file": table}
    for table in data["agents"].values():
        if isinstance(table, dict):
            table["file"] = str(path.parent / table["file"])
    if anonymous:
        del data["agents"]["drivers"]
        if classes := data["acceptance"].get("classes"):
            data["acceptance"]["classes"] = dict([next(iter(classes.items()))])
    for key, value in settings.items():
        section, _, name = key.partition(".")
        data[section] = data.get(section, {}) | {name: value} if name else value
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.json").write_text(json.dumps(data))
        return command("solve", Path(folder, "spec.json"), "--json")


def _verdict(measured: Measured) -> str:
    return _in_words(measured.result["status"], measured.result["objective"]["gap"])


def _in_words(status: str, gap: float | None) -> str:
    return status if status == "optimal" else "no bound" if gap is None else f"gap {100 * gap:.2g}%"

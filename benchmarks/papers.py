"""The commands in specs/papers/, with each paper's own figures beside ours."""

import itertools
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

import xarray as xr

import crowdspec
from benchmarks.harness import ROOT, Table, command

PAGE = "papers.md"
SPECS = ROOT / "specs" / "papers"


def run() -> Iterator[Table]:
    yield from (table() for table in (li_and_zhang, cinar, classes, zhen, macrina, oyama_and_akamatsu))


def swept(name: str, title: str, citation: str, method: str, *headings: str) -> tuple[xr.Dataset, Table]:
    """Runs the command at the top of the spec. The figures are means over its seeds."""
    (line,) = re.findall(r"^# (crowdspec .*)", (SPECS / f"{name}.toml").read_text(encoding="utf-8"), re.M)
    with tempfile.TemporaryDirectory() as folder:
        command(*line.split()[1:], "--out", folder)
        cells = xr.load_dataset(Path(folder, "sweep.nc"))
    means = cells[["crowd_pay", "savings", "platform_cost", "social_cost", "crowd_share"]].mean("seed", skipna=False)
    return means, Table(title, f"{citation}\n\n```sh\n{line}\n```\n\n{method}", headings, page=PAGE)


def li_and_zhang() -> Table:
    means, table = swept(
        "li-zhang",
        "Li and Zhang",
        'Qingyang Li and Fangni Zhang, "Auction Mechanism Design for Order Allocation and Payment in a Crowdshipping '
        'System", online appendix.',
        "Table A4. The city and the rates are ours, so compare the ratios: `greedy` pays under half of what "
        "`vcg` does, and leaves the platform more. That supposes honest bids, which only `vcg` rewards.",
        *("drivers × tasks", "pay, `vcg`", "pay, `greedy`", "profit, `vcg`", "profit, `greedy`"),
    )
    for size, published in {50: (625.9, 202.0, 206.4, 520.0), 100: (1422.4, 321.8, 692.9, 1472.4)}.items():
        cell = means.sel({"agents.generate.drivers": size, "agents.generate.tasks": size})
        ours = [cell[name].sel(scenario=kind).item() for name in ("crowd_pay", "savings") for kind in ("vcg", "greedy")]
        table.add(f"{size} × {size}", *(f"{a:,.1f} ({b:,.1f})" for a, b in zip(ours, published, strict=True)))
    return table


def cinar() -> Table:
    means, table = swept(
        "cinar",
        "Çınar et al.",
        "Alim Buğra Çınar, Claudia Archetti, Wout Dullaert, Markus Leitner and Stefan Waldherr, "
        '"Pricing, bundling, and driver behavior in crowdsourced delivery", 2025.',
        "Table 8, at one driver to two tasks: the expected savings that are lost by deciding in sequence. Ours loses "
        "less, partly because it offers each bundle by its best route.",
        *("tasks", "`exact`", "`sequential`", "loss"),
    )
    for tasks, published in {30: 4.11, 60: 3.05}.items():
        exact, sequential = means["savings"].sel({"agents.generate.tasks": tasks}).values
        table.add(tasks, f"{exact:.2f}", f"{sequential:.2f}", f"{1 - sequential / exact:.2%} ({published}%)")
    return table


def classes() -> Table:
    table = Table(
        "Çınar et al., by behavioural class",
        "Table 9: means over the offers with at least a 1% chance, on two markets each of 30, 60, 90 and 120 tasks, "
        "at 0.1 to 0.5 drivers a task. Each is solved to within 1%.",
        ["class", "offers", "acceptance", "bundle size", "pay", "detour"],
        page=PAGE,
    )
    terms = defaultdict(list)
    for tasks, tenths, seed in itertools.product((30, 60, 90, 120), range(1, 6), range(2)):
        settings = {
            "agents.generate.tasks": tasks,
            "agents.generate.ratio": tenths / 10,
            "seed": seed,
            "solver.gap": 0.01,
        }
        for row in crowdspec.solve(crowdspec.load(SPECS / "cinar.toml", settings=settings)).to_dict()["assignments"]:
            if row["accept_probability"] >= 0.01:
                terms[row["class"]].append(
                    (row["accept_probability"], len(row["tasks"]), row["pay"], row["detour_distance"])
                )
    published = {"one": (0.96, 5.01, 14.39, 2.59), "two": (0.93, 4.82, 15.02, 2.37), "three": (0.82, 4.40, 15.64, 2.26)}
    for name, theirs in published.items():
        ours = map(fmean, zip(*terms[name], strict=True))
        table.add(name, len(terms[name]), *(f"{a:.2f} ({b:.2f})" for a, b in zip(ours, theirs, strict=True)))
    return table


def zhen() -> Table:
    means, table = swept(
        "zhen",
        "Zhen et al.",
        'Lu Zhen, Yiwei Wu, Shuaian Wang and Wen Yi, "Crowdsourcing mode evaluation for parcel delivery service '
        'platforms", International Journal of Production Economics, 2021. We follow the preprint.',
        "Tables 2 to 6, at 50 drivers and 100 tasks. The stores' places are ours, so compare the last column. A bonus "
        "gains less on our markets than on theirs.",
        *("mode", "profit", "against `assign`"),
    )
    published = {
        "grab": 63.23,
        "assign": 191.83,
        "two_tasks": 292.92,
        "cancellation": 188.91,
        "cancellation_bonus": 208.91,
    }
    for mode, theirs in published.items():
        ours, base = (means["savings"].sel(scenario=name).item() for name in (mode, "assign"))
        table.add(
            f"`{mode}`", f"{ours:.2f} ({theirs})", f"{ours / base - 1:+.1%} ({theirs / published['assign'] - 1:+.1%})"
        )
    return table


def macrina() -> Table:
    means, table = swept(
        "macrina",
        "Macrina, Archetti and Guerriero",
        'Giusy Macrina, Claudia Archetti and Francesca Guerriero, "Bundles generation and pricing in crowdshipping".',
        "Tables 3 to 5, at the middle mean. Base prices match. The paper's optimal prices are not the minimum of its "
        "own equation, so the two comparisons agree in sign and not in size.",
        *("spread", "left at the base price", "left after 8 rounds"),
        *("one round: base above optimal", "8 rounds: base above optimal"),
    )
    published = {1.9069: (70.2, 3.0, 15.6, -50.5), 0.9648: (85.1, 15.9, 47.6, -24.9), 0.608: (95.0, 46.5, 52.7, 62.0)}
    for spread, theirs in published.items():
        share, cost = (means[name].sel({"acceptance.sd": spread}).values for name in ("crowd_share", "platform_cost"))
        ours = 1 - share[0], 1 - share[2], cost[0] / cost[1] - 1, cost[2] / cost[3] - 1
        table.add(spread, *(f"{a:.1%} ({b}%)" for a, b in zip(ours, theirs, strict=True)))
    return table


def oyama_and_akamatsu() -> Table:
    means, table = swept(
        "oyama-akamatsu",
        "Oyama and Akamatsu",
        'Yuki Oyama and Takashi Akamatsu, "A market-based efficient matching mechanism for crowdsourced delivery '
        'systems with demand/supply elasticities", 2024.',
        "How much more the decomposition's matching costs society than the exact one, with the authors' costs on a "
        "square in place of Winnipeg.",
        *("agents a side", "error"),
    )
    for agents, theirs in {200: " (2.3%)", 2000: " (0.3%)", 5000: ""}.items():
        exact, decomposed = means["social_cost"].sel(scenario=f"agents_{agents}").values
        table.add(f"{agents:,}", f"{decomposed / exact - 1:.2%}{theirs}")
    return table

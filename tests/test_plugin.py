"""A third party's component for each hook, written with the public API alone."""

import ast
import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pytest

import crowdspec
from crowdspec import plugin
from tests.markets import line_market

PACKAGES = sorted((Path(__file__).parent.parent / "plugins").glob("*/pyproject.toml"))


class FlatRate(plugin.Mechanism):
    """The same pay for any bundle."""

    kind: Literal["flat_rate"] = "flat_rate"
    pay: float

    def needs(self):
        return plugin.Needs(constraints=True)

    def check(self, market, problems):
        if self.pay > market.tasks.outsource_cost.sum():
            problems.error(market.where("mechanism.pay"), "is more than the courier asks for everything.")

    def solve(self, market, run):
        bundles = plugin.list_bundles(market, run).bundles
        pay = np.full(len(bundles), self.pay)
        chance = market.reservation_pay(bundles).probability(pay)
        best = plugin.pack(plugin.Packing(market, bundles, chance * (market.fees(bundles) - pay), pay), run)
        objective = plugin.Objective("expected_savings", best.value, best.bound)
        status = "optimal" if best.proved else "feasible"
        return plugin.Allocation(bundles.take(best.chosen), pay[best.chosen], objective, status, chance[best.chosen])

    def claims(self, market, run):
        return [plugin.Claim("nonnegative_pay", self.pay >= 0, "the pay is as given")]


@dataclass
class UniformPay(plugin.ReservationPay):
    least: np.ndarray
    spread: float

    def probability(self, pay):
        return np.clip((pay - self.least) / self.spread, 0, 1)

    def quantile(self, share):
        return self.least + share * self.spread


class Uniform(plugin.Acceptance):
    """Wants the cost, and up to `spread` more."""

    kind: Literal["uniform"] = "uniform"
    spread: float

    def reservation_pay(self, market, bundles):
        return UniformPay(market.cost(bundles), self.spread)


class Crane(plugin.TravelOracle):
    """Moves along both axes at once."""

    kind: Literal["crane"] = "crane"
    locations = "xy"
    minutes_per_unit: float

    def build(self, request):
        points = request.places.values
        distances = np.abs(points[:, None] - points).max(axis=2)
        return plugin.TabulatedTravel(self.minutes_per_unit * distances, distances)


class OneByOne(plugin.RouteOracle):
    """Single tasks only, for markets with no limits, windows or depots."""

    kind: Literal["one_by_one"] = "one_by_one"

    def routes(self, problem, run):
        stops = [[2 + 2 * task, 3 + 2 * task] for task in range(len(problem.load))]
        minutes, distance = (
            np.array([table[[0, *nodes], [*nodes, 1]].sum() for nodes in stops])
            for table in (problem.minutes, problem.distances)
        )
        return plugin.Routes(plugin.Ragged.of(stops), problem.start + minutes, distance)


class Orders(plugin.FileFormat):
    """A JSON object that maps each id to its fee and the two ends of its trip along a line."""

    kind: Literal["orders"] = "orders"

    def read(self, file, files, locations, where):
        try:
            orders = json.loads(files.read(file, where=where))
        except ValueError:
            raise plugin.InputError.at(where, f"{file} is not JSON. Export it again.") from None
        fee, start, end = zip(*orders.values(), strict=True)
        on_line = dict.fromkeys(["pickup_y", "dropoff_y"], [0] * len(orders))
        return plugin.SourceData(
            {"id": [*orders], "outsource_cost": fee, "pickup_x": start, "dropoff_x": end} | on_line
        )


class ThirdParty:
    @plugin.hookimpl
    def crowdspec_mechanisms(self):
        return [FlatRate]

    @plugin.hookimpl
    def crowdspec_acceptance_models(self):
        return [Uniform]

    @plugin.hookimpl
    def crowdspec_travel_oracles(self):
        return [Crane]

    @plugin.hookimpl
    def crowdspec_route_oracles(self):
        return [OneByOne]

    @plugin.hookimpl
    def crowdspec_file_formats(self):
        return [Orders]


def assignment(spec):
    outcome = crowdspec.solve(crowdspec.load(spec, plugins=[ThirdParty()]))
    assert outcome.warnings == []
    [row] = outcome.to_dict()["assignments"]
    return row


def test_a_mechanism():
    row = assignment(line_market(mechanism={"kind": "flat_rate", "pay": 2}))
    assert (row["tasks"], row["pay"]) == (["a", "b"], 2)


def test_a_mechanism_that_packs_honours_constraints():
    spec = line_market(mechanism={"kind": "flat_rate", "pay": 2}, constraints=[{"measure": "tasks", "at_most": 1}])
    assert assignment(spec)["tasks"] == ["b"]


@pytest.mark.parametrize(
    ("options", "told"),
    [({}, "pay: is missing"), ({"pay": 1, "pya": 1}, "Did you mean 'pay'"), ({"pay": 99}, "pay: is more than")],
)
def test_its_options_are_checked_like_a_built_ins(options, told):
    with pytest.raises(crowdspec.InputError, match=told):
        assignment(line_market(mechanism={"kind": "flat_rate", **options}))


def test_an_acceptance_model_serves_a_built_in_mechanism():
    spec = line_market(acceptance={"kind": "uniform", "spread": 20}, mechanism={"kind": "offers"})
    # The chance is (pay - cost) / 20 and the gain 15 - pay, so the best pay lies halfway.
    cost = 12 / 60 * (2 * 2**0.5 - 2)
    row = assignment(spec)
    assert (row["pay"], row["accept_probability"]) == pytest.approx(((15 + cost) / 2, (15 - cost) / 40), abs=1e-6)


def test_a_travel_oracle():
    spec = line_market(travel={"kind": "crane", "minutes_per_unit": 3})
    spec["agents"]["tasks"][0]["dropoff"] = [2, 4]
    row = assignment(spec | {"bundles": {"max_detour_distance": 6}})
    # 1 + 4 + 4 + 1 + 5 against 9; carrying b first, 3 + 1 + 4 + 7 is no shorter.
    assert (row["tasks"], row["detour_distance"], row["detour_time"]) == (["a", "b"], 6, 18)


def test_a_route_oracle():
    assert assignment(line_market())["tasks"] == ["a", "b"]
    row = assignment(line_market(routing={"kind": "one_by_one"}))
    assert (row["tasks"], row["detour_time"]) == (["b"], 0)


def test_a_file_format(tmp_path):
    path, spec = tmp_path / "orders.json", line_market()
    spec["agents"] = {"drivers": spec["agents"]["drivers"], "source": {"file": str(path), "format": "orders"}}
    path.write_text('{"near": [5, 1, 4], "far": [1, 50, 60]}')
    row = assignment(spec)
    assert (row["tasks"], row["pay"]) == (["near"], 5)
    path.write_text("near,5")
    with pytest.raises(crowdspec.InputError, match=r"agents\.source.*is not JSON"):
        assignment(spec)


def test_the_public_api_loads_no_heavy_library():
    script = "import sys; from crowdspec.plugin import *; Run(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"highspy", "linopy", "numba", "pandas", "scipy", "xarray"} & set(loaded)


@pytest.mark.parametrize("package", [path.parent for path in PACKAGES], ids=lambda path: path.name)
def test_the_plugin_packages_import_only_the_public_api(package):
    imported = set()
    for path in [*package.glob("crowdspec_*/*.py"), *package.glob("tests/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
    public = {f"crowdspec.{name}" for name in crowdspec.__all__}
    public |= {f"crowdspec.plugin.{name}" for name in plugin.__all__}
    ours = {name for name in imported if name.startswith("crowdspec.") and not name.startswith("crowdspec.testing.")}
    assert ours
    assert ours <= public

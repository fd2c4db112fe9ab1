"""What spares work in a listing changes nothing in it."""

import numpy as np
import pytest
from scipy.sparse.csgraph import floyd_warshall

from crowdspec.routing import closure, singles
from crowdspec.routing.forecast import Forecast
from crowdspec.routing.listing import list_bundles
from crowdspec.routing.problem import TooManyBundlesError
from crowdspec.routing.singles import Singles
from crowdspec.travel.base import TabulatedTravel
from crowdspec.travel.network import FastestPaths
from tests.brute_force import job_of
from tests.markets import line_market


def scattered(place, tasks, drivers, **sections):
    agents = {
        "tasks": [{"id": str(n), "pickup": place(), "dropoff": place(), "fare": 9} for n in range(tasks)],
        "drivers": [
            {"id": str(n), "origin": place(), "value_of_time": 9} | ({"destination": place()} if n % 3 else {})
            for n in range(drivers)
        ],
    }
    return job_of(line_market(agents=agents, **sections))


def rows(bundles):
    return list(zip(bundles.driver.tolist(), map(list, bundles.tasks), bundles.detour_time.tolist(), strict=True))


@pytest.mark.parametrize("kind", ["euclidean", "manhattan", "haversine"])
@pytest.mark.parametrize("rule", ["max_detour_time", "max_detour_distance", "max_drive_time"])
def test_ruling_out_far_tasks_loses_none(kind, rule, monkeypatch):
    random = np.random.default_rng(0)

    def place():
        x, y = random.integers(0, 12, 2).tolist()
        return {"lat": x / 100, "lon": y / 100} if kind == "haversine" else [x, y]

    market = scattered(place, 600, 30, travel={"kind": kind, "speed": 90}, bundles={rule: 6}).market
    sifted = Singles(market)
    monkeypatch.setattr(singles, "_WORTH_SIFTING", np.inf)
    found = [rows(sifted.on(trip)) for trip in range(30)]
    assert any(found)
    assert found == [rows(Singles(market).on(trip)) for trip in range(30)]
    assert sum(len(sifted._rings.near(trip)) for trip in range(30)) < 0.8 * 600 * 30


def test_closing_in_blocks_gives_the_shortest_paths():
    table = np.random.default_rng(0).random((50, 50)) ** 3 + 0.01
    np.fill_diagonal(table, 0)
    expected = floyd_warshall(table)
    assert closure._close(table, np.arange(50), np.zeros(1, np.int32))
    assert table == pytest.approx(expected)


@pytest.mark.parametrize("lengths", [False, True])
@pytest.mark.parametrize("rules", [{"max_detour_time": 9}, {"max_detour_distance": 9}])
def test_a_network_lists_what_its_matrix_does(tmp_path, lengths, rules):
    random = np.random.default_rng(1)
    ends = [(a, b) for a in range(12) for b in {(a + 1) % 12, *random.integers(0, 12, 2).tolist()} if a != b]
    links = [",".join(map(str, [a, b, *random.integers(1, 6, 1 + lengths)])) for a, b in ends]
    (tmp_path / "links.csv").write_text("\n".join(["from,to,time" + ",distance" * lengths, *links]))
    travel = {"kind": "network", "file": str(tmp_path / "links.csv")}
    job = scattered(lambda: str(random.integers(12)), 12, 8, travel=travel, bundles={"max_tasks": 3} | rules)
    assert isinstance(job.market.travel, FastestPaths)
    matrix = job.market.replace(travel=TabulatedTravel(job.market.travel.minutes, job.market.travel.distances))
    listed = list_bundles(job.market, job.run).bundles
    assert listed.tasks.sizes.max() > 1
    assert rows(listed) == rows(list_bundles(matrix, job.run).bundles)


@pytest.mark.parametrize("spread", [0.0, 1.0, 3.0])
def test_the_forecast_never_refuses_a_market_exactly_at_the_limit(spread):
    for seed in range(10):
        counts = np.random.default_rng(seed).lognormal(3, spread, 300).astype(int).tolist()
        forecast = Forecast(len(counts), sum(counts))
        for count in counts:
            forecast.add(count)
            assert not forecast.is_over


def test_a_few_drivers_show_that_a_market_is_far_over_the_limit():
    job = scattered(lambda: [0, 0], 10, 2000, bundles={"max_tasks": 1})
    with pytest.raises(
        TooManyBundlesError, match=r"\b1\d of the 2,000 drivers have 1\d0, so all would have over 2,000"
    ):
        list_bundles(job.market, job.run, most=2000)

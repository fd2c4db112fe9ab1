"""`circuity` and `round_up`, under built-in oracles and a plugin's."""

import math
import pickle
from fractions import Fraction
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import pytest
from scipy.integrate import quad

from crowdspec.base.errors import Problems
from crowdspec.base.files import Files
from crowdspec.plugin import Places, TabulatedTravel, Travel, TravelOracle, TravelRequest
from crowdspec.routing.singles import Singles
from crowdspec.travel.coordinates import Euclidean, Haversine, Manhattan
from crowdspec.travel.matrix import Matrix
from crowdspec.travel.network import Network
from tests.brute_force import job_of
from tests.mechanisms.tariff.tariff_markets import one_trip, result_of


def built(oracle, places, text=""):
    values = np.array(places, object if oracle.locations == "name" else float)
    files = Files(Path(), {"file": text.encode()})
    return oracle.build(TravelRequest(Places(oracle.locations, values), files, Problems(), "travel", str))


def tables(oracle, places, text=""):
    everywhere = np.arange(len(places))
    return pickle.loads(pickle.dumps(built(oracle, places, text))).table(everywhere, everywhere)


@pytest.mark.parametrize(
    ("oracle", "straight"), [(Euclidean, 5), (Manhattan, 7), (Haversine, 555.8130)], ids=["flat", "blocks", "globe"]
)
def test_circuity_lengthens_distances_and_minutes(oracle, straight):
    minutes, distances = tables(oracle(speed=30.0, circuity=1.3), [[0, 0], [3, 4]])
    assert (distances[0, 1], minutes[0, 1]) == pytest.approx((1.3 * straight, 2.6 * straight))


@pytest.mark.parametrize("offset", [0, 500_000])
def test_rounding_up_agrees_with_exact_arithmetic(offset):
    tenths = np.arange(120)
    oracle = Euclidean(speed=6.6, circuity=1.1, round_up=True)
    minutes, distances = tables(oracle, [[offset + tenth / 10, 0] for tenth in tenths])
    assert minutes.tolist() == np.abs(tenths[:, None] - tenths).tolist()
    assert distances[0, 3] == pytest.approx(0.33)
    minutes, _ = tables(Euclidean(speed=14.0, round_up=True), [[offset + tenth / 10, 0] for tenth in tenths])
    assert minutes[7].tolist() == [math.ceil(Fraction(abs(tenth - 7), 10) * 60 / 14) for tenth in range(120)]


def test_a_leg_of_no_length_but_for_error_takes_no_minutes():
    assert not tables(Euclidean(round_up=True), [[0.1 + 0.2, 0], [0.3, 0]])[0].any()


def test_rounded_travel_that_claims_the_triangle_inequality_obeys_it():
    rng = np.random.default_rng(0)
    near_whole = np.arange(60) * (1 + rng.choice([0, 3e-10, 9e-10, 2e-9], 60))
    points = [*rng.uniform(0, 9, (40, 2)), *([x, 0] for x in near_whole)]
    assert built(Euclidean(round_up=True), points).metric
    minutes, _ = tables(Euclidean(round_up=True), points)
    assert (minutes[:, None, :] <= minutes[:, :, None] + minutes[None, :, :]).all()


@pytest.mark.parametrize(
    ("oracle", "by_way_of_b"), [(Matrix(times="file", round_up=True), np.inf), (Network(file="file", round_up=True), 2)]
)
def test_named_places_round_the_whole_leg(oracle, by_way_of_b):
    text = "from,to,time\na,b,1.2\nb,c,0.3\nb,a,4\n"
    minutes, distances = tables(oracle, list("abc"), text)
    assert (minutes[0].tolist(), minutes[1].tolist(), distances[0, 1]) == ([0, 2, by_way_of_b], [4, 0, 1], 1.2)
    assert not built(oracle, list("abc"), text).metric


class Steps(Travel):
    def between(self, start, end):
        return 1.25 * abs(start - end), 0.5 * abs(start - end)


class Stairs(TravelOracle):
    kind: Literal["stairs"] = "stairs"
    locations: ClassVar = "name"

    def build(self, request):
        return Steps()


class SlowStairs(Stairs):
    def build(self, request):
        minutes, distances = super().build(request).table(np.arange(3), np.arange(3))
        return TabulatedTravel(2 * minutes, distances)


class OwnMeaning(Stairs):
    round_up: str = "fares"


@pytest.mark.parametrize(
    ("oracle", "expected"),
    [
        (Stairs(), [0, 1.25, 2.5]),
        (Stairs(round_up=True), [0, 2, 3]),
        (SlowStairs(round_up=True), [0, 3, 5]),
        (OwnMeaning(), [0, 1.25, 2.5]),
    ],
)
def test_a_plugin_is_rounded_once_without_knowing_of_it(oracle, expected):
    minutes, distances = tables(oracle, list("abc"))
    assert (minutes[0].tolist(), distances[0].tolist()) == (expected, [0, 0.5, 1])


def test_ruling_out_far_tasks_loses_none():
    rng = np.random.default_rng(1)
    ends = rng.integers(0, 30, (620, 2, 2)).tolist()
    tasks = [{"id": at, "pickup": a, "dropoff": b, "outsource_cost": 9} for at, (a, b) in enumerate(ends[:600])]
    drivers = [{"id": at, "origin": a, "destination": b, "value_of_time": 9} for at, (a, b) in enumerate(ends[600:])]
    spec = {"agents": {"tasks": tasks, "drivers": drivers}, "bundles": {"max_detour_time": 30}}
    market = job_of(spec | {"travel": {"circuity": 1.4, "round_up": True}, "mechanism": {"kind": "vcg"}}).market

    def minutes(a, b):
        return math.ceil(round(1.4 * math.dist(a, b), 9))

    for trip, (origin, home) in enumerate(ends[600:]):
        detours = [minutes(origin, a) + minutes(a, b) + minutes(b, home) - minutes(origin, home) for a, b in ends[:600]]
        assert Singles(market).on(trip).tasks.values.tolist() == [at for at in range(600) if detours[at] <= 30]


def loss_of(**travel):
    spec = one_trip({"fare": 40}, {"origin": [0, 0], "destination": [10, 0]}, cancellation=True, pay_per_task=20)
    return result_of(spec | {"travel": travel})["assignments"][0]["cancellation_loss"]


@pytest.mark.parametrize(("kind", "order"), [("euclidean", 2), ("manhattan", 1)])
def test_turning_back_follows_the_longer_roads(kind, order):
    def cost(moment):
        return 0.1 * (moment + 1.3 * np.linalg.norm([10, moment / 1.3], order) - 13)

    assert loss_of(kind=kind, circuity=1.3) == pytest.approx(0.25 * quad(cost, 6, 13)[0] / 7)


def test_turning_back_in_whole_minutes_is_interpolated():
    # From the pickup, home is 14.1 away, which takes 15. On average the driver turns 80% of the way there.
    assert loss_of(round_up=True) == pytest.approx(0.25 * 0.8 * 0.1 * (10 + 15 - 10))

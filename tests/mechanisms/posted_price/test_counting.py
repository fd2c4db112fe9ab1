from itertools import combinations, permutations

import pytest

import crowdspec
from crowdspec.mechanisms.posted_price.counting import has_more_bundles
from crowdspec.mechanisms.posted_price.crowd import Alone, Crowd
from crowdspec.solving import prepare
from tests.mechanisms.posted_price.markets import cost_of, scattered, spec_of, varied_spec


def crowd_and_points(spec):
    crowd = Crowd.of(prepare(crowdspec.load(spec)).market)
    return crowd, Alone.of(crowd).ways.points(crowd.market)


@pytest.mark.parametrize("seed", range(12))
def test_the_count_never_passes_the_true_number_of_bundles(seed, tmp_path):
    crowd, points = crowd_and_points(varied_spec(seed, tmp_path))
    assert points
    for point in points:
        sets = [bundle for size in (2, 3) for bundle in combinations(point.tasks, size)]
        feasible = sum(any(cost_of(crowd.market, point.place, o) is not None for o in permutations(s)) for s in sets)
        assert not has_more_bundles(crowd, point, feasible)


def test_every_bundle_of_a_small_point_is_counted():
    crowd, [point] = crowd_and_points(spec_of(scattered(10), rules={"capacity": 3}))
    assert has_more_bundles(crowd, point, 45 + 120 - 1)
    assert not has_more_bundles(crowd, point, 45 + 120)

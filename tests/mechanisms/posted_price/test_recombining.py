import numpy as np

import crowdspec
from crowdspec.base.arrays import Ragged
from crowdspec.mechanisms.posted_price.pricing import Priced
from crowdspec.mechanisms.posted_price.recombining import recombined
from crowdspec.mechanisms.posted_price.routes import Routes
from crowdspec.packing.problem import Packing
from crowdspec.solving import prepare
from tests.mechanisms.posted_price.markets import scattered, spec_of


def chosen_among(orders, values, start):
    job = prepare(crowdspec.load(spec_of(scattered(max(map(max, orders)) + 1))))
    routes = Routes(np.zeros(len(orders), np.int32), Ragged.of(orders))
    bundles = Priced(*[np.zeros(len(orders))] * 5, routes).bundles()
    return recombined(Packing(job.market, bundles, np.array(values, float)), np.array(start), job.run)


def test_the_better_half_of_each_of_two_plans_is_kept():
    orders = [[0, 1], [2, 3], [4, 5], [6, 7], [0, 2], [1, 3], [4, 6], [5, 7]]
    packed = chosen_among(orders, [5, 5, 3, 3, 4, 4, 4, 4], start=[0, 1, 2, 3])
    assert (packed.chosen.tolist(), packed.value, packed.proved) == ([0, 1, 6, 7], 18, False)


def test_a_pool_of_overlapping_routes_gives_a_plan_no_worse_than_the_start():
    rng = np.random.default_rng(0)
    orders = np.concatenate([rng.permutation(40).reshape(8, 5) for _ in range(8)])
    values = rng.uniform(100, 101, len(orders))
    packed = chosen_among(orders.tolist(), values, start=range(8))
    assert np.bincount(orders[packed.chosen].ravel()).max() == 1
    assert packed.value >= values[:8].sum() - 1e-9

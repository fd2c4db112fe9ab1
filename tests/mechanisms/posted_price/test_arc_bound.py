from functools import cache
from itertools import product

import numpy as np
import pytest

from crowdspec.mechanisms.posted_price.arc_bound import _least_arborescence, arc_bound
from crowdspec.plugin import Envelope, Linear, Valuation
from tests.brute_force import feasible_routes, job_of
from tests.markets import random_spec
from tests.mechanisms.posted_price.markets import scattered, spec_of


class FeesLessCost(Valuation):
    anonymous = True

    def __init__(self, market, extra=()):
        super().__init__(market)
        self.piece = Linear.total(market.tasks.outsource_cost) - market.linear_cost() - 1.0
        self.extra = extra

    def worth(self, bundles):
        return self.piece(bundles)

    def envelope(self, pay_price):
        return Envelope([self.piece, *self.extra])


def depot_job(seed, folder):
    spec = random_spec(seed, folder, tasks=5, drivers=1 + seed % 2)
    agents = spec["agents"]
    agents["depots"] = agents["depots"] or [{"id": "s0", "location": agents["drivers"][0]["origin"]}]
    for task in agents["tasks"]:
        task.pop("pickup", None)
    return job_of(spec | {"acceptance": {"cost_per_distance": 0.5}})


def plain_optimum(market):
    """Any driver may take any number of bundles."""

    @cache
    def worth(tasks):
        costs = [route.dislike for d in range(len(market.drivers)) for route in feasible_routes(market, d, list(tasks))]
        return market.tasks.outsource_cost[list(tasks)].sum() - 1 - min(costs, default=np.inf)

    count = len(market.tasks)
    best = [0.0] * 2**count
    for whole, part in product(range(2**count), range(1, 2**count)):
        if part & whole == part and part.bit_count() <= market.rules.max_tasks:
            tasks = tuple(task for task in range(count) if part >> task & 1)
            best[whole] = max(best[whole], best[whole ^ part] + worth(tasks))
    return max(best)


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_is_never_below_the_optimum_of_brute_force(seed, tmp_path):
    job = depot_job(seed, tmp_path)
    optimum = plain_optimum(job.market)
    for guide in (0.0, optimum):
        assert optimum - 1e-7 <= arc_bound(FeesLessCost(job.market), job.run, guide) < np.inf


def test_the_bound_knows_that_a_route_cannot_fork():
    tasks = [{"dropoff": place, "outsource_cost": 30} for place in ([10, 0], [10, 1], [10, -1])]
    job = job_of(spec_of(tasks, rules={"max_tasks": 3}, agents={"drivers": [{"id": "d", "origin": [0, 0]}]}))
    optimum = 90 - 1 - (101**0.5 + 2)
    assert arc_bound(FeesLessCost(job.market), job.run, optimum) == pytest.approx(optimum, abs=1e-3)


def test_other_shapes_of_market_get_no_bound():
    agents = {"drivers": [{"id": "d", "origin": [0, 0]}]}
    job = job_of(spec_of(scattered(3), agents=agents))
    assert arc_bound(FeesLessCost(job.market, [Linear()]), job.run) < np.inf
    assert arc_bound(FeesLessCost(job.market, [Linear(1.0)]), job.run) == np.inf
    job = job_of(spec_of([task | {"pickup": [1, 1]} for task in scattered(3)], agents=agents))
    assert arc_bound(FeesLessCost(job.market), job.run) == np.inf


@pytest.mark.parametrize("seed", range(40))
def test_the_arborescence_is_the_least_of_all(seed):
    rng, count = np.random.default_rng(seed), 5
    cost = rng.integers(-3, 6, (count, count + 1)).astype(float)
    cost[rng.random(cost.shape) < 0.2] = np.inf
    cost[:, count] = rng.integers(0, 20, count)
    np.fill_diagonal(cost, np.inf)

    def totals(sources):
        reached = sources
        for _ in range(count):
            reached = np.take_along_axis(np.pad(sources, [(0, 0), (0, 1)], constant_values=count), reached, axis=1)
        return np.where((reached == count).all(axis=1), cost[np.arange(count), sources].sum(axis=1), np.inf)

    found = _least_arborescence(np.vstack([cost, cost]))
    assert totals(found[None]) == totals(np.array(list(product(range(count + 1), repeat=count)))).min()

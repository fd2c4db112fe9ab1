import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from crowdspec.mechanisms.offers import closing, visit
from crowdspec.mechanisms.offers.catalogue import Shelf
from crowdspec.mechanisms.offers.generation import generate
from crowdspec.mechanisms.offers.linear import incidence
from crowdspec.mechanisms.offers.pool import Pool, worth
from crowdspec.mechanisms.offers.relaxation import Subproblem
from crowdspec.mechanisms.offers.repacking import repacked
from crowdspec.mechanisms.offers.rounding import Rounded
from crowdspec.mechanisms.offers.separation import violated_cuts
from crowdspec.mechanisms.offers.tree import search
from crowdspec.run import Run

TASKS, DRIVERS = 14, 7
ROWS = TASKS + DRIVERS


def shelf_of(seed):
    """Random sets with values nearly in proportion to their size, whose LP is far from whole."""
    random = np.random.default_rng(seed)
    members = np.array([[TASKS + random.integers(DRIVERS), *random.permutation(TASKS)[:4]] for _ in range(90)])
    members[random.random(90) < 0.5, -1] = -1
    pool = Pool(members.astype(np.int16), 20.0 * (members[:, 1:] >= 0).sum(axis=1) + random.uniform(-25, 0, 90))
    return Shelf(np.full(TASKS, 20.0), DRIVERS, pool.take(pool.distinct()))


def optimum(pool):
    once = LinearConstraint(incidence(pool.members, ROWS).T, ub=1)
    return -milp(-pool.value, constraints=once, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0}).fun


def is_packing(pool):
    return incidence(pool.members, ROWS).sum(axis=0).max() <= 1


@pytest.mark.parametrize("seed", range(8))
def test_the_best_packing_is_found_and_proved(seed, monkeypatch):
    monkeypatch.setattr(closing, "OFFERS_A_ROW", 1)
    shelf = shelf_of(seed)
    found = closing.best_offers(shelf, Run(), prove=True)
    assert found.proved
    assert is_packing(found.offers)
    assert worth(found.offers) == pytest.approx(optimum(shelf.offers))


@pytest.mark.parametrize("seed", range(5))
def test_branching_alone_finds_it_and_every_bound_on_the_way_holds(seed, monkeypatch):
    monkeypatch.setattr(visit, "CUTS_A_ROUND", 0)
    monkeypatch.setattr(visit, "repacked", lambda *_: Pool.empty())
    monkeypatch.setattr("crowdspec.mechanisms.offers.relaxation.KEPT", 3)
    monkeypatch.setattr(visit, "PROBES", 3)
    shelf, run, states = shelf_of(seed), Run(), []
    problem = visit.Problem(shelf.offers, generate(shelf, run).duals, 0.0, 1e-5, run)
    last = search(problem, Subproblem.whole(shelf.offers, TASKS, problem.duals), Pool.empty(), math.inf, states.append)
    best = optimum(shelf.offers)
    assert len(states) > 2
    assert all(state.bound >= best - 1e-6 for state in states)
    assert (worth(last.best), last.bound) == pytest.approx((best, best), abs=1e-4)


def test_cuts_break_the_lp_solution_and_no_packing():
    pool, random = shelf_of(0).offers, np.random.default_rng(0)
    share = linprog(-pool.value, incidence(pool.members, ROWS).T, np.ones(ROWS)).x
    cuts = violated_cuts(pool.members[share > 1e-9], share[share > 1e-9], ROWS, 500, 30, random)
    coefficients = cuts.coefficients(pool.members).astype(float)
    assert len(cuts) > 5
    assert (share @ coefficients > cuts.upper).all()
    assert all(optimum(Pool(pool.members, coefficients[:, cut])) <= cuts.upper[cut] + 1e-6 for cut in range(6))


def test_pricing_eight_constraints_at_a_time_is_plain_arithmetic():
    pool, random = shelf_of(1).offers, np.random.default_rng(1)
    rounded = Rounded.cuts(random.integers(0, 52, (21, ROWS), np.uint8))
    price, duals = random.random(ROWS), random.normal(size=21) * (random.random(21) < 0.9)
    holds = incidence(pool.members, ROWS).astype(int)
    expected = pool.value - holds @ price - (holds @ rounded.multipliers.T // 32) @ duals
    assert rounded.surplus(pool, price, duals) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_repacking_a_small_pool_reaches_its_optimum(seed):
    shelf, run = shelf_of(seed), Run()
    found = repacked(shelf.offers, generate(shelf, run).duals, Pool.empty(), 50, np.random.default_rng(0), run.stop)
    assert is_packing(found)
    assert worth(found) == pytest.approx(optimum(shelf.offers))

"""The parts of branch and cut, on random sets whose LP is far from whole, against SciPy's integer programming."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from crowdspec.base.arrays import Ragged
from crowdspec.market.bundles import Bundles
from crowdspec.market.side_model import SideRows
from crowdspec.packing import node, separation
from crowdspec.packing.budget import Budget, Goal
from crowdspec.packing.columns import charges
from crowdspec.packing.cuts import Cuts
from crowdspec.packing.master import Master, State, Subproblem
from crowdspec.packing.neighbourhoods import Neighbourhoods
from crowdspec.packing.pool import Incumbent, Pool
from crowdspec.packing.search import Search
from crowdspec.packing.sides import Rows
from crowdspec.packing.tree import branch_and_cut
from crowdspec.run import Run

TASKS, DRIVERS, COLUMNS = 14, 7, 90
ROWS = TASKS + DRIVERS
SIDES = {"none": (-np.inf, np.inf), "knapsack": (-np.inf, 9.0), "cover": (22.0, np.inf), "band": (15.0, 15.5)}


def problem_of(seed, side="none", *, anonymous=False, serve_all=False):
    random = np.random.default_rng(seed)
    tasks = Ragged.of(random.permutation(TASKS)[: random.integers(2, 5)] for _ in range(COLUMNS))
    drivers = np.full(COLUMNS, -1) if anonymous else random.integers(DRIVERS, size=COLUMNS)
    value = 20.0 * tasks.sizes + random.uniform(-45, 0, COLUMNS)
    entries = sparse.csr_array(random.uniform(1, 6, (COLUMNS, 1)) if side != "none" else (0, 0))
    lower, upper = (np.array([limit] if side != "none" else []) for limit in SIDES[side])
    pool = Pool.of(Bundles.unrouted(drivers, tasks), value, None, entries, TASKS, value)
    return pool, Rows(TASKS, ROWS, SideRows.of(lower, upper, "side"), serve_all)


def incidence(pool):
    holds = np.zeros((ROWS, len(pool)))
    holds[pool.rows.values, pool.rows.owners] = 1
    return holds


def optimum(pool, rows, value=None):
    limits = [LinearConstraint(incidence(pool), (np.arange(ROWS) < TASKS) * rows.serve_all, 1)]
    limits += [LinearConstraint(pool.side.T, rows.side.lower, rows.side.upper)] if rows.sides else []
    value = pool.value if value is None else value
    found = milp(-value, constraints=limits, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0})
    return -found.fun if found.success else -np.inf


def solved(pool, rows):
    lp = Master(pool, rows, 1.0, Subproblem.whole(pool, rows), Budget(Run()))
    assert lp.solve() is State.OPEN
    return lp


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("seed", range(6))
def test_the_best_packing_is_found_and_proved(seed, side, monkeypatch):
    monkeypatch.setattr("crowdspec.packing.search.FEW_COLUMNS", 0)
    pool, rows = problem_of(seed, side, anonymous=seed == 4, serve_all=seed == 5)
    search = Search(pool, rows, Goal(0.0, 0.0), Budget(Run()))
    search.solve()
    assert (search.best.value, search.bound) == pytest.approx((optimum(pool, rows),) * 2, abs=1e-5)
    assert incidence(pool)[:, search.best.columns].sum(axis=1).max() <= 1


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("seed", range(3))
def test_branching_alone_finds_it_and_every_bound_on_the_way_holds(seed, side, monkeypatch):
    monkeypatch.setattr(node.Visit, "cut", lambda _: True)
    monkeypatch.setattr(node.Visit, "improve", lambda *_: True)
    monkeypatch.setattr("crowdspec.packing.master.IDLE_COLUMNS", 3)
    monkeypatch.setattr("crowdspec.packing.master.ENTERING", 3)
    (pool, rows), bounds = problem_of(seed, side), []
    problem, root = node.TreeProblem(pool, rows, 1.0, Goal(0.0, 0.0, 1e-6)), node.Node(Subproblem.whole(pool, rows))
    best, bound = branch_and_cut(problem, root, Incumbent.none(), Budget(Run()), lambda _, most: bounds.append(most))
    expected = optimum(pool, rows)
    assert len(bounds) > 1
    assert min(bounds) >= expected - 1e-6
    assert (best.value, bound) == pytest.approx((expected, expected), abs=1e-4)


def test_cuts_break_the_lp_solution_and_no_packing():
    pool, rows = problem_of(0)
    lp = solved(pool, rows)
    cuts = separation.violated_cuts(lp, np.random.default_rng(0))
    everything, nothing = np.arange(COLUMNS), np.zeros(ROWS)
    assert len(cuts) > 5
    for cut in range(6):
        coefficients = charges(pool, everything, nothing, None, cuts.by_row(ROWS, np.eye(len(cuts))[cut]))
        assert lp.share @ coefficients[lp.columns] > cuts.upper[cut]
        assert optimum(pool, rows, coefficients) <= cuts.upper[cut] + 1e-6


def test_a_column_pays_a_cut_for_each_whole_that_its_rows_add_up_to():
    (pool, _), random = problem_of(1, "knapsack"), np.random.default_rng(1)
    multipliers = random.integers(0, 32, (21, ROWS))
    cuts = Cuts.of(Ragged.of([range(ROWS)] * 21), multipliers.ravel())
    price, duals = random.random(ROWS), random.normal(size=21) * (random.random(21) < 0.9)
    holds = incidence(pool).T.astype(int)
    expected = holds @ price + (holds @ multipliers.T // 32) @ duals + 3 * pool.side.toarray()[:, 0]
    assert charges(pool, np.arange(COLUMNS), price, np.array([3.0]), cuts.by_row(ROWS, duals)) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("side", ["none", "knapsack", "cover"])
@pytest.mark.parametrize("seed", range(3))
def test_the_neighbourhood_search_reaches_the_optimum_of_a_small_pool(seed, side):
    pool, rows = problem_of(seed, side)
    near = Neighbourhoods(pool, rows, solved(pool, rows).duals, np.arange(COLUMNS))
    found = near.improved(np.empty(0, np.int64), 200, 0, Budget(Run()))
    assert incidence(pool)[:, found.columns].sum(axis=1).max() <= 1
    assert found.value == pytest.approx(optimum(pool, rows))

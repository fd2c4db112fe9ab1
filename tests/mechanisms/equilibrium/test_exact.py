import itertools

import numpy as np
import pytest

from crowdspec.mechanisms.equilibrium.bidders import Bidders
from crowdspec.mechanisms.equilibrium.bids import BidProfile
from crowdspec.mechanisms.equilibrium.compact import compact_model
from crowdspec.mechanisms.equilibrium.data import DriverGroups, Sensitivity, ShipperGroups, TwoSided
from crowdspec.mechanisms.equilibrium.decomposition import hold_auctions, lots
from crowdspec.mechanisms.equilibrium.exact import optimise
from crowdspec.mechanisms.equilibrium.master import clear
from crowdspec.mechanisms.equilibrium.quotas import bundle_quotas
from crowdspec.optimise.solvers import solve_whole
from crowdspec.run import Run, SolverOptions
from tests.mechanisms.equilibrium.markets import bundles, cost_of, drawn_bids, every_leg, random_market


def exact(market, bids, **solver):
    return optimise(Bidders.individuals(market, bids), bids, clear(market).fluid, Run(SolverOptions(**solver)))


def compact_value(market, bids, whole):
    return solve_whole(compact_model(market, bids, whole=whole), Run()).value


def brute_force(market, bids):
    (windows, types), legs, best = market.shape, every_leg(market, bids), 0
    menus = [[(), *bundles(types, most)] for most in market.drivers.max_tasks[market.drivers.group]]
    sendings = list(itertools.product(range(-1, windows), repeat=len(bids.values)))
    demands = np.array([market.count(market.parcel_cells(np.array(sent))) for sent in sendings])
    values = np.array([sum(bids.values[who, at] for who, at in enumerate(sent) if at >= 0) for sent in sendings])
    for paths in itertools.product(*menus):
        supply = np.zeros(market.shape)
        for window, path in zip(market.driver_window, paths, strict=True):
            np.add.at(supply[window], list(path), 1)
        cost = sum(cost_of(path, row, types) for path, row in zip(paths, legs, strict=True))
        best = max(best, values[(demands <= supply).all(axis=(1, 2))].max() - cost)
    return best


def assert_feasible(market, trade):
    assert (market.count(market.parcel_cells(trade.windows)) <= market.count(market.slot_cells(trade.paths))).all()
    assert ((trade.paths >= 0).sum(axis=1) <= market.drivers.max_tasks[market.drivers.group]).all()


def test_the_smallest_market_whose_lp_is_fractional():
    # One parcel costs the driver 4 and two cost 6, so the LP takes half of the pair for a shipper who gains 5.
    one, noise = np.zeros(1, int), Sensitivity(1, 1)
    drivers = DriverGroups(one, one, one + 2, np.array([[4.0]]), np.array([[0.0]]), one, np.array([[[2.0]]]), noise)
    market = TwoSided(ShipperGroups(one, one, np.array([[5.0]]), noise), drivers)
    optimum = exact(market, BidProfile.published(market))
    assert (optimum.lp_bound, optimum.surplus, optimum.proved) == (pytest.approx(2), pytest.approx(1), True)
    assert optimum.trade.paths.tolist() == [[0, -1]]
    assert optimum.trade.pay[0] >= 4


@pytest.mark.parametrize("seed", range(20))
def test_tiny_markets_reach_the_optimum_of_brute_force(seed):
    market = random_market(seed, shippers=4, drivers=3, types=2, groups=3, mixed=seed % 2 == 1)
    bids = drawn_bids(market, seed)
    optimum = exact(market, bids)
    assert_feasible(market, optimum.trade)
    assert optimum.proved
    assert optimum.surplus == pytest.approx(brute_force(market, bids))


@pytest.mark.parametrize("seed", range(5))
def test_exact_agrees_with_the_compact_formulation(seed):
    market = random_market(seed, shippers=40, drivers=[40, 15, 150][seed % 3], depth=1 + seed % 3, mixed=seed > 2)
    bids = drawn_bids(market)
    optimum = exact(market, bids)
    trade = optimum.trade
    assert_feasible(market, trade)
    assert optimum.lp_bound == pytest.approx(compact_value(market, bids, False), rel=1e-8)
    assert optimum.surplus == pytest.approx(compact_value(market, bids, True), rel=1e-8)
    assert (trade.pay >= bids.path_costs(trade.paths, market.drivers.types)).all()
    assert (trade.charges <= bids.window_values(trade.windows)).all()


def test_bids_far_from_the_fluid_model_are_still_solved():
    market = random_market(0)
    drawn = drawn_bids(market)
    bids = BidProfile(lambda drivers, legs: 30 * np.round(drawn.leg_costs(drivers, legs)), 90 * np.round(drawn.values))
    assert exact(market, bids).lp_bound == pytest.approx(compact_value(market, bids, False), rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_planning_on_groups_equals_planning_on_their_members(seed):
    market = random_market(seed, shippers=47, drivers=31, depth=3, mixed=True)
    published = BidProfile.published(market)
    optimum = optimise(Bidders.groups(market), published, clear(market).fluid, Run())
    assert_feasible(market, optimum.trade)
    assert optimum.surplus == pytest.approx(compact_value(market, published, True))


def test_out_of_time_gives_a_feasible_allocation_and_a_true_bound():
    market = random_market(0, shippers=300, drivers=300)
    bids = drawn_bids(market)
    hurried = exact(market, bids, time_limit=1e-9)
    assert_feasible(market, hurried.trade)
    assert not hurried.finished
    assert not hurried.proved
    assert hurried.surplus <= exact(market, bids).surplus <= hurried.bound


def test_the_auctions_lose_little_and_planning_without_bids_loses_much():
    market = random_market(0, shippers=5000, drivers=5000)
    bids, fluid = drawn_bids(market), clear(market).fluid
    auctions = hold_auctions(market, list(lots(market, bundle_quotas(fluid), fluid.prices)), bids)
    blind = optimise(Bidders.groups(market), BidProfile.published(market), fluid, Run()).trade
    best = exact(market, bids).surplus
    assert 0.97 * best < bids.surplus(auctions.paths, auctions.windows, 3) < best
    assert bids.surplus(blind.paths, blind.windows, 3) < 0.8 * best

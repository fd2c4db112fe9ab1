from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from crowdspec.mechanisms.equilibrium.auction import auction
from crowdspec.mechanisms.equilibrium.decomposition import hold_auctions, load_parcels, lots
from crowdspec.mechanisms.equilibrium.master import clear
from crowdspec.mechanisms.equilibrium.quotas import bundle_quotas
from tests.mechanisms.equilibrium.markets import cost_of, drawn_bids, every_leg, random_market


def best_total(gains, limits):
    """The optimum as a plain assignment problem, with a column for every place."""
    places = np.maximum(np.repeat(gains, limits, axis=1), 0)
    return places[linear_sum_assignment(places, maximize=True)].sum()


def vcg_utilities(gains, limits):
    """What each agent adds to the optimum, by removing it and solving again."""
    total = best_total(gains, limits)
    return [total - best_total(np.delete(gains, agent, axis=0), limits) for agent in range(len(gains))]


def lots_of(market, margin=0.0, **options):
    fluid = clear(market).fluid
    return list(lots(market, bundle_quotas(fluid), fluid.prices + margin, **options))


@pytest.mark.parametrize("tied", [False, True])
def test_prices_are_those_of_remove_and_resolve(tied):
    rng = np.random.default_rng(0)
    for _ in range(300):
        agents, options = rng.integers(0, 25), rng.integers(0, 7)
        gains = rng.integers(-1, 4, (agents, options)) * 1.0 if tied else rng.normal(1, 2, (agents, options))
        gains[rng.random(gains.shape) < 0.15] = -np.inf
        limits = rng.integers(0, rng.integers(2, 12), options)
        choice, prices = auction(gains, limits)
        utilities = [gains[agent, got] - prices[got] if got >= 0 else 0 for agent, got in enumerate(choice)]
        assert (np.bincount(choice[choice >= 0], minlength=options) <= limits).all()
        assert gains[choice >= 0, choice[choice >= 0]].sum() == pytest.approx(best_total(gains, limits))
        assert utilities == pytest.approx(vcg_utilities(gains, limits), abs=1e-9)


def test_a_large_auction_reaches_the_optimum():
    gains, limits = np.random.default_rng(1).gumbel(3, 1, (900, 12)), np.arange(12) * 9
    choice, _ = auction(gains, limits)
    assert gains[choice >= 0, choice[choice >= 0]].sum() == pytest.approx(best_total(gains, limits))


@pytest.mark.parametrize("seed", range(6))
def test_both_sides_of_a_market_get_their_vcg_payments(seed):
    market, margin = random_market(seed, drivers=60 + 40 * seed, depth=1 + seed % 3, mixed=seed > 2), seed % 2
    bids, offered, types = drawn_bids(market), lots_of(market, margin), market.drivers.types
    trade, legs, prices = hold_auctions(market, offered, bids), every_leg(market, bids), clear(market).fluid.prices
    earned = [pay - cost_of(p[p >= 0], row, types) for pay, p, row in zip(trade.pay, trade.paths, legs, strict=True)]
    assert trade.working.any()
    for lot in offered:
        reserve = prices[market.driver_window[lot.drivers[0]]] + margin
        paths = [path[path >= 0] for path in lot.paths]
        gains = np.array(
            [[reserve[p].sum() - cost_of(p, legs[driver], types) for p in paths] for driver in lot.drivers]
        )
        assert np.take(earned, lot.drivers) == pytest.approx(vcg_utilities(gains, lot.limits), abs=1e-9)
    saved = bids.window_values(trade.windows) - trade.charges
    for kind in range(types):
        supply = np.bincount(market.driver_window, (trade.paths == kind).sum(axis=1)).astype(int)
        crowd = market.shipper_type == kind
        assert saved[crowd] == pytest.approx(vcg_utilities(bids.values[crowd], supply), abs=1e-9)


@pytest.mark.parametrize("drivers", [30, 300, 3000])
def test_every_parcel_sold_has_one_slot_of_its_type_and_window(drivers):
    market = random_market(1, shippers=200, drivers=drivers, depth=3, mixed=True)
    trade = hold_auctions(market, lots_of(market), drawn_bids(market))
    loaded = load_parcels(market, trade)
    carrier, slot = np.nonzero(loaded >= 0)
    parcels = loaded[carrier, slot]
    assert sorted(parcels) == np.flatnonzero(trade.windows >= 0).tolist() != []
    assert np.array_equal(market.shipper_type[parcels], trade.paths[carrier, slot])
    assert np.array_equal(trade.windows[parcels], market.driver_window[carrier])


def test_no_lie_helps_a_driver_even_where_slots_stay_empty():
    market = random_market(2, shippers=8, drivers=80, scale=0.4)
    bids, offered, types, rng = drawn_bids(market), lots_of(market), market.drivers.types, np.random.default_rng(0)
    honest, legs = hold_auctions(market, offered, bids), every_leg(market, bids)
    earned = honest.pay - bids.path_costs(honest.paths, types)
    assert (honest.paths >= 0).sum() > (honest.windows >= 0).sum()
    assert honest.pay.min() < 0 <= earned.min() + 1e-9
    for driver in rng.integers(0, 80, 200):
        told = legs.copy()
        told[driver] += rng.normal(0, 3, legs.shape[1])
        lie = replace(bids, leg_costs=lambda drivers, wanted, told=told: told[drivers[:, None], wanted])
        trade = hold_auctions(market, offered, lie)
        assert (trade.pay - bids.path_costs(trade.paths, types))[driver] <= earned[driver] + 1e-9


def test_a_very_large_group_is_dealt_into_lots_that_share_its_quotas():
    market = random_market(0, shippers=500, drivers=500, groups=1, windows=1)
    (whole,), parts = lots_of(market), lots_of(market, most_cells=1000)

    def places(offered):
        return sorted(path for lot in offered for path in np.repeat(lot.paths, lot.limits, axis=0).tolist())

    assert len(parts) > 1
    assert all(len(lot.drivers) * len(lot.paths) <= 1000 for lot in parts)
    assert sorted(np.concatenate([lot.drivers for lot in parts])) == list(range(500))
    assert places(parts) == places([whole])

import numpy as np
import pytest

from crowdspec.mechanisms.equilibrium.fluid import Fluid
from crowdspec.mechanisms.equilibrium.master import clear
from tests.mechanisms.equilibrium.markets import listed_market, random_market


def some_prices(market, seed):
    return np.random.default_rng(seed).uniform(1, 8, market.shape)


@pytest.mark.parametrize("scale", [0.2, 1, 400])
@pytest.mark.parametrize("seed", range(6))
def test_the_chain_gives_what_listing_every_bundle_gives(seed, scale):
    market = random_market(seed, groups=8, depth=1 + seed % 4, scale=scale, mixed=seed > 1)
    fluid = Fluid(market, some_prices(market, seed))
    demand, supply, gain = listed_market(market, fluid.prices)
    assert fluid.demand == pytest.approx(demand, abs=1e-8)
    assert fluid.supply == pytest.approx(supply, abs=1e-8)
    assert fluid.surplus == pytest.approx(gain)


@pytest.mark.parametrize("scale", [1, 400])
@pytest.mark.parametrize("seed", range(6))
def test_the_hessian_is_the_slope_of_spare_supply(seed, scale):
    market = random_market(seed, groups=8, depth=1 + seed % 4, scale=scale, mixed=seed > 1)
    fluid = clear(market).fluid
    step = 1e-4 / scale
    nudges = step * np.eye(fluid.prices.size).reshape(-1, *market.shape)
    slopes = [Fluid(market, fluid.prices - by).excess - Fluid(market, fluid.prices + by).excess for by in nudges]
    assert fluid.hessian() == pytest.approx(np.reshape(slopes, (len(nudges), -1)) / (2 * step), abs=1e-4 * scale)


@pytest.mark.parametrize(("algorithm", "scale"), [("newton", 0.1), ("newton", 30), ("accelerated_gradient", 1)])
@pytest.mark.parametrize("seed", range(6))
def test_prices_clear_the_listed_market(seed, algorithm, scale):
    market = random_market(seed, drivers=40 * 3**seed, depth=3, scale=scale, mixed=seed % 2 == 1)
    clearing = clear(market, algorithm)
    prices = clearing.fluid.prices
    demand, supply, _ = listed_market(market, prices)
    assert clearing.converged
    assert (prices >= 0).all()
    assert (demand <= supply + 1e-4).all()
    assert demand[prices > 0] == pytest.approx(supply[prices > 0], abs=1e-4)


def test_a_glut_of_drivers_leaves_spare_supply_at_a_price_of_zero():
    fluid = clear(random_market(0, drivers=50_000, scale=0.3)).fluid
    assert (fluid.prices == 0).all()
    assert (fluid.supply > fluid.demand + 1).all()


def test_a_search_that_is_stopped_does_not_say_it_converged():
    clearing = clear(random_market(0), expired=lambda: True)
    assert (clearing.iterations, clearing.converged) == (0, False)

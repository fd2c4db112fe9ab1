import numpy as np
import pytest
from scipy import stats

from tests.mechanisms.equilibrium.markets import bundle_shares, drawn_bids, every_leg, nested_logit, random_market


def shares_chosen(gains):
    best = np.where(gains.max(axis=1) > 0, gains.argmax(axis=1) + 1, 0)
    return np.bincount(best, minlength=gains.shape[1] + 1)[1:] / len(gains)


@pytest.mark.parametrize("nested", [False, True])
def test_drawn_agents_choose_with_the_models_probabilities(nested):
    market = random_market(3, shippers=300_000, drivers=60_000, groups=1, windows=3, depth=1, mixed=nested)
    bids, prices, types = drawn_bids(market), np.full(market.shape, 5.0), market.drivers.types
    expected, _ = nested_logit(market.shippers.value[0] - 5, market.shippers.sensitivity)
    assert shares_chosen(bids.values[market.shippers.group == 0] - 5) == pytest.approx(expected, abs=0.008)
    # With one task a driver, only the taste for the last leg sets a bundle's noise apart from a single Gumbel.
    costs = every_leg(market, bids)[:, :types] + market.drivers.last[0]
    assert shares_chosen(5 - costs) == pytest.approx(bundle_shares(market, prices, 0)[1], abs=0.008)


def test_tastes_for_legs_are_independent_gumbels_with_mean_zero():
    market = random_market(0, drivers=20_000, groups=1)
    drivers = market.drivers
    tastes = drivers.links.ravel() - every_leg(market, drawn_bids(market))[:, 2 * drivers.types :]
    standard = tastes * drivers.sensitivity.within + np.euler_gamma
    assert stats.kstest(standard.ravel(), "gumbel_r").pvalue > 0.01
    beside_next_driver = np.hstack([standard[1:], standard[:-1]])
    assert np.corrcoef(beside_next_driver.T) == pytest.approx(np.eye(18), abs=0.03)


def test_a_cost_depends_on_the_seed_and_not_on_what_else_is_asked():
    market = random_market(0, mixed=True, depth=3)
    bids, drivers, legs = drawn_bids(market), np.array([7, 2]), np.array([[11, 0], [4, 8]])
    costs = every_leg(market, bids)
    assert np.array_equal(bids.leg_costs(drivers, legs), costs[drivers[:, None], legs])
    assert np.array_equal(bids.leg_costs(drivers[:1], legs[0]), costs[7:8, legs[0]])
    assert not np.array_equal(every_leg(market, drawn_bids(market, 1)), costs)

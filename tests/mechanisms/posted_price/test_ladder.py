from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import ndtr
from scipy.stats import norm

from crowdspec.acceptance.normal import NormalPay
from crowdspec.mechanisms.posted_price.ladder import Ladder, PayTerms
from crowdspec.plugin import Acceptance, ReservationPay, hookimpl
from tests.mechanisms.posted_price.markets import LOGIT, NORMAL, THRESHOLD, scattered, solved, spec_of


def expected_cost(prices, chance, fee):
    """Equation 3, applied from the last round back."""
    for price in prices[::-1]:
        fee = chance(price) * price + (1 - chance(price)) * fee
    return fee


def one_bundle(acceptance=NORMAL, **mechanism):
    """A route that costs 100."""
    return spec_of([[60, 80]], acceptance=acceptance, **{"fallback_factor": 6} | mechanism)


@pytest.mark.parametrize(("sd", "unassigned"), [(1.9069, 0.70), (0.9648, 0.85), (0.6080, 0.95)])
def test_the_base_price_leaves_the_shares_of_the_papers_table_5(sd, unassigned):
    spec = spec_of(scattered(30), acceptance=NORMAL | {"sd": sd}, rules={"max_tasks": 4}, opening="base")
    result = solved(spec, settings={"mechanism.fallback_factor": 6})
    assert result["details"]["bundles_left_share"] == pytest.approx(unassigned, abs=1e-4)
    assert result["summary"]["tasks_by_crowd"] == pytest.approx(30 * (1 - unassigned), abs=3e-3)


def test_each_round_adds_a_share_of_the_opening_up_to_the_cap():
    result = solved(one_bundle(opening="base", rounds=5, increase=0.6))
    [row] = result["assignments"]
    assert row["prices"] == pytest.approx([100, 160, 220, 280, 300])
    assert row["pay"] == 100
    assert row["driver"] is None
    assert row["accept_probability"] == pytest.approx(1 - norm(200, 96.48).sf(row["prices"]).prod())
    assert result["objective"]["value"] == pytest.approx(expected_cost(row["prices"], norm(200, 96.48).cdf, 600))
    assert result["summary"]["platform_cost"] == pytest.approx(result["objective"]["value"])


@given(
    mean=st.floats(0, 4),
    sd=st.floats(0.005, 3),
    fee=st.floats(1, 10),
    rounds=st.integers(1, 12),
    increase=st.sampled_from([0.0, 0.01, 0.05, 0.3, 1.0]),
)
@example(mean=1.5, sd=0.005, fee=2.0, rounds=4, increase=0.01)  # two peaks of nearly the same height
def test_no_opening_on_a_fine_grid_beats_the_optimal_one(mean, sd, fee, rounds, increase):
    terms = PayTerms(NormalPay(np.array([mean]), np.array([sd])), np.ones(1), np.full(1, 3.0), np.array([fee]))
    [opening] = Ladder(rounds, increase).opening(terms, "optimal")

    def cost(first):
        prices = [np.minimum(3, first * (1 + increase * turn)) for turn in range(rounds)]
        return expected_cost(prices, lambda price: ndtr((price - mean) / sd), fee)

    assert 1 <= opening <= 3
    assert cost(opening) <= cost(np.linspace(1, 3, 4001)).min() + 1e-7


@pytest.mark.parametrize("acceptance", [NORMAL, LOGIT])
def test_the_best_ladder_matches_a_search_over_all_its_prices(acceptance):
    def chance(price):
        return norm.cdf(price, 200, 96.48) if acceptance is NORMAL else 1 / (1 + np.exp(41.2 - 0.3 * price))

    result = solved(one_bundle(acceptance, rounds=4, increase="optimal"))
    best = minimize(expected_cost, [140.0] * 4, (chance, 600), bounds=[(100, 300)] * 4, tol=1e-14)
    assert result["objective"]["value"] == pytest.approx(best.fun, rel=1e-7)
    assert result["assignments"][0]["prices"] == pytest.approx(best.x, rel=1e-3)


def test_a_ladder_never_falls_from_an_opening_that_is_given():
    [row] = solved(one_bundle(rounds=4, increase="optimal", opening="one_round"))["assignments"]
    assert row["prices"] == pytest.approx([solved(one_bundle())["assignments"][0]["pay"]] * 4)


@pytest.mark.parametrize("increase", [0.05, "optimal"])
def test_a_known_reservation_pay_is_offered_at_once(increase):
    [row] = solved(one_bundle(THRESHOLD, rounds=3, increase=increase, min_pay_factor=0.5))["assignments"]
    assert (row["pay"], row["accept_probability"]) == (100, 1)


@dataclass(frozen=True)
class TwoKindsPay(ReservationPay):
    cost: np.ndarray

    def probability(self, pay):
        return 0.3 * (pay >= 1.3 * self.cost) + 0.7 * (pay >= 3.5 * self.cost)

    def quantile(self, share):
        return np.where(share <= 0.3, 1.3, 3.5) * self.cost


class TwoKinds(Acceptance):
    """Three drivers in ten are cheap."""

    kind: Literal["two_kinds"] = "two_kinds"

    def reservation_pay(self, market, bundles):
        return TwoKindsPay(market.cost(bundles))


class TwoKindsPlugin:
    @hookimpl
    def crowdspec_acceptance_models(self):
        return [TwoKinds]


@pytest.mark.parametrize(("cap", "rounds"), [(3, 1), (4, 1), (3, 3), (4, 3)])
def test_a_plugins_distribution_with_two_peaks_gets_its_best_prices(cap, rounds):
    spec = one_bundle({"kind": "two_kinds", "cost_per_distance": 1}, max_pay_factor=cap, rounds=rounds)
    result = solved(spec, settings={"mechanism.increase": "optimal"}, plugins=[TwoKindsPlugin()])
    ladders = product([price for price in (130, 350) if price <= 100 * cap], repeat=rounds)
    best = min(expected_cost(prices, TwoKindsPay(100).probability, 600) for prices in ladders)
    assert result["objective"]["value"] == pytest.approx(best)


@pytest.mark.parametrize(
    ("mean", "sd", "fee", "least", "rounds", "increase"),
    [(2.395, 0.0174, 3.13, 0.3, 30, 0.05), (0.734, 0.0049, 6.6, 0.0, 30, 0.3), (2.66, 0.0154, 8.97, 0.0, 150, 1.0)],
)
def test_a_narrow_distribution_gets_its_best_opening_on_a_long_ladder(mean, sd, fee, least, rounds, increase):
    terms = PayTerms(NormalPay(np.array([mean]), np.array([sd])), np.full(1, least), np.full(1, 3.0), np.array([fee]))
    [opening] = Ladder(rounds, increase).opening(terms, "optimal")
    openings = np.append(opening, np.geomspace(max(least, 0.01), 3, 20_000))
    prices = np.minimum(3, openings * (1 + increase * np.arange(rounds)[:, None]))
    costs = expected_cost(prices, lambda price: ndtr((price - mean) / sd), fee)
    assert costs[0] <= costs.min() + 1e-9

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest

from crowdspec.mechanisms.posted_price.crowd import Crowd
from crowdspec.mechanisms.posted_price.pricing import PriceSetter
from crowdspec.mechanisms.posted_price.valuation import PostedBundles
from crowdspec.plugin import Acceptance, ReservationPay, hookimpl, list_bundles
from tests.brute_force import job_of
from tests.mechanisms.posted_price.markets import LOGIT, MODELS, least_costs, scattered, spec_of, varied_spec


@dataclass(frozen=True)
class ExponentialPay(ReservationPay):
    mean: np.ndarray

    def probability(self, pay):
        return -np.expm1(-pay / self.mean)

    def quantile(self, share):
        return -np.log1p(-share) * self.mean


class Exponential(Acceptance):
    """A plugin's model that gives no bound on pay."""

    kind: Literal["exponential"] = "exponential"

    def reservation_pay(self, market, bundles):
        return ExponentialPay(0.1 + market.cost(bundles))


class Plugin:
    @hookimpl
    def crowdspec_acceptance_models(self):
        return [Exponential]


ALL_MODELS = MODELS | {
    "logit that likes driving": LOGIT | {"classes": {"all": {"pay": 2.0, "detour_distance": 0.3, "load": -1.0}}},
    "plugin": {"kind": "exponential"},
}


def valuation_of(job):
    return PostedBundles(PriceSetter(Crowd.of(job.market), job.spec.mechanism), np.ones(len(job.market.tasks), bool))


def bundles_of(valuation, run):
    """Those that may be chosen."""
    bundles = list_bundles(valuation.market, run).bundles
    is_allowed = [valuation.allowed(trip)[tasks].all() for trip, tasks in zip(bundles.trip, bundles.tasks, strict=True)]
    bundles = bundles.take(np.array(is_allowed, bool))
    return bundles.take(valuation.worth(bundles) > -np.inf)


def random_options(rng):
    least = float(rng.choice([0, 0.5, 1, 1.7]))
    options = {
        "opening": str(rng.choice(["optimal", "one_round", "base"])),
        "rounds": int(rng.choice([1, 2, 8])),
        "increase": [0.05, 0.6, "optimal"][rng.integers(3)],
        "min_pay_factor": least,
        "max_pay_factor": least + float(rng.choice([0, 0.4, 2, 20])),
    }
    return options | ({"fallback_factor": least + float(rng.choice([0, 1, 5]))} if rng.random() < 0.4 else {})


@pytest.mark.parametrize("model", ALL_MODELS)
def test_the_envelope_is_never_below_the_worth_at_any_pay(model, tmp_path):
    checked = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        spec = varied_spec(seed, tmp_path, bundling="optimized", **random_options(rng))
        rates = {"value_of_time": 12 * (seed % 2), "cost_per_distance": float(rng.choice([0.002, 0.1, 0.5, 3]))}
        job = job_of(spec | {"acceptance": ALL_MODELS[model] | rates}, plugins=[Plugin()])
        valuation = valuation_of(job)
        bundles = bundles_of(valuation, job.run)
        worth, offers = valuation.worth(bundles), [valuation.pay(bundles)]
        if pay_range := valuation.pay_range(bundles):
            offers += [*pay_range, rng.uniform(*pay_range)]
        assert valuation.worth_at(bundles, offers[0]) == pytest.approx(worth)
        for pay in offers:
            for price in (0.0, 0.4):
                envelope, worth_at = valuation.envelope(price), valuation.worth_at(bundles, pay)
                bound = np.max([piece(bundles) for piece in envelope.pieces], axis=0)
                bound = np.minimum(bound, envelope.cap(bundles)) if envelope.cap else bound
                assert (worth_at - price * pay <= bound + 1e-7).all(), seed
        checked += len(bundles)
    assert checked > 500


@pytest.mark.parametrize("model", ["normal", "threshold"])
@pytest.mark.parametrize("options", [{}, {"opening": "base"}, {"rounds": 4}, {"rounds": 4, "increase": "optimal"}])
@pytest.mark.parametrize(("fees", "error"), [({}, 0.02), ({"fallback_factor": 6}, 1e-9)])
def test_the_envelope_is_tight_where_pay_is_a_multiple_of_the_cost(model, options, fees, error):
    job = job_of(spec_of(scattered(8), acceptance=MODELS[model], rules={"max_tasks": 3}, **options | fees))
    valuation = valuation_of(job)
    bundles = bundles_of(valuation, job.run)
    bound = np.max([piece(bundles) for piece in valuation.envelope(0.0).pieces], axis=0)
    assert (
        bound - valuation.worth(bundles) <= error * (job.market.fees(bundles) + valuation.market.cost(bundles))
    ).all()


@pytest.mark.parametrize("seed", range(30))
def test_each_feasible_set_of_tasks_belongs_to_one_stand_in_at_its_least_cost(seed, tmp_path):
    job = job_of(varied_spec(seed, tmp_path, bundling="optimized"))
    valuation = valuation_of(job)
    bundles, expected = bundles_of(valuation, job.run), least_costs(job.market)
    assert len(bundles) == len(expected)
    assert dict(zip(map(tuple, bundles.tasks), valuation.market.cost(bundles), strict=True)) == pytest.approx(expected)

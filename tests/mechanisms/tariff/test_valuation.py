"""The envelope and the range of pay, against the worth of every feasible bundle."""

import numpy as np
import pytest

from crowdspec.mechanisms.tariff.valuation import Headcount, Profit
from crowdspec.plugin import list_bundles
from tests.brute_force import job_of
from tests.mechanisms.tariff.tariff_markets import tariff_spec, terms_of

ACCEPTANCE = {
    "threshold": {"kind": "threshold"},
    "normal": {"kind": "normal", "mean": 1.2, "sd": 0.4},
    "logit": {"kind": "logit", "classes": {"all": {"intercept": -1, "pay": 0.5, "detour_time": -0.2, "tasks": 0.1}}},
    "steep": {"kind": "logit", "classes": {"all": {"intercept": -4, "pay": 3, "detour_time": -0.5, "tasks": -2}}},
}


@pytest.mark.parametrize("acceptance", ACCEPTANCE)
@pytest.mark.parametrize("bonus", [False, True])
@pytest.mark.parametrize(
    ("cancellation", "minimum"),
    [
        (False, {}),
        (True, {}),
        (False, {"per_bundle": 6}),
        (False, {"per_bundle": 3, "per_hour": 20, "per_distance": 0.3}),
    ],
)
def test_the_envelope_is_never_below_the_worth(acceptance, bonus, cancellation, minimum, tmp_path):
    checked = 0
    for seed in range(15):
        spec = tariff_spec(seed, tmp_path, mechanism={"bonus": bonus, "cancellation": cancellation}, tasks=5, drivers=3)
        for task in spec["agents"]["tasks"] if cancellation else ():
            task |= {"pickup_deadline": 3, "cancel_probability": 0.6}
        job = job_of(spec | {"acceptance": ACCEPTANCE[acceptance]} | ({"pay": {"minimum": minimum}} if minimum else {}))
        terms, bundles = terms_of(job), list_bundles(job.market, job.run).bundles
        valuations = [Profit(terms)]
        if acceptance == "threshold":
            valuations += [Headcount(terms, per_task=0, per_driver=1), Headcount(terms, per_task=1, per_driver=0)]
        for valuation in valuations:
            worth = valuation.worth(bundles)
            offers = [(valuation.pay(bundles), worth)]
            if pays := valuation.pay_range(bundles):
                offers += [
                    (pay, valuation.worth_at(bundles, pay))
                    for pay in np.linspace(pays[0], np.minimum(pays[1], pays[0] + 30), 7)
                ]
            for price in (np.zeros(3), np.array([0.0, 0.3, 2.0])):
                envelope = valuation.envelope(price)
                bound = np.minimum(np.max([piece(bundles) for piece in envelope.pieces], 0), envelope.cap(bundles))
                for pay, worth_at_pay in offers:
                    assert (worth_at_pay <= worth + 1e-9).all()
                    assert (worth_at_pay - price[bundles.driver] * pay <= bound + 1e-9).all()
            checked += np.isfinite(worth).sum()
    assert checked > 100


@pytest.mark.parametrize("bonus", [False, True])
def test_under_threshold_the_envelope_is_the_worth_and_rules_out_refused_bundles(bonus, tmp_path):
    for seed in range(10):
        job = job_of(tariff_spec(seed, tmp_path, mechanism={"bonus": bonus, "pay_per_distance": 0}))
        valuation, bundles = Profit(terms_of(job)), list_bundles(job.market, job.run).bundles
        envelope, worth = valuation.envelope(0.0), valuation.worth(bundles)
        bound = np.minimum(envelope.pieces[0](bundles), envelope.cap(bundles))
        assert bound[worth > -np.inf] == pytest.approx(worth[worth > -np.inf])
        assert (bound[worth == -np.inf] < 0).all()


def test_the_envelope_sees_that_a_fixed_pay_will_be_refused():
    """A personal offer would save about 7 on this task. At the tariff's pay, its chance is 1 in 400."""
    driver, task = {"intercept": -8, "pay": 2}, {"id": "T", "pickup": [0, 0], "dropoff": [1, 0], "outsource_cost": 13}
    agents = {"tasks": [task], "drivers": [{"id": "D", "origin": [0, 0]}]}
    mechanism, acceptance = {"kind": "assign", "pay_per_task": 1}, {"kind": "logit", "classes": {"all": driver}}
    job = job_of({"agents": agents, "bundles": {"max_tasks": 1}, "acceptance": acceptance, "mechanism": mechanism})
    valuation, bundles = Profit(terms_of(job)), list_bundles(job.market, job.run).bundles
    bound = max(piece(bundles)[0] for piece in valuation.envelope(0.0).pieces)
    assert valuation.worth(bundles)[0] == pytest.approx(12 / (1 + np.exp(6)))
    assert valuation.worth(bundles)[0] <= bound < 0.5

import numpy as np
import pytest
from scipy import stats

import crowdspec
from crowdspec.acceptance.base import ReservationPay
from crowdspec.acceptance.logit import LogisticPay
from crowdspec.acceptance.normal import NormalPay
from crowdspec.acceptance.threshold import KnownPay
from crowdspec.routing.listing import list_bundles
from tests.brute_force import job_of
from tests.markets import line_market

RNG = np.random.default_rng(0)
COUNT = 40
DISTRIBUTIONS = {
    "threshold": KnownPay(RNG.uniform(0, 10, COUNT)),
    "normal": NormalPay(np.append(0, RNG.uniform(0, 10, COUNT - 1)), np.append(0, RNG.uniform(0.1, 5, COUNT - 1))),
    "logit": LogisticPay(RNG.uniform(-20, 4, COUNT), RNG.uniform(0.2, 3, COUNT)),
}
each_model = pytest.mark.parametrize("distribution", DISTRIBUTIONS.values(), ids=DISTRIBUTIONS)


@each_model
def test_drawn_reservation_pays_are_accepted_as_often_as_the_probability_says(distribution):
    draws = distribution.quantile(((np.arange(2000) + 0.5) / 2000)[:, None])
    assert draws.min() >= 0
    for pay in (0.0, 3.0, 8.0):
        assert (draws <= pay).mean(axis=0) == pytest.approx(distribution.probability(np.full(COUNT, pay)), abs=1e-3)


@each_model
@pytest.mark.parametrize("at_least", [0.0, 4.0])
@pytest.mark.parametrize("general", [False, True], ids=["closed form", "general search"])
def test_no_pay_on_a_fine_grid_beats_the_best_pay(distribution, at_least, general):
    worth = np.linspace(0.5, 15, COUNT)
    pay = ReservationPay.best_pay(distribution, worth, at_least) if general else distribution.best_pay(worth, at_least)
    grid = np.linspace(at_least, 16, 4001)[:, None]
    can_gain = worth > at_least
    best_on_grid = (distribution.probability(grid) * (worth - grid)).max(axis=0)
    assert (pay >= at_least).all()
    assert ((distribution.probability(pay) * (worth - pay) >= best_on_grid - 1e-8) | ~can_gain).all()


def test_the_best_logit_pay_survives_huge_and_hopeless_bundles():
    pay = LogisticPay(np.array([-10.0, -2000.0]), np.array([2.5, 2.5])).best_pay(np.array([1e9, 5.0]))
    assert pay == pytest.approx([(np.log(2.5e9) + 10) / 2.5, 5 - 1 / 2.5])


def distribution_for_both_tasks(acceptance, **driver):
    job = job_of(line_market(acceptance=acceptance), settings={f"agents.drivers[1].{k}": v for k, v in driver.items()})
    bundles = list_bundles(job.market, job.run).bundles
    return job.market.reservation_pay(bundles.take(bundles.tasks.sizes == 2))


DETOUR = 2 * np.sqrt(2) - 2


def test_normal_acceptance_scales_with_the_cost():
    cost = 12 * DETOUR / 60
    chance = distribution_for_both_tasks({"kind": "normal", "mean": 2, "sd": 0.5}).probability(np.array([0.3]))
    assert chance == pytest.approx(stats.norm(2 * cost, 0.5 * cost).cdf(0.3))


def test_logit_acceptance_adds_every_term_of_the_drivers_class():
    terms = {"intercept": 1, "pay": 2, "detour_time": -1, "detour_distance": -2, "tasks": -0.5, "load": -0.25}
    classes = {"other": {"pay": 1}, "mine": terms | {"attributes": {"age": -0.1}}}
    distribution = distribution_for_both_tasks({"kind": "logit", "classes": classes}, age=30, **{"class": "mine"})
    assert distribution.probability(np.array([3.0])) == pytest.approx(stats.logistic.cdf(1 + 6 - 3 * DETOUR - 1.5 - 3))


@pytest.mark.parametrize(
    ("driver", "words"),
    [
        ({}, "no class is given"),
        ({"class": "stduent"}, "Did you mean 'student'"),
        ({"class": "student"}, "no column 'age'"),
        ({"class": "student", "age": "old"}, "holds text"),
    ],
)
def test_logit_names_what_a_driver_lacks(driver, words):
    classes = {"student": {"pay": 1, "attributes": {"age": 1}}, "retired": {"pay": 1}}
    with pytest.raises(crowdspec.InputError, match=words):
        distribution_for_both_tasks({"kind": "logit", "classes": classes}, **driver)

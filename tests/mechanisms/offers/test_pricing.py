import numpy as np
import pytest
from scipy.special import wrightomega

from crowdspec.mechanisms.offers.completion import chords, omega
from crowdspec.mechanisms.offers.depot_market import pricer_for
from tests.brute_force import job_of
from tests.mechanisms.offers.markets import logit_values, varied


def test_omega_is_the_wright_function_at_any_size():
    points = np.concatenate([np.linspace(-50, 50, 1001), [-700, 1e3, 1e12]])
    assert [omega(x) for x in points] == pytest.approx(wrightomega(points), rel=1e-13, abs=0)


@pytest.mark.parametrize("most", [-30, -1, 3, 60, 1e6])
def test_the_chords_lie_above_omega(most):
    height, slope = chords(most)
    points = most - np.geomspace(1e-9, 100 + abs(most), 5000)
    assert ((height + slope * points[:, None]).max(axis=1) >= wrightomega(points) * (1 - 1e-10)).all()


@pytest.fixture(params=range(10))
def priced(request, tmp_path):
    """A market's pricer, random duals, and the reduced cost of every offer."""
    data = varied(request.param, tmp_path if request.param % 2 else None)
    job = job_of(data)
    market, values = job.market, logit_values(data, job.market)
    pricer = pricer_for(market, market.acceptance, np.ones((len(market.trips), len(market.tasks)), bool))
    duals = np.random.default_rng(request.param).uniform(0, max(values.values()) / 5, pricer.rows)
    reduced = {key: value - duals[pricer.tasks + key[0]] - duals[list(key[1])].sum() for key, value in values.items()}
    return pricer, duals, values, reduced, job.run


def test_raised_duals_are_exact_after_a_full_search_and_valid_after_a_short_one(priced):
    pricer, duals, _, reduced, run = priced
    most = [max([0, *(cost for key, cost in reduced.items() if key[0] == d)]) for d in range(pricer.drivers)]
    _, raised, exhaustive = pricer.best(duals, 3, 10**6, run)
    assert exhaustive
    assert (raised - duals)[pricer.tasks :] == pytest.approx(most, abs=1e-6)
    assert (pricer.best(duals, 3, 1, run)[1] >= raised - 1e-9).all()


def test_every_offer_within_the_gap_is_listed_unless_a_part_of_it_is_better(priced):
    pricer, duals, values, reduced, run = priced
    pool = pricer.within(duals, 2.0, 10**6, run)
    found = {
        (row - pricer.tasks, tuple(sorted(task for task in tasks if task >= 0))): value
        for (row, *tasks), value in zip(pool.members.tolist(), pool.value, strict=True)
    }
    assert len(found) == len(pool)
    assert all(reduced[key] > -2 - 1e-6 and value <= values[key] + 1e-6 for key, value in found.items())
    for (driver, tasks), value in values.items():
        parts = (values.get((driver, tasks[:i] + tasks[i + 1 :]), 0) for i in range(len(tasks)))
        if reduced[driver, tasks] > -2 + 1e-6 and value > max(parts) + 1e-6:
            assert found[driver, tasks] == pytest.approx(value, abs=1e-6)

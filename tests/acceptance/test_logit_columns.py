"""Logit acceptance on words, and on the tasks' own columns."""

import numpy as np
import pytest

import crowdspec
from crowdspec.routing.listing import list_bundles
from tests.brute_force import columns_from, job_of
from tests.markets import line_market
from tests.packing.test_pricing import LOGIT, MECHANISMS, SEEDS, answer, forced_pricing, market_of


def with_columns(seed, folder, mechanism):
    """Two classes, which like or dislike the tasks' columns enough to change the answer."""
    spec, random = market_of(seed, folder, mechanism, "logit"), np.random.default_rng(seed)
    for task in spec["agents"]["tasks"]:
        task |= {"floors": int(random.integers(0, 4)), "kind": str(random.choice(["food", "bulky"]))}
    drivers = spec["agents"].get("drivers", [])
    for at, driver in enumerate(drivers):
        driver |= {"class": "ab"[at % 2], "ride": str(random.choice(["bike", "van"]))}
    classes = {}
    for name in "ab" if drivers else "a":
        floors, food, bulky = random.uniform(-1, 1.5 * (seed % 2), 3).tolist()
        classes[name] = LOGIT | {"task_attributes": {"floors": floors, "kind": {"food": food, "bulky": bulky}}}
        classes[name] |= {"attributes": {"ride": {"bike": 0.0, "van": 0.7}}} if drivers else {}
    return spec | {"acceptance": spec["acceptance"] | {"classes": classes}}


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("seed", SEEDS)
def test_pricing_gives_what_listing_gives(tmp_path, seed, mechanism):
    spec = with_columns(seed, tmp_path, mechanism)
    with columns_from("listed"):
        listed = answer(job_of(spec))
    with forced_pricing():
        priced = answer(job_of(spec))
    if isinstance(listed, str):
        assert priced == listed
    else:
        assert (priced.status, priced.objective.value) == (
            listed.status,
            pytest.approx(listed.objective.value, abs=2e-6),
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_log_odds_and_their_bound_are_the_sum_of_the_terms(tmp_path, seed):
    spec = with_columns(seed, tmp_path, "offers")
    job = job_of(spec)
    market, bundles, expected = job.market, list_bundles(job.market, job.run).bundles, []
    for row in range(len(bundles)):
        driver = spec["agents"]["drivers"][bundles.driver[row]]
        terms = spec["acceptance"]["classes"][driver["class"]]
        utility = 0.5 + 0.7 * (driver["ride"] == "van") - 0.1 * bundles.detour_time[row]
        for task in (spec["agents"]["tasks"][at] for at in bundles.tasks[row]):
            own = terms["task_attributes"]
            utility += own["floors"] * task["floors"] + own["kind"][task["kind"]] - 0.3 - 0.1 * task["load"]
        expected.append(utility - 0.15 * bundles.detour_distance[row])
    assert expected
    assert market.reservation_pay(bundles).utility == pytest.approx(expected)
    assert market.reservation_pay(bundles.take(np.array([len(bundles) - 1]))).utility == pytest.approx(expected[-1:])
    assert market.acceptance.pay_bound(market).at(0.5)(bundles) * -0.6 == pytest.approx(expected)


def market_with(**terms):
    spec = line_market(
        mechanism={"kind": "offers"}, acceptance={"kind": "logit", "classes": {"all": {"pay": 1} | terms}}
    )
    spec["agents"]["drivers"][0] |= {"ride": "van", "grade": 2}
    for task, columns in zip(
        spec["agents"]["tasks"], [{"floors": 1, "kind": "food", "tip": 1}, {"floors": 3, "kind": "bulky"}], strict=True
    ):
        task |= columns
    return spec


@pytest.mark.parametrize(
    ("terms", "says"),
    [
        ({"attributes": {"ride": 1}}, "attributes.ride: the drivers' column 'ride' holds text"),
        ({"attributes": {"ride": {"vans": 1}}}, r"'van' has no coefficient \(driver d\).*Did you mean 'vans'"),
        ({"attributes": {"ride": {"van": "high"}}}, "attributes.ride.van: 'high' does not fit"),
        ({"task_attributes": {"floor": 1}}, "the tasks have no column 'floor'. Did you mean 'floors'"),
        ({"task_attributes": {"kind": {"food": 1}}}, r"'bulky' has no coefficient \(task b\)"),
        ({"task_attributes": {"tip": 1}}, "task b has no tip"),
    ],
)
def test_a_column_that_cannot_be_weighed_is_refused(terms, says):
    with pytest.raises(crowdspec.InputError, match=says):
        crowdspec.solve(market_with(**terms))


def test_an_attribute_that_only_the_tasks_have_is_theirs_and_numbers_may_be_words():
    stated = crowdspec.solve(market_with(intercept=-1, task_attributes={"floors": -0.5})).to_dict()
    found = crowdspec.solve(market_with(attributes={"floors": -0.5, "grade": {"2": -1, "top": 5}})).to_dict()
    assert found["objective"]["value"] == pytest.approx(stated["objective"]["value"])
    assert "move it to task_attributes" in str(found["warnings"])

"""What users have stored, and the names that their programs use, keep working."""

import importlib
import json
from pathlib import Path

import pytest
import xarray as xr

import crowdspec

HERE = Path(__file__).parent


def test_every_public_name_is_still_there():
    places = [name.rpartition(".") for name in (HERE / "public-names.txt").read_text().split()]
    assert [name for module, _, name in places if not hasattr(importlib.import_module(module), name)] == []


def test_a_version_1_result_opens_whole():
    assert crowdspec.read_result(HERE / "result-v1.json").to_dict() == json.loads((HERE / "result-v1.json").read_text())


def test_a_version_1_spec_gives_the_result_that_it_gave():
    stored, fresh = crowdspec.read_result(HERE / "result-v1.json"), crowdspec.solve(HERE / "spec-v1.json")
    assert {name: fresh.summary[name] for name in stored.summary} == pytest.approx(stored.summary)
    assert set(stored.to_dict()) <= set(fresh.to_dict())
    assert set(stored.assignments) <= set(fresh.assignments)


def test_a_version_1_sweep_opens_and_has_the_shape_of_a_new_one():
    fresh = crowdspec.sweep(HERE / "spec-v1.json", {"bundles.max_tasks": [1, 2]}, workers=1)
    with xr.open_dataset(HERE / "sweep-v1.nc") as stored:
        assert set(stored.variables) <= set(fresh.variables)
        xr.testing.assert_allclose(stored["platform_cost"], fresh["platform_cost"])


def test_a_version_1_dispatcher_state_goes_on_as_it_did():
    dispatcher = crowdspec.Dispatcher.restore(HERE / "dispatcher-v1.json")
    (offer,) = dispatcher.waiting
    assert (offer.driver, offer.tasks, offer.route[-1]["clock"]) == ("z", ("d",), "2026-03-13 18:08")
    assert dispatcher.accept(offer) == 3
    # c is cancelled, and y has refused b at 3.
    assert [(each.tasks, each.pay > 3) for each in dispatcher.offers("2026-03-13 18:10")] == [(("b",), True)]
    assert dispatcher.outcome().summary["platform_cost"] == 16


def test_a_version_1_day_opens_whole_and_is_played_the_same():
    stored = crowdspec.read_result(HERE / "day-result-v1.json")
    assert stored.to_dict() == json.loads((HERE / "day-result-v1.json").read_text())
    fresh = crowdspec.simulate(HERE / "day-spec-v1.json")
    assert {name: fresh.summary[name] for name in stored.summary} == pytest.approx(stored.summary)


def test_a_comparison_keeps_the_keys_of_version_1():
    stored = json.loads((HERE / "comparison-v1.json").read_text())
    fresh = crowdspec.compare(HERE / "day-spec-v1.json", days=2, workers=1, tune=True, strategic=True).to_dict()
    assert stored.keys() <= fresh.keys()
    assert stored["scenarios"][0].keys() <= fresh["scenarios"][0].keys()
    assert stored["scenarios"][0]["figures"].keys() <= fresh["scenarios"][0]["figures"].keys()

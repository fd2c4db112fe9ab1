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

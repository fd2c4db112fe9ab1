"""Scripts write 2.0 for 2."""

from typing import ClassVar, Literal

import jsonschema
import pytest
from pydantic import Field

import crowdspec
from crowdspec import plugin
from crowdspec.registry import Registry
from crowdspec.spec.schema import spec_schema
from tests.markets import line_market


class Lanes(plugin.TravelOracle):
    kind: Literal["lanes"] = "lanes"
    locations: ClassVar = "xy"
    widths: dict[str, list[int]] = Field(alias="lane-widths")
    gate: str | int
    level: Literal[1, 2]

    def build(self, request):
        raise NotImplementedError


class Plugin:
    @plugin.hookimpl
    def crowdspec_travel_oracles(self):
        return [Lanes]


def test_whole_floats_are_whole_numbers_in_a_spec_and_in_its_schema():
    travel = {"kind": "lanes", "lane-widths": {"a": [3.0, 4]}, "gate": 5.0, "level": 2.0}
    tasks = {"file": "tasks.xlsx", "rows": [1.0, 6.0], "sheet": 2.0}
    data = line_market(seed=7.0, bundles={"max_tasks": 2.0}, agents={"tasks": tasks}, travel=travel)
    spec = crowdspec.load(data, plugins=[Plugin()])
    document, file = spec.document, spec.document.agents.tasks
    found = [document.seed, document.bundles.max_tasks, file.rows, file.sheet, spec.travel.widths, spec.travel.gate]
    assert repr([*found, spec.travel.level]) == "[7, 2, [1, 6], 2, {'a': [3, 4]}, 5, 2]"
    jsonschema.validate(data, spec_schema(Registry([Plugin()])))


@pytest.mark.parametrize(
    ("value", "says"), [(2.5, "a whole number"), (True, "a whole number"), (1e999, "a whole number"), (-1.0, "range")]
)
def test_other_values_are_still_refused(value, says):
    with pytest.raises(crowdspec.InputError, match=says) as caught:
        crowdspec.load(line_market(seed=7.0, bundles={"max_tasks": value}))
    assert len(caught.value.problems) == 1

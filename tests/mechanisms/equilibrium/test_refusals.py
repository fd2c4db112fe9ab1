import pytest

import crowdspec
from crowdspec.base.errors import InputError
from crowdspec.solving import prepare
from tests.mechanisms.equilibrium.specs import changed, solved, two_sided


def refusal(spec, settings=None):
    with pytest.raises(InputError) as caught:
        prepare(crowdspec.load(spec, settings=settings or {}))
    return str(caught.value)


@pytest.mark.parametrize(
    ("section", "content", "words"),
    [
        ("bundles", {}, "bundles.max_tasks: is required"),
        ("bundles", {"max_tasks": 500}, "500 is over"),
        ("bundles", {"max_tasks": 2, "capacity": 3}, "bundles.capacity: equilibrium carries"),
        ("bundles", {"max_tasks": 2, "max_detour_time": 3}, "no bundle rule but max_tasks"),
        ("acceptance", {"value_of_time": 9}, "cannot use 'threshold'"),
        ("constraints", [{"measure": "pay", "at_most": 5}], "cannot honour constraints"),
    ],
)
def test_sections_that_cannot_be_honoured(section, content, words):
    assert words in refusal(two_sided() | {section: content})


@pytest.mark.parametrize(
    ("table", "fields", "words"),
    [
        ("drivers", {"max_drive_time": 5}, "no bundle rule but max_tasks"),
        ("drivers", {"trips": [{"origin": [1, 1]}]}, "one trip"),
        ("drivers", {"window": None}, "no window is given for 'west'"),
        ("tasks", {"latest": 60}, "cannot keep to clock times"),
        ("tasks", {"pickup": [1, 1], "dropoff": [5, 2], "service_time": 2}, "service time of 'B' differs"),
    ],
)
def test_rows_that_cannot_be_honoured(table, fields, words):
    assert words in refusal(changed(two_sided(), table, 1, **fields))


def test_agents_that_cannot_be_placed():
    spec = changed(two_sided(), "tasks", 0, pickup=None)
    spec["agents"]["depots"] = [{"id": name, "location": [0, 0]} for name in "xy"]
    assert "needs one pickup for 'A'" in refusal(spec)
    assert "List them in agents.windows" in refusal(
        changed(two_sided(), "tasks", 1, window_cost=None), {"agents.windows": []}
    )
    assert "mechanism.driver_bids" in refusal(
        two_sided(), {"agents.bids": [{"driver": "east", "tasks": ["A"], "amount": 1}]}
    )


@pytest.mark.parametrize(
    ("types", "settings", "words"),
    [
        (2_100, {}, "2,100 task types × 2 windows: 4,200, over"),
        (4_000, {"mechanism.price_search": "accelerated_gradient"}, "4,000² task types"),
        (200, {"mechanism.method": "exact"}, "10,025 drivers × 40,400 legs"),
    ],
)
def test_oversize_markets_are_refused_before_anything_is_built(types, settings, words):
    spec = two_sided(10_000)
    spec["agents"]["tasks"] = [
        {"id": str(task), "pickup": [task, 0], "dropoff": [0, 1], "outsource_cost": 5} for task in range(types)
    ]
    assert words in refusal(spec, settings)


@pytest.mark.parametrize(
    ("spec", "settings", "words"),
    [
        (changed(two_sided(), "tasks", 0, load=2), {}, "load: is ignored"),
        (changed(two_sided(), "tasks", 0, fare=2), {}, "does not set what a shipper pays"),
        (two_sided(), {"mechanism.method": "exact", "mechanism.reserve_margin": 1}, "reserve_margin: is ignored"),
        (two_sided(), {"acceptance.driver_nest_sensitivity": 0.1}, "0.1 is below driver_sensitivity"),
        (changed(two_sided(2), "drivers", 1, count=1), {}, "has 1.5 members"),
    ],
)
def test_warnings(spec, settings, words):
    [warning] = solved(spec, settings)["warnings"]
    assert words in warning


def test_the_decomposition_has_no_model_to_export():
    job = prepare(crowdspec.load(two_sided()))
    with pytest.raises(InputError, match='method = "exact"'):
        job.spec.mechanism.model(job.market, job.run)

"""Each slip gets a message with its place, whatever the mechanism."""

import math
import re

import pytest

import crowdspec
from tests.brute_force import job_of
from tests.markets import line_market

TASK, DRIVER = "agents.tasks[1]", "agents.drivers[1]"
CHOICE = {"kind": "choice", "shipper_sensitivity": 1, "driver_sensitivity": 1}
LOGIT = {"kind": "logit", "classes": {"all": {"pay": 1, "detour_time": -0.1}}}
MECHANISMS = {
    "vcg": {},
    "greedy": {},
    "assign": {"pay_per_task": 3},
    "grab": {"pay_per_task": 3},
    "offers": {},
    "posted_price": {},
    "equilibrium": {"method": "exact"},
}


def told(kind, settings):
    """Every error and warning."""
    spec = line_market(mechanism={"kind": kind, **MECHANISMS[kind]}, bundles={"max_tasks": 1}, acceptance=CHOICE)
    try:
        return "\n".join(map(str, job_of(spec, settings=settings).run.warnings))
    except crowdspec.InputError as error:
        return "\n".join(map(str, [*error.problems, *error.warnings]))


def on_a_matrix(folder, *legs):
    (folder / "legs.csv").write_text("\n".join(["from,to,value", "a,b,1", "b,a,1", *legs]))
    return {
        "travel": {"kind": "matrix", "times": str(folder / "legs.csv")},
        "agents.tasks": [{"id": "t", "pickup": "a", "dropoff": "c", "outsource_cost": 5}],
        "agents.drivers": [{"id": "d", "origin": "a", "destination": "b", "value_of_time": 1}],
    }


@pytest.mark.parametrize("kind", MECHANISMS)
def test_every_mechanism_tells_of_every_slip(kind, tmp_path):
    assert told(kind, {}) == ""
    for settings, words in (
        ({f"{TASK}.id": "b"}, r"tasks\[2\]\.id: the id 'b' is already used"),
        ({f"{TASK}.depots": ["north"]}, r"tasks\[1\]\.depots: there is no depot 'north'"),
        ({f"{TASK}.load": math.nan}, r"tasks\[1\]\.load: .*nan"),
        ({f"{DRIVER}.start": math.inf}, r"drivers\[1\]\.start: .*inf"),
        ({f"{TASK}.earliest": 9, f"{TASK}.latest": 5}, r"tasks\[1\]\.latest: 5 is before"),
        ({f"{DRIVER}.value_of_time": 0}, "acceptance: every driver's cost is 0"),
        ({f"{TASK}.cancel_probability": 0.5}, f"cancel_probability: is ignored by {kind}"),
        ({"agents.depots": [{"id": "s", "location": [0, 0]}]}, "depots: is ignored, since every task has a pickup"),
    ):
        assert re.search(words, told(kind, settings), re.IGNORECASE), words
    assert re.search(r"legs\.csv, line 4.*-2", told(kind, on_a_matrix(tmp_path, "a,c,-2")))
    assert "tasks[1].dropoff: 'c' is unreachable" in told(kind, on_a_matrix(tmp_path, "c,a,2"))


def test_a_column_that_another_scenario_reads_is_no_slip():
    cancelling = {f"{TASK}.cancel_probability": 0.5, f"{TASK}.pickup_deadline": 3}
    for reads in (True, False):
        spec = line_market(scenarios={"late": {"mechanism": {"kind": "assign", "cancellation": reads}}})
        assert any("is ignored" in str(each) for each in job_of(spec, settings=cancelling).run.warnings) != reads


@pytest.mark.parametrize("kind", MECHANISMS)
def test_nests_are_ignored_outside_the_two_sided_market(kind):
    assert ("is ignored" in told(kind, {"acceptance.driver_nest_sensitivity": 2})) == (kind != "equilibrium")


def test_a_tariff_that_prices_no_task_is_ignored():
    assert "[outsourcing] is ignored" in told("vcg", {"outsourcing.base": 3})
    assert told("vcg", {"outsourcing.base": 3, f"{TASK}.outsource_cost": None}) == ""


@pytest.mark.parametrize("kind", ["vcg", "greedy", "assign", "grab", "offers"])
def test_cost_rates_are_ignored_under_logit(kind):
    assert f"drivers.value_of_time: is ignored by {kind} under logit" in told(kind, {"acceptance": LOGIT})


def test_cost_rates_count_under_logit_where_something_reads_them():
    assert told("posted_price", {"acceptance": LOGIT}) == ""
    assert told("vcg", {"acceptance": LOGIT, "acceptance.classes.all.attributes.value_of_time": -1}) == ""


def test_greedy_uses_a_solver_only_for_routes():
    assert "solver.gap: is ignored by greedy" in told("greedy", {"solver.gap": 0.1})
    assert "solver.name: is ignored by greedy" in told("greedy", {"solver.name": "highs"})
    assert told("greedy", {"solver.name": "highs", "routing.kind": "milp"}) == ""

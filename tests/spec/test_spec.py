import json
import pickle

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crowdspec
from crowdspec.spec.overrides import parse_setting, with_settings
from tests.brute_force import job_of
from tests.markets import TOY, line_market


def refusal(spec, **options):
    with pytest.raises(crowdspec.InputError) as caught:
        job_of(spec, **options)
    return str(caught.value)


def test_toml_json_and_a_dict_give_the_same_result(write_spec, tmp_path):
    (tmp_path / "spec.json").write_text(json.dumps(TOY | {"name": None}))
    assert len({crowdspec.solve(spec).to_json() for spec in (TOY, write_spec(TOY), tmp_path / "spec.json")}) == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_spec_may_be_saved_in_any_common_way(write_spec, encoding, line_end):
    path = write_spec(TOY | {"name": "Café"})
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", line_end).encode(encoding))
    assert crowdspec.solve(path).name == "Café"


def test_a_pandas_table_stands_for_inline_rows():
    tasks = pd.DataFrame({"id": [1, 2], "outsource_cost": [9, 8], "fare": [None, 10]})
    assert crowdspec.solve(crowdspec.load(TOY, settings={"agents.tasks": tasks})).summary["revenue"] == 19


def test_every_problem_is_reported_at_once_with_its_place_value_and_remedy():
    spec = TOY | {"sead": 1, "bundles": {"max_task": 2, "capacity": -1}, "travel": {"kind": "haversine"}}
    assert set(refusal(spec | {"mechanism": {"kind": "vgc"}, "solver": {"gap": "small"}}).splitlines()) == {
        "spec: sead: unknown key 'sead'. Did you mean 'seed'?",
        "spec: bundles.max_task: unknown key 'max_task'. Did you mean 'max_tasks'?",
        "spec: bundles.capacity: -1 is out of range. Give a number of at least 0.",
        "spec: solver.gap: 'small' does not fit. Give a number.",
        "spec: travel.speed: is missing. Add it: Kilometres an hour.",
        "spec: mechanism.kind: unknown kind 'vgc'. Did you mean 'vcg'?",
    }


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        (
            "agents.tasks",
            {"file": "a.csv", "colums": {}},
            "agents.tasks.colums: unknown key 'colums'. Did you mean 'col",
        ),
        ("agents.tasks", 3, "agents.tasks: 3 does not fit. Give text in quotes or an array or a table."),
        ("agents.tasks", [3], "agents.tasks[1]: 3 does not fit. Give a table."),
        ("version", 2, "version: 2 is not a choice. Give 1."),
        ("bundles.max_tasks", True, "bundles.max_tasks: true does not fit. Give a whole number."),
        ("bundles.capacity", float("nan"), "bundles.capacity: nan does not fit."),
        ("constraints", [{"measure": "pey", "at_most": 1}], "constraints[1].measure: 'pey' is not a choice. Did you"),
        ("constraints", [{"measure": "pay"}], "constraints[1]: the constraint on pay limits nothing."),
        ("acceptance", {"kind": "logit", "classes": {"a": {"pay": 0}}}, "acceptance.classes.a.pay: 0 is out of range"),
        ("scenarios.x", {"bundles": {"max_task": 1}}, "scenarios.x.bundles.max_task: unknown key"),
        ("mechanism", None, "mechanism: is missing"),
    ],
)
def test_one_slip_gives_one_message(key, value, message):
    [line] = refusal(with_settings(TOY, {key: value})).splitlines()
    assert line.startswith(f"spec: {message}")


def test_a_scenario_replaces_a_section_with_a_kind_and_merges_any_other():
    scenarios = {"x": {"mechanism": {"kind": "greedy"}, "bundles": {"capacity": 4}}}
    spec = TOY | {"mechanism": {"kind": "vcg", "max_bids": 1}, "bundles": {"max_tasks": 2}, "scenarios": scenarios}
    loaded = crowdspec.load(spec, scenario="x")
    assert (loaded.mechanism.kind, loaded.mechanism.max_bids) == ("greedy", None)
    assert (loaded.document.bundles.max_tasks, loaded.document.bundles.capacity) == (2, 4)
    assert "Did you mean 'x'" in refusal(spec, scenario="xx")


def test_a_setting_changes_one_key_even_the_kind_and_leaves_the_data_alone():
    spec = TOY | {"mechanism": {"kind": "vcg", "max_bids": 1}}
    loaded = crowdspec.load(spec, settings={"mechanism.kind": "greedy", "agents.tasks[2].fare": 3})
    assert (loaded.mechanism.kind, loaded.mechanism.max_bids, loaded.data["agents"]["tasks"][1]["fare"]) == (
        "greedy",
        1,
        3,
    )
    assert "fare" not in loaded.draft.data["agents"]["tasks"][1]
    assert "(from --set)" in refusal(spec, settings={"bundles.max_task": 1})


@pytest.mark.parametrize(
    ("text", "value"),
    [("a=2", 2), ("a=true", True), ("a=vcg", "vcg"), ("a=[1, 2]", [1, 2]), ('a="7"', "7"), ("a=x=y", "x=y")],
)
def test_a_setting_takes_a_toml_value_or_a_bare_word(text, value):
    assert parse_setting(text) == ("a", value)


def test_a_setting_can_add_options_to_a_bare_file_name(write_spec):
    path = write_spec({"agents": {"tasks": "t.csv", "bids": []}, "mechanism": {"kind": "vcg"}}, t="id,fare\na,1\nb,2\n")
    assert crowdspec.solve(crowdspec.load(path, settings={"agents.tasks.rows": [2, 2]})).objective.value == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a = ", "not valid TOML"),
        ('{"a": 1, "a": 2}', "appears twice"),
        ("a = " + "[" * 5000 + "]" * 5000, "nests more than"),
        ("a = " + "[" * 30 + "]" * 30, "nests more than"),
        ("name = “x”", "straight quotes"),
    ],
    ids=["syntax", "repeat", "very deep", "deep", "curly"],
)
def test_a_malformed_file_is_named(tmp_path, text, words):
    (tmp_path / "spec.toml").write_text(text, encoding="utf-8")
    message = refusal(tmp_path / "spec.toml")
    assert "spec.toml" in message
    assert words in message


def test_a_spec_that_has_been_solved_pickles_with_its_files(write_spec, tmp_path):
    spec = crowdspec.load(
        write_spec({"agents": {"tasks": "t.csv", "bids": []}, "mechanism": {"kind": "vcg"}}, t="id,fare\na,5\n")
    )
    crowdspec.solve(spec)
    (tmp_path / "t.csv").unlink()
    assert crowdspec.solve(pickle.loads(pickle.dumps(spec))).objective.value == 5


words = st.sampled_from(
    ["a", "b", "d", "", "id", "file", "kind", "lat", "lon", "vcg", "logit", "matrix", "17:30", "1,5"]
)
scalars = st.one_of(
    words, st.text(max_size=4), st.integers(-2, 5), st.integers(), st.floats(), st.booleans(), st.times()
)
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3), max_leaves=5
)
task_keys = "id pickup dropoff pickup_x load outsource_cost fare ready latest service_time depots window_cost other"
driver_keys = "id origin destination start class window value_of_time max_tasks capacity max_detour_time trips"
other_keys = (
    "version name seed travel travel.kind travel.speed agents agents.tasks agents.drivers agents.depots agents.trips "
    "agents.bids agents.windows agents.source outsourcing outsourcing.base bundles.max_tasks acceptance "
    "acceptance.kind mechanism mechanism.max_bids constraints solver scenarios scenarios.a scenarios.a.agents routing"
)
keys = st.sampled_from(
    [
        *(f"agents.tasks[1].{key}" for key in task_keys.split()),
        *(f"agents.drivers[1].{key}" for key in driver_keys.split()),
        *other_keys.split(),
    ]
)


def solves_or_refuses(spec, **options):
    try:
        document = json.loads(crowdspec.solve(crowdspec.load(spec, **options)).to_json())
    except crowdspec.InputError as error:
        return all(problem.message for problem in error.problems)
    return document["objective"]["value"] >= 0


@settings(max_examples=600)
@given(st.dictionaries(keys, values, min_size=1, max_size=2))
def test_any_value_anywhere_gives_a_result_or_a_clear_error(changes):
    assert solves_or_refuses(line_market(mechanism={"kind": "greedy"}), settings=changes)


@settings(max_examples=200)
@given(st.integers(0, 400), st.integers(0, 10), st.binary(max_size=6))
def test_any_damage_to_a_spec_file_gives_a_result_or_a_clear_error(write_spec, position, length, noise):
    path = write_spec(TOY | {"mechanism": {"kind": "greedy"}})
    data = path.read_bytes()
    path.write_bytes(data[:position] + noise + data[position + length :])
    assert solves_or_refuses(path)

import json

import jsonschema
import pytest

from crowdspec.cli.dispatch import COMMANDS
from crowdspec.spec.spec import Draft
from tests.conftest import ROOT
from tests.markets import TOY

EXAMPLES = sorted(path for path in (ROOT / "specs").rglob("*") if path.suffix in (".toml", ".json"))


def test_solve_prints_one_json_document_and_brief_leaves_out_the_rows(cli, write_spec):
    full, brief = (json.loads(cli("solve", write_spec(TOY), "--json", *more).out) for more in ([], ["--brief"]))
    assert full["objective"] == {"name": "total_cost", "value": 8, "bound": 8, "gap": 0}
    assert full.keys() - brief.keys() == {"assignments", "unassigned"}


def test_the_summary_shows_savings_guarantees_and_assignments(cli, write_spec):
    out = cli("solve", write_spec(TOY), "--set", "mechanism.kind=greedy").out
    for words in (
        "would cost 17.00, so it saves 5.00",
        "Not guaranteed: truthful",
        "4.00",
        "it lost",
    ):
        assert words in out


def test_out_writes_the_result_and_its_tables(cli, write_spec, tmp_path):
    ran = cli("solve", write_spec(TOY), "--json", "--out", tmp_path / "out")
    assert json.loads((tmp_path / "out/result.json").read_text()) == json.loads(ran.out)
    assert {"assignments.csv", "unassigned.csv", "summary.csv"} < {path.name for path in (tmp_path / "out").iterdir()}


def test_out_never_overwrites_an_input(cli, write_spec, tmp_path):
    spec = write_spec(
        {"agents": {"tasks": "unassigned.csv", "bids": []}, "mechanism": {"kind": "vcg"}}, unassigned="id,fare\na,1\n"
    )
    ran = cli("solve", spec, "--out", tmp_path)
    assert (ran.code, (tmp_path / "unassigned.csv").read_text()) == (2, "id,fare\na,1\n")
    assert not (tmp_path / "result.json").exists()


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["--set", "bundles.max_task=1"], 2, "max_tasks"),
        (["--set", "bundles"], 2, "KEY=VALUE"),
        (["--scenario", "none"], 2, "no scenario"),
        (["--set", 'constraints=[{measure="tasks",at_least=3}]'], 3, "constraints[1]"),
    ],
)
def test_a_failure_has_its_exit_code_and_under_json_a_document(cli, write_spec, arguments, code, words):
    ran = cli("solve", write_spec(TOY), *arguments)
    assert (ran.code, ran.out) == (code, "")
    assert words in ran.err
    document = json.loads(cli("solve", write_spec(TOY), "--json", *arguments).out)
    assert document["exit_code"] == code
    assert words in str(document["errors"])


def test_a_misspelt_command_gets_a_hint(cli):
    assert "Did you mean 'solve'" in cli("sovle").err


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    ran = cli(command, "--help")
    assert (ran.code, ran.out.startswith(f"usage: crowdspec {command}")) == (0, True)


def test_validate_reads_the_tables_of_every_scenario(cli, write_spec):
    assert "valid (vcg; tasks: 2; drivers: 2)" in cli("validate", write_spec(TOY)).out
    ran = cli("validate", write_spec(TOY | {"scenarios": {"x": {"agents": {"tasks": "gone.csv"}}}}), "--json")
    assert (ran.code, json.loads(ran.out)["valid"]) == (2, False)
    assert "gone.csv" in ran.err


def test_plugins_lists_the_built_ins_with_their_options(cli):
    listing = json.loads(cli("plugins", "--json").out)
    assert listing["faults"] == []
    assert next(row for row in listing["components"] if row["kind"] == "vcg")["options"] == ["max_bids", "tolerance"]
    assert "haversine" in cli("plugins").out


def test_the_schema_accepts_every_example_and_rejects_a_slip(cli):
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").out))
    for path in EXAMPLES:
        validator.validate(Draft.read(path).data)
    assert not validator.is_valid(TOY | {"mechanism": {"kind": "vcg", "max_bid": 1}})


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_solves_under_each_of_its_scenarios(cli, path):
    draft = Draft.read(path)
    for choice in [[]] * ("mechanism" in draft.data) + [["--scenario", name] for name in draft.scenarios]:
        ran = cli("solve", path, "--json", *choice)
        assert ran.code == 0, ran.err
        assert json.loads(ran.out)["summary"]["tasks_by_crowd"] > 0


def test_another_scenarios_table_is_not_written_over(cli, write_spec, tmp_path):
    spec = write_spec(TOY | {"scenarios": {"other": {"agents": {"tasks": "other.csv"}}}}, other="id\n")
    ran = cli("solve", spec, "--report", tmp_path / "other.csv")
    assert (ran.code, "is an input" in ran.err, (tmp_path / "other.csv").read_text()) == (2, True, "id\n")


def test_a_folder_in_place_of_a_spec(cli, tmp_path):
    assert "is a folder. Name the spec in it" in cli("solve", tmp_path).err

import csv
import pickle

import pytest

import crowdspec
from crowdspec.base.writing import whole_file, write_files
from tests.markets import TOY, bid_market, line_market


def test_the_summary_adds_up():
    assert crowdspec.solve(TOY).summary == {
        "crowd_pay": 15,
        "outsourcing_cost": 0,
        "platform_cost": 15,
        "revenue": 17,
        "profit": 2,
        "savings": 2,
        "tasks_by_crowd": 2,
        "drivers_used": 2,
    }


def test_a_route_shows_each_stop_with_its_place_and_time():
    spec = crowdspec.load(line_market(), settings={"agents.tasks[1].dropoff": [2, 0], "agents.tasks[2].ready": 5})
    assert crowdspec.solve(spec).stops[["stop", "x", "time"]].values.tolist() == [
        ["origin", 0, 0],
        ["pickup", 1, 1],
        ["dropoff", 2, 2],
        ["pickup", 3, 5],
        ["dropoff", 4, 6],
        ["destination", 9, 11],
    ]


def test_the_dataset_places_every_task():
    dataset = crowdspec.solve(TOY | {"mechanism": {"kind": "greedy"}}).to_xarray()
    assert dataset.assigned_to.to_series().to_dict() == {"1": 0, "2": -1}
    assert (dataset.pay.values.tolist(), dataset.driver.values.tolist(), float(dataset.profit)) == ([4], ["1"], 5)


def test_a_saved_or_pickled_result_opens_whole(tmp_path):
    outcome = crowdspec.solve(line_market())
    outcome.save(tmp_path / "out")
    for copy in (crowdspec.read_result(tmp_path / "out"), pickle.loads(pickle.dumps(outcome))):
        assert (copy.to_dict(), str(copy)) == (outcome.to_dict(), str(outcome))


@pytest.mark.parametrize("text", ["", "[]", '{"version": 1}'])
def test_a_file_that_is_no_result_is_refused(tmp_path, text):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(crowdspec.InputError, match="not a crowdspec result"):
        crowdspec.read_result(tmp_path)


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@SUM(A1)"])
def test_text_in_csv_cannot_become_a_formula(tmp_path, name):
    crowdspec.solve(bid_market({"a": 5}, [(name, "a", 1)])).save(tmp_path)
    with (tmp_path / "assignments.csv").open() as stream:
        assert next(csv.DictReader(stream))["driver"] == f"'{name}"


def test_users_text_is_neither_markup_nor_a_terminal_command():
    text = str(crowdspec.solve(bid_market({"a": 5}, [("[/bold]\x1b[2J", "a", 1)], name="[red]x")))
    assert "[/bold]" in text
    assert "[red]x" in text
    assert "\x1b" not in text


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def fail_halfway():
        with whole_file(tmp_path / "a.txt") as partial:
            partial.write_text("ha")
            raise KeyboardInterrupt

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail_halfway()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.txt", "old")]


def test_no_file_of_a_set_is_written_if_one_is_an_input_under_another_name(tmp_path):
    (tmp_path / "input.csv").write_text("mine")
    (tmp_path / "link.csv").symlink_to(tmp_path / "input.csv")
    with pytest.raises(crowdspec.InputError, match="is an input"):
        write_files({tmp_path / "new.csv": "x", tmp_path / "link.csv": "x"}, [tmp_path / "input.csv"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["input.csv", "link.csv"]

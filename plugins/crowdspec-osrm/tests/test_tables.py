"""Good replies, and the options."""

import json
import subprocess
import sys

import numpy as np
import pytest

import crowdspec


def scattered(count):
    return np.round([50, 8] + np.random.default_rng(count).random((count, 2)) / 10, 6)


@pytest.mark.parametrize(("count", "side", "requests"), [(2, 100, 1), (3, 2, 3), (23, 5, 25), (101, 100, 4)])
def test_a_table_in_blocks_equals_the_whole(mock, survey, count, side, requests):
    points, mock.most_cells = scattered(count), side**2
    minutes, kilometres, warnings = survey(mock.url, points, max_table_size=side)
    seconds, metres = mock.roads(points, points)
    assert minutes == pytest.approx(seconds / 60)
    assert kilometres == pytest.approx(metres / 1000)
    assert (len(mock.paths), warnings) == (requests, [])


def test_requests_shrink_to_what_the_server_takes(mock, survey):
    points, mock.most_cells = scattered(30), 50
    assert survey(mock.url, points)[0] == pytest.approx(mock.roads(points, points)[0] / 60)


def test_the_request_keeps_the_prefix_and_puts_longitude_first(mock, survey):
    survey(f"{mock.url}/maps/", [(50, -8.5), (0.00001, 8)], profile="bike")
    assert mock.paths[0].startswith("/maps/table/v1/bike/-8.500000,50.000000;8.000000,0.000010?")


@pytest.mark.parametrize("count", [0, 1])
def test_nothing_is_asked_where_there_is_nowhere_to_go(mock, survey, count):
    assert survey(mock.url, scattered(count))[0].tolist() == [[0.0]] * count
    assert not mock.paths


def test_too_many_places_are_refused_before_any_request(mock, survey):
    with pytest.raises(crowdspec.InputError, match="10,001 places"):
        survey(mock.url, scattered(10_001))
    assert not mock.paths


def test_a_market_is_solved_on_road_times(mock, spec_for):
    [assignment] = crowdspec.solve(spec_for(mock.url)).to_dict()["assignments"]
    # 400 m out of the way take 40 s, and the 0.002 degrees further north 2 s more.
    assert assignment["detour_distance"] == pytest.approx(0.4)
    assert assignment["detour_time"] == pytest.approx(42 / 60)


def test_there_is_no_default_address(spec_for):
    with pytest.raises(crowdspec.InputError, match=r"travel\.url: is missing"):
        crowdspec.load(spec_for("") | {"travel": {"kind": "osrm"}})


@pytest.mark.parametrize(
    "url",
    [
        *("", "127.0.0.1:5000", "ftp://127.0.0.1", "http://", "http://a..b", "http://[::1", "http://127.0.0.1:99999"),
        *("http://127.0.0.1/a b", "http://127.0.0.1/\n", "http://127.0.0.1/#top", "http://127.0.0.1/é"),
        *("http://ada:secret@127.0.0.1", "http://127.0.0.1/?key=secret"),
    ],
)
def test_a_malformed_address_is_refused_on_loading(spec_for, url):
    with pytest.raises(crowdspec.InputError, match=r"travel\.url") as refusal:
        crowdspec.load(spec_for(url))
    assert "secret" not in str(refusal.value)


def test_a_profile_cannot_change_the_path(mock, spec_for):
    with pytest.raises(crowdspec.InputError, match=r"travel\.profile"):
        crowdspec.load(spec_for(mock.url, profile="../route"))


def test_the_commands_know_the_options(mock, spec_for, tmp_path):
    def command(*arguments):
        return subprocess.run([sys.executable, "-m", "crowdspec", *arguments], capture_output=True, text=True)

    [listed] = [row for row in json.loads(command("plugins", "--json").stdout)["components"] if row["kind"] == "osrm"]
    assert listed["package"] == "crowdspec-osrm"
    assert "max_snap_metres" in listed["options"]
    assert json.loads(command("schema").stdout)["$defs"]["Osrm"]["required"] == ["kind", "url"]
    (tmp_path / "spec.json").write_text(json.dumps(spec_for(mock.url, timeuot=5)))
    validated = command("validate", tmp_path / "spec.json")
    assert validated.returncode == 2
    assert "Did you mean 'timeout'?" in " ".join(validated.stderr.split())


def test_requests_shrink_when_the_server_hangs_up_on_a_long_one(mock, survey):
    whole, respond = survey(mock.url, scattered(12), cache_hours=0), mock.respond
    mock.respond = lambda handler: respond(handler) if handler.path.count(";") < 20 else None
    np.testing.assert_array_equal(survey(mock.url, scattered(12), cache_hours=0)[:2], whole[:2])

"""Each way in which a server can go wrong."""

import contextlib
import json
import math
import signal
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest

import crowdspec
from crowdspec import InputError

POINTS = [(50.0, 8.0), (50.01, 8.0), (50.02, 8.03)]


def set_cell(table, row, column, value):
    return lambda reply: reply[table][row].__setitem__(column, value)


@pytest.mark.parametrize("table", ["durations", "distances"])
def test_a_null_is_unreachable_in_both_measures_and_one_way_only(mock, survey, table):
    mock.edit = set_cell(table, 0, 2, None)
    minutes, kilometres, [warning] = survey(mock.url, POINTS)
    assert np.argwhere(np.isinf(minutes)).tolist() == np.argwhere(np.isinf(kilometres)).tolist() == [[0, 2]]
    assert "no route from latitude 50, longitude 8 to latitude 50.02, longitude 8.03" in warning


def test_an_unreachable_parcel_goes_to_the_courier(mock, spec_for):
    def cut_off_the_pickup(reply):
        for row in reply["durations"]:
            row[1] = None

    mock.edit = cut_off_the_pickup
    assert crowdspec.solve(spec_for(mock.url)).unassigned["task"].tolist() == ["parcel"]


@pytest.mark.parametrize("side", ["sources", "destinations"])
def test_a_place_far_from_any_road_is_named(mock, survey, side):
    mock.edit = lambda reply: reply[side][1].update(distance=1234.0)
    with pytest.raises(InputError, match=r"^row 1: latitude 50\.01, longitude 8 is 1,234 m from .* not swapped"):
        survey(mock.url, POINTS)
    assert survey(mock.url, POINTS, max_snap_metres=1234)[2] == []


def test_a_market_off_the_map_is_refused_briefly_and_early(mock, survey):
    mock.edit = lambda reply: [waypoint.update(distance=4e6) for waypoint in reply["sources"]]
    with pytest.raises(InputError, match="at least 5 more places") as refusal:
        survey(mock.url, [(8, 50 + step / 100) for step in range(50)], max_table_size=10)
    assert (len(refusal.value.problems), len(mock.paths)) == (6, 1)


@pytest.mark.parametrize(("table", "measure"), [("durations", 0), ("distances", 1)])
def test_a_negative_cell_is_refused_unless_it_is_rounding(mock, survey, table, measure):
    mock.edit = set_cell(table, 1, 2, -40.0)
    with pytest.raises(InputError, match=r"gave -40 [sm] from latitude 50\.01"):
        survey(mock.url, POINTS)
    mock.edit = set_cell(table, 1, 2, -0.1)
    assert survey(mock.url, POINTS)[measure][1, 2] == 0


@pytest.mark.parametrize(
    "edit",
    [
        lambda reply: reply.pop("distances"),
        lambda reply: reply.pop("sources"),
        lambda reply: reply["durations"].pop(),
        lambda reply: reply["durations"][1].pop(),
        lambda reply: reply["destinations"][0].pop("distance"),
        lambda reply: reply["destinations"][0].update(distance=None),
        *(set_cell("durations", 0, 1, value) for value in ("12", True, [1.0], math.nan, math.inf, 10**400)),
    ],
)
def test_a_malformed_table_is_refused(mock, survey, edit):
    mock.edit = edit
    with pytest.raises(InputError, match="missing or malformed"):
        survey(mock.url, POINTS)


@pytest.mark.parametrize(
    ("status", "body", "told"),
    [
        (
            400,
            {"code": "InvalidQuery", "message": "Query string malformed"},
            "'InvalidQuery': 'Query string malformed'",
        ),
        (200, {"code": "NoTable"}, "'NoTable'"),
        (400, {"code": "NoSegment", "message": "No matching segment for coordinate 2"}, "^row 2: .* no road near"),
        (400, {"code": "NoSegment", "message": "No matching segment for coordinate 7"}, "'NoSegment'"),
        (400, {"code": "TooBig"}, "smallest table too big"),
        (414, b"", "smallest request too long"),
        (502, b"<h1>Bad Gateway</h1>", "HTTP 502, beginning '<h1>Bad Gateway"),
        (200, b'{"code": "Ok", "durations": [[0, 1', "did not answer as OSRM does"),
        (200, b"\xff\xfe\xfd", "did not answer as OSRM does"),
        (200, [], "did not answer as OSRM does"),
        pytest.param(200, b"[" * 10**5, "did not answer as OSRM does", id="nested"),
        pytest.param(200, b" " * 2**21, "far more than", id="huge"),
    ],
)
def test_an_error_reply_is_told_and_not_kept(mock, survey, cache_home, status, body, told):
    mock.respond = lambda handler: handler.send(status, body)
    with pytest.raises(InputError, match=told):
        survey(mock.url, POINTS)
    assert not cache_home.exists()


def test_a_closed_port_is_told(survey):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"travel\.url: the server at .* that the server is running"):
            survey(f"http://127.0.0.1:{reserved.getsockname()[1]}", POINTS)


def test_a_server_that_hangs_up_is_told(mock, survey):
    mock.respond = lambda handler: None
    with pytest.raises(InputError, match="gave no reply"):
        survey(mock.url, POINTS)


def test_https_does_not_fall_back_to_plain_text(mock, survey):
    with pytest.raises(InputError, match=r"travel\.url"):
        survey(mock.url.replace("http", "https"), POINTS, timeout=1)
    assert not mock.paths


def test_a_silent_server_times_out(mock, survey):
    mock.respond = lambda handler: mock.closing.wait()
    with pytest.raises(InputError, match=r"within 0\.2 s"):
        survey(mock.url, POINTS, timeout=0.2)


def test_a_reply_that_trickles_in_times_out_and_is_hung_up_on(mock, survey):
    hung_up = threading.Event()

    def trickle(handler):
        with contextlib.suppress(OSError):
            handler.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
            while not mock.closing.wait(0.02):
                handler.wfile.write(b" ")
        hung_up.set()

    mock.respond = trickle
    with pytest.raises(InputError, match=r"within 1 s"):
        survey(mock.url, POINTS, timeout=1)
    assert hung_up.wait(30)


def test_a_redirect_is_not_followed(mock, bystander, survey):
    mock.respond = lambda handler: handler.send(302, b"", Location=bystander.url + handler.path)
    with pytest.raises(InputError, match="redirect"):
        survey(mock.url, POINTS)
    assert not bystander.paths


def test_proxy_settings_are_not_read(mock, bystander, survey, monkeypatch):
    for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
        monkeypatch.setenv(name, bystander.url)
    monkeypatch.setenv("no_proxy", "")
    survey(mock.url, POINTS)
    assert (len(mock.paths), bystander.paths) == (1, [])


def test_ctrl_c_reaches_a_waiting_request(mock, spec_for):
    asked = threading.Event()
    mock.respond = lambda handler: (asked.set(), mock.closing.wait())
    # Through the Python API, since the command has a way of its own to end on Ctrl-C.
    script = (
        "import json, signal, sys, crowdspec; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "crowdspec.solve(json.loads(sys.argv[1]))"
    )
    arguments = [sys.executable, "-c", script, json.dumps(spec_for(mock.url, timeout=3600))]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert asked.wait(120)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()

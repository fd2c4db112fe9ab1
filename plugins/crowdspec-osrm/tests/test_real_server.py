"""A real osrm-routed on loopback, over a map written here.

D ← C        A to B and B to C run both ways; C to D and D to A are one way.
↓   |        E to F is a road that touches no other.
A — B     E — F
"""

import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import crowdspec

NODES = {
    "A": (0.0, 10.0),
    "B": (0.0, 10.02),
    "C": (0.01, 10.02),
    "D": (0.01, 10.0),
    "E": (0.0, 10.05),
    "F": (0.0, 10.06),
}
WAYS = {"AB": "no", "BC": "no", "CD": "yes", "DA": "yes", "EF": "no"}
# On the equator, a hundredth of a degree.
BLOCK_KM = 1.11
# 60 km an hour everywhere, so that minutes equal kilometres.
PROFILE = """
api_version = 4
return {
  setup = function() return {properties = {weight_name = "duration"}} end,
  process_node = function() end,
  process_turn = function() end,
  process_way = function(profile, way, result)
    result.forward_mode, result.forward_speed = mode.driving, 60
    if way:get_value_by_key("oneway") == "yes" then
      result.backward_mode = mode.inaccessible
    else
      result.backward_mode, result.backward_speed = mode.driving, 60
    end
  end,
}
"""


def osm():
    number = {name: index for index, name in enumerate(NODES, 1)}
    nodes = [f'<node id="{number[name]}" lat="{lat}" lon="{lon}"/>' for name, (lat, lon) in NODES.items()]
    ways = [
        f'<way id="{index}"><nd ref="{number[way[0]]}"/><nd ref="{number[way[1]]}"/>'
        f'<tag k="highway" v="primary"/><tag k="oneway" v="{oneway}"/></way>'
        for index, (way, oneway) in enumerate(WAYS.items(), 1)
    ]
    return "\n".join(['<osm version="0.6">', *nodes, *ways, "</osm>"])


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    named = os.environ.get("CROWDSPEC_OSRM_BIN")
    routed = shutil.which("osrm-routed", path=named)
    if routed is None:
        assert not named, f"CROWDSPEC_OSRM_BIN is {named}, which holds no osrm-routed"
        pytest.skip("osrm-routed is not on PATH; install it, or set CROWDSPEC_OSRM_BIN to its folder")
    programs, folder = Path(routed).absolute().parent, tmp_path_factory.mktemp("osrm")
    (folder / "map.osm").write_text(osm())
    (folder / "profile.lua").write_text(PROFILE)
    extract = ["map.osm", "--profile", "profile.lua", "--small-component-size", "1"]
    for program, arguments in (("osrm-extract", extract), ("osrm-contract", ["map.osrm"])):
        subprocess.run([programs / program, *arguments, "--threads", "1"], cwd=folder, check=True, timeout=120)
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    options = ["--ip", "127.0.0.1", "--port", str(port), "--threads", "1", "--max-table-size", "5"]
    log = folder / "log"
    with (
        log.open("w") as stream,
        subprocess.Popen([programs / "osrm-routed", "map.osrm", *options], cwd=folder, stdout=stream) as process,
    ):
        try:
            deadline = time.monotonic() + 60
            while "waiting for requests" not in log.read_text():
                assert process.poll() is None, log.read_text()
                assert time.monotonic() < deadline, log.read_text()
                time.sleep(0.05)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


def test_times_and_distances_follow_the_one_way_streets(server, survey):
    minutes, kilometres, warnings = survey(server, [NODES[name] for name in "ABCD"])
    blocks = np.array([[0, 2, 3, 5], [2, 0, 1, 3], [3, 1, 0, 2], [1, 3, 4, 0]])
    assert kilometres == pytest.approx(BLOCK_KM * blocks, rel=0.005)
    assert minutes == pytest.approx(BLOCK_KM * blocks, rel=0.005)
    assert warnings == []


@pytest.mark.parametrize("side", [2, 5, 100])
def test_a_table_too_big_for_the_server_is_split(server, survey, side):
    along = np.linspace(0.1, 1.9, 13)
    minutes, kilometres, _ = survey(server, [(0, 10 + at / 100) for at in along], max_table_size=side)
    expected = BLOCK_KM * np.abs(along[:, None] - along)
    assert kilometres == pytest.approx(expected, rel=0.005)
    assert minutes == pytest.approx(expected, abs=0.01)


def test_a_road_that_touches_no_other_is_unreachable(server, survey):
    minutes, _, [warning] = survey(server, [NODES[name] for name in "ABEF"])
    assert np.isinf(minutes).tolist() == [[False, False, True, True]] * 2 + [[True, True, False, False]] * 2
    assert "pairs like it: 8" in warning


def test_swapped_coordinates_are_caught(server, spec_for):
    with pytest.raises(crowdspec.InputError, match="not swapped"):
        crowdspec.solve(spec_for(server, [NODES[name][::-1] for name in "ABCD"]))


def test_the_servers_own_error_is_passed_on(server, survey):
    with pytest.raises(crowdspec.InputError, match=r"HTTP 400, 'Invalid"):
        survey(f"{server}/nowhere", [NODES[name] for name in "AB"])


def test_a_market_is_solved(server, spec_for):
    # From A to B is 2 blocks. By way of C and D it is 3 + 2 + 3.
    [assignment] = crowdspec.solve(spec_for(server, [NODES[name] for name in "ACDB"])).to_dict()["assignments"]
    assert assignment["detour_distance"] == pytest.approx(6 * BLOCK_KM, rel=0.005)
    assert assignment["bid"] == pytest.approx(6 * BLOCK_KM, rel=0.005)

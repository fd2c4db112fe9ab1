import json
import os
import subprocess
import sys
import warnings

import pytest

import crowdspec
from crowdspec.cli import main
from tests.experiments.toys import store
from tests.markets import TOY

AWKWARD = "<script>alert(1)</script> $\\frac{a$ & {{ 7*7 }} 配送 مرحبا"
SHORT = "<b>$x^$ 配送"
GREEDY = {"kind": "greedy"}


def awkward_market():
    spec = store("normal", {"kind": "offers"}, name=AWKWARD)
    spec["agents"]["tasks"][0]["id"] = spec["agents"]["drivers"][0]["id"] = AWKWARD
    scenarios = {SHORT: GREEDY, AWKWARD: {"kind": "offers"}, "refused": {"kind": "equilibrium"}}
    return spec | {"scenarios": {name: {"mechanism": mechanism} for name, mechanism in scenarios.items()}}


def two_sided():
    spec = store("choice", {"kind": "equilibrium", "method": "exact"})
    spec["agents"]["windows"] = ["early", SHORT]
    for number, driver in enumerate(spec["agents"]["drivers"]):
        driver |= {"window": spec["agents"]["windows"][number % 2], "count": 300}
    for task in spec["agents"]["tasks"]:
        task["count"] = 600
    return spec


def across_the_date_line():
    west, east = {"lat": -16.8, "lon": 179.99}, {"lat": -16.81, "lon": -179.99}
    tasks = [{"id": "t", "pickup": west, "dropoff": east, "outsource_cost": 9}]
    agents = {"tasks": tasks, "drivers": [{"id": "d", "origin": west, "value_of_time": 5}]}
    return {"travel": {"kind": "haversine", "speed": 30}, "agents": agents, "mechanism": GREEDY}


def nothing_carried():
    return store("threshold", GREEDY, bundles={"max_drive_time": 0})


EXPERIMENT = ("--workers", "1", "--days", "3")
CASES = {
    "offers": (awkward_market(), ["solve"], {"Routes", "Pay against acceptance", "Assignments"}),
    "bids": (TOY, ["solve"], {"Pay against bid", "Guarantees"}),
    "posted": (store("normal", {"kind": "posted_price"}, drivers=0), ["solve"], {"Routes", "Pay against acceptance"}),
    "two-sided": (two_sided(), ["solve"], {"Routes", "Prices by window"}),
    "date line": (across_the_date_line(), ["solve"], {"Routes"}),
    "nothing": (nothing_carried(), ["solve"], {"Left to the courier"}),
    "compare": (awkward_market(), ["compare", *EXPERIMENT], {"Side by side", "Platform cost", "Did not run"}),
    "compare bids": (TOY, ["compare", *EXPERIMENT], {"Side by side"}),
    "sweep": (
        store("normal", GREEDY),
        ["sweep", *EXPERIMENT, "--over", f"name={SHORT},b", "--over", "acceptance.sd=0.5,0,0.1", "--seeds", "2"],
        {"Platform cost", "Drivers' surplus", "Did not run"},
    ),
    "sweep seeds": (store("normal", GREEDY), ["sweep", "--workers", "1", "--seeds", "3"], {"Savings"}),
}


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    paths = {}
    for name, (spec, (command, *options), _) in CASES.items():
        folder = tmp_path_factory.mktemp("report")
        (folder / "spec.json").write_text(json.dumps(spec))
        paths[name] = folder / "report.html"
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            words = [command, folder / "spec.json", *options, "--report", paths[name], "--out", folder / "out"]
            assert main([str(word) for word in words]) == 0, name
    return paths


@pytest.fixture(scope="module")
def pages(reports, browse):
    return browse(reports)


@pytest.mark.parametrize("name", CASES)
def test_a_report_shows_its_sections_offline_and_fits_the_screen(pages, name):
    for width in (380, 1200):
        page = pages[name, width]
        assert CASES[name][2] <= set(page["headings"])
        assert min(page["charts"]) > 280
        assert (page["overflows"], page["clipped"]) == (False, [])
        assert all(link.startswith("#") for link in page["links"])
        assert not {"script", "img", "image", "link", "iframe", "b"} & set(page["tags"])


def test_users_text_stays_text(pages):
    assert pages["offers", 1200]["title"] == AWKWARD
    assert pages["offers", 1200]["text"].count(AWKWARD) >= 2
    assert SHORT in pages["compare", 1200]["labels"]
    assert SHORT in pages["two-sided", 1200]["labels"]
    assert f"name = {SHORT}" in pages["sweep", 1200]["text"]


def test_the_headline_figures_are_the_results(pages, reports):
    summary = crowdspec.read_result(reports["offers"].parent / "out").summary
    for label in ("Platform cost", "Savings", "Crowd pay"):
        assert f"{label}\n{summary[label.lower().replace(' ', '_')]:,.2f}" in pages["offers", 1200]["text"]


def test_there_is_no_map_without_coordinates(reports):
    assert "Routes" not in reports["bids"].read_text("utf-8")


def test_a_map_across_the_date_line_is_not_the_whole_world(pages):
    assert any(label.startswith("180.0") for label in pages["date line", 1200]["labels"])


def test_a_large_result_is_cut_short_and_says_so(reports):
    text = reports["two-sided"].read_text("utf-8")
    assert len(text) < 1_000_000
    assert "more; --out and --json have them all" in text


def test_a_report_is_the_same_without_a_home_and_whatever_the_users_settings(reports, tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nsvg.fonttype: path\naxes.facecolor: red\n")
    (tmp_path / "file").touch()
    home = dict.fromkeys(["HOME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME", "MPLCONFIGDIR"], str(tmp_path / "file" / "home"))
    words = [sys.executable, "-m", "crowdspec", "solve", reports["bids"].parent / "spec.json", "--report", "again.html"]
    ran = subprocess.run(words, cwd=tmp_path, env=os.environ | home, capture_output=True, text=True, check=True)
    assert "matplotlib" not in ran.stderr.lower()
    assert (tmp_path / "again.html").read_bytes() == reports["bids"].read_bytes()

import base64
import hashlib
import json
import re

import numpy as np
import pytest

import crowdspec
from crowdspec.cli import main
from tests.experiments.toys import store
from tests.markets import TOY

AWKWARD = "</script><script>alert(1)</script><!-- $a$ & {{ 7*7 }} 配送"
SHORT = "<b>%{x}$ 配送"
GREEDY = {"kind": "greedy"}
PIXEL = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
ORDERS_OF_A_DAY = {"agents": {"generate": {"style": "day", "tasks": 40, "drivers": 8}}, "currency": "€"}


def awkward_market():
    spec = store("normal", {"kind": "offers"}, name=AWKWARD)
    for row in [*spec["agents"]["tasks"], *spec["agents"]["drivers"]]:
        row["id"] += AWKWARD
    scenarios = {SHORT: GREEDY, AWKWARD: {"kind": "offers"}, "refused": {"kind": "equilibrium"}}
    return spec | {"scenarios": {name: {"mechanism": mechanism} for name, mechanism in scenarios.items()}}


def two_sided():
    spec = store("choice", {"kind": "equilibrium", "method": "exact"})
    spec["agents"]["windows"] = ["early", SHORT]
    for number, driver in enumerate(spec["agents"]["drivers"]):
        driver |= {"window": spec["agents"]["windows"][number % 2], "count": 30}
    for task in spec["agents"]["tasks"]:
        task["count"] = 60
    return spec


def across_the_date_line():
    west, east = {"lat": -16.8, "lon": 179.99}, {"lat": -16.81, "lon": -179.99}
    tasks = [{"id": "t", "pickup": west, "dropoff": east, "outsource_cost": 9}]
    agents = {"tasks": tasks, "drivers": [{"id": "d", "origin": west, "value_of_time": 5}]}
    return {"travel": {"kind": "haversine", "speed": 30}, "agents": agents, "mechanism": GREEDY}


def day():
    sections = {"travel": {"speed": 20}, "outsourcing": {"base": 12}, "bundles": {"max_tasks": 2}, "day": {}}
    return ORDERS_OF_A_DAY | sections | {"mechanism": {"kind": "first_price"}}


EXPERIMENT = ("--workers", "1", "--days", "3")
CASES = {
    "offers": (awkward_market(), ["solve"], {"Routes", "Pay against acceptance", "Assignments"}),
    "bids": (TOY, ["solve"], {"Pay against bid", "Guarantees"}),
    "posted": (store("normal", {"kind": "posted_price"}, drivers=0), ["solve"], {"Routes", "Pay against acceptance"}),
    "two-sided": (two_sided(), ["solve"], {"Routes", "Prices by window"}),
    "date line": (across_the_date_line(), ["solve"], {"Routes"}),
    "nothing": (store("threshold", GREEDY, bundles={"max_drive_time": 0}), ["solve"], {"Left to the courier"}),
    "day": (day(), ["simulate"], {"Routes", "Drivers' day", "Open orders", "Delivery times", "Drivers"}),
    "compare": (awkward_market(), ["compare", *EXPERIMENT], {"Side by side", "Platform cost", "Did not run"}),
    "sweep": (
        store("normal", GREEDY),
        ["sweep", *EXPERIMENT, "--over", f"name={SHORT},b", "--over", "acceptance.sd=0.5,0,0.1", "--seeds", "2"],
        {"Platform cost", "Drivers' surplus", "Did not run"},
    ),
    "audit": (TOY | {"mechanism": GREEDY}, ["audit", "--markets", "0"], {"Promises", "Counterexample: truthful"}),
    "fit": (None, ["fit", "--accepted", "yes", "--pay", "pay"], {"All drivers: calibration", "Paste into a spec"}),
}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    made = {}

    def of(name):
        if name not in made:
            spec, (command, *options), _ = CASES[name]
            folder = tmp_path_factory.mktemp("report")
            source, made[name] = folder / ("spec.json" if spec else "offers.csv"), folder / "report.html"
            pays = np.random.default_rng(0).uniform(0, 10, (200, 2))
            source.write_text(
                json.dumps(spec) if spec else "pay,yes\n" + "".join(f"{a:.2f},{a > b:d}\n" for a, b in pays.tolist())
            )
            words = [command, source, *options, "--report", made[name], *(["--out", folder / "out"] if spec else [])]
            assert main([str(word) for word in words]) == 0
        return made[name]

    return of


def section(page, title):
    return page.get_by_role("region", name=title, exact=True)


def column(table, index):
    return table.locator(f"tbody td:nth-child({index})").all_inner_texts()


def of_map(page, part):
    return section(page, "Routes").locator(".chart").evaluate(f"plot => plot.{part}")


def point_at(page, mark):
    mark.scroll_into_view_if_needed()
    box = mark.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2 - 1, box["y"] + box["height"] / 2)
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    return page.locator(".hovertext").first.text_content()


@pytest.mark.parametrize("name", CASES)
def test_a_report_shows_its_sections_offline_and_fits_a_phone(visit, report, name):
    page = visit(report(name), 390)
    assert CASES[name][2] | {"Inputs"} <= set(page.locator("h2").all_inner_texts())
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert all(chart.locator("svg").first.bounding_box()["width"] > 330 for chart in page.locator(".chart").all())
    assert page.locator("main :is(script, img, b, iframe, a[href])").count() == 0
    if name in ("compare", "two-sided", "sweep"):
        assert any(SHORT in label for label in page.locator("svg text").all_text_contents())


def test_the_map_zooms_pans_and_tells_of_a_stop_in_the_users_own_text(visit, report):
    page = visit(report("offers"))
    assert page.title() == AWKWARD
    assert AWKWARD in column(section(page, "Assignments"), 1)[0]
    tip = point_at(page, section(page, "Routes").locator(".scatterlayer .point").last)
    assert "depot" in tip or AWKWARD in tip
    assert any(
        AWKWARD in point_at(page, mark) for mark in section(page, "Routes").locator(".scatterlayer .point").all()[:4]
    )
    width = np.ptp(of_map(page, "layout.xaxis.range"))
    page.mouse.wheel(0, -400)
    page.wait_for_timeout(400)
    assert np.ptp(zoomed := of_map(page, "layout.xaxis.range")) < 0.95 * width
    page.mouse.down()
    page.mouse.move(900, 450, steps=4)
    page.mouse.up()
    assert of_map(page, "layout.xaxis.range")[0] < zoomed[0]


def test_a_days_tables_sort_filter_and_pick_out_routes(visit, report):
    page, outcome = visit(report("day")), crowdspec.read_result(report("day").parent / "out")
    table, rows = section(page, "Assignments"), outcome.to_dict()["assignments"]
    assert f"The platform pays €{outcome.summary['platform_cost']:,.2f}" in page.locator(".lead").inner_text()
    drops = [", ".join(stop["id"] for stop in row["route"] if stop["stop"] == "dropoff") for row in rows]
    assert column(table, 2) == drops
    assert column(table, 3) == [row["route"][0]["clock"] for row in rows]
    for is_falling in (False, True):
        table.get_by_text("pay (€)", exact=True).click()
        assert column(table, 5) == [f"{pay:.2f}" for pay in sorted((row["pay"] for row in rows), reverse=is_falling)]
    table.locator("tbody tr").first.click()
    dearest = next(row for row, tasks in zip(rows, drops, strict=True) if tasks == column(table, 2)[0])
    assert of_map(page, "data.at(-1).x") == [*(stop["place"][0] for stop in dearest["route"]), None]
    drivers = section(page, "Drivers")
    drivers.get_by_role("searchbox").fill(f"{dearest['driver']} ")
    assert column(drivers, 1) == [dearest["driver"]]
    drivers.locator("tbody tr").click()
    assert of_map(page, "data.at(-1).x").count(None) == sum(row["driver"] == dearest["driver"] for row in rows)
    page.get_by_role("button", name="Show all routes").click()
    assert (of_map(page, "data.at(-1).x"), of_map(page, "data[0].opacity")) == ([], 1)
    assert re.search(r"\d\d:\d\d to \d\d:\d\d", point_at(page, section(page, "Drivers' day").locator(".point").first))


def test_a_crowded_day_is_drawn_in_lines_that_still_tell_of_each_stop(visit, monkeypatch, tmp_path):
    for module in ("route_map", "day_charts"):
        monkeypatch.setattr(f"crowdspec.outcome.{module}.MOST_MARKED", 3)
    (outcome := crowdspec.simulate(day())).report(tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    tips = " ".join(of_map(page, "data.flatMap(trace => trace.hovertext || [])"))
    assert all(f"drop-off {task}<br>" in tips for tasks in outcome.assignments.tasks for task in tasks)
    assert section(page, "Drivers' day").locator(".js-line").count() == len(outcome.assignments)


def test_tiles_are_asked_for_only_on_request_and_only_where_the_map_looks(visit, tmp_path):
    asked, outcome = [], crowdspec.solve(across_the_date_line())

    def answer(route):
        asked.append(tuple(map(int, re.findall(r"/(\d+)", route.request.url))))
        route.fulfill(
            body=base64.b64decode(PIXEL), content_type="image/png", headers={"Access-Control-Allow-Origin": "*"}
        )

    outcome.report(tmp_path / "tiles.html", tiles="https://tiles.test/{z}/{x}/{y}.png")
    page = visit(tmp_path / "tiles.html", mocked="https://tiles.test/", answer=answer)
    page.wait_for_selector(".imagelayer image", state="attached")
    page.wait_for_timeout(300)
    assert np.ptp(of_map(page, "layout.xaxis.range")) < 1
    # Latitude -16.8 is 54.73% of the way down a Mercator map, and the date line is at both of its edges.
    assert asked
    assert all(abs(y / 2**z - 0.5473) < 0.001 and min(x, 2**z - x) < 10 for z, x, y in asked)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--tiles"], "Add --report"),
        (["--report", "r.html", "--tiles"], "latitude and a longitude"),
        (["--report", "r.html", "--tiles", "https://a; script-src */{z}/{x}/{y}"], "not an address"),
    ],
)
def test_tiles_that_cannot_work_are_refused(cli, write_spec, options, words):
    ran = cli("solve", write_spec(store("threshold", GREEDY)), *options)
    assert (ran.code, words in ran.err) == (2, True)


def test_a_report_records_the_files_it_was_made_from(report):
    digest = hashlib.sha256((report("fit").parent / "offers.csv").read_bytes()).hexdigest()
    assert f"SHA-256 starting {digest[:16]}" in report("fit").read_text("utf-8")


def test_a_large_result_is_cut_short_and_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr("crowdspec.outcome.scene.MOST_ROWS", 7)
    outcome = crowdspec.solve(two_sided())
    outcome.report(tmp_path / "report.html")
    assert f"the first 7 of {len(outcome.assignments)}; --out" in (tmp_path / "report.html").read_text("utf-8")


def test_a_saved_result_can_still_write_its_report(visit, report, tmp_path):
    crowdspec.read_result(report("day").parent / "out").report(tmp_path / "again.html")
    assert {"Routes", "Drivers' day"} <= set(visit(tmp_path / "again.html").locator("h2").all_inner_texts())


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (crowdspec.solve, "The platform pays"),
        (lambda spec: crowdspec.compare(spec, days=2, workers=1), "Side by side"),
        (lambda spec: crowdspec.audit(spec, lies=2, markets=0), "nobody loses by taking part"),
    ],
)
def test_a_notebook_is_shown_a_summary_with_no_script(make, words, tmp_path):
    result = make(awkward_market())
    assert words in (shown := result._repr_html_())
    assert "<script" not in shown
    assert len(shown) < 20_000
    result.report(tmp_path / "report.html")
    assert words in (tmp_path / "report.html").read_text("utf-8")

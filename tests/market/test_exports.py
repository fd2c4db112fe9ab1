"""Orders as companies export them."""

import csv
import datetime
import json
import tomllib

import openpyxl
import pytest

import crowdspec
from tests.brute_force import job_of

HEAD = "id,pickup_x,pickup_y,dropoff_x,dropoff_y,outsource_cost"
DRIVER = {"id": "D", "origin": [0, 0], "destination": [10, 0]}


@pytest.fixture
def spec_with(write_spec):
    """One driver, and a task along its way for each of `cells`, which fill these `columns`."""

    def write(columns, *cells, driver=None, sections=None, **options):
        rows = "".join(f"t{number},0,0,10,0,10,{row}\n" for number, row in enumerate(cells, 1))
        agents = {"tasks": {"file": "orders.csv", **options}, "drivers": [DRIVER | (driver or {})]}
        spec = {"agents": agents, "acceptance": {"value_of_time": 12}, "mechanism": {"kind": "vcg"}}
        return write_spec(spec | (sections or {}), orders=f"{HEAD},{columns}\n{rows}")

    return write


@pytest.mark.parametrize(
    ("ready", "start", "options", "minutes", "clock"),
    [
        ("2024-03-02 00:10:00", "2024-03-01 23:50:00", {}, (1430, 1450), "2024-03-02 00:10:00"),
        ("2024-03-01T18:10+01:00", "2024-03-01T17:00Z", {}, (1080, 1090), "2024-03-01T18:10+01:00"),
        ("03/04/2025 5:40 PM", "17:30", {"dates": "mdy"}, (1050, 1060), "03/04/2025 5:40 PM"),
        ("1709314800", "2024-03-01T18:30+01:00", {"units": {"ready": "unix"}}, (1110, 1120), "2024-03-01T18:40+01:00"),
        ("1709314800000", "2024-03-01 17:30Z", {"units": {"ready": "unix_ms"}}, (1050, 1060), "2024-03-01 17:40Z"),
        ("45352.75", "17:30", {"units": {"ready": "excel"}}, (1050, 1080), "45352.75000"),
        ("0935", "09:30", {"units": {"Ready": "hhmm"}}, (570, 575), "0935"),
        ("24:10", "23:50", {}, (1430, 1450), "24:10"),
        ("1.5", 60, {"units": {"ready": "h"}}, (60, 90), None),
    ],
)
def test_times_count_from_one_midnight_and_come_back_as_written(spec_with, ready, start, options, minutes, clock):
    outcome = crowdspec.solve(spec_with("ready", ready, driver={"start": start}, **options))
    origin, pickup, *_ = outcome.to_dict()["assignments"][0]["route"]
    assert (origin["time"], pickup["time"], pickup.get("clock"), outcome.warnings) == (*minutes, clock, [])
    assert (pickup["arrival"], pickup["wait"], pickup["departure"]) == (minutes[0], minutes[1] - minutes[0], minutes[1])
    assert clock is None or (clock in str(outcome) and clock in outcome.stops["clock"].tolist())


def test_a_workbook_keeps_its_dates(write_spec, tmp_path):
    book = openpyxl.Workbook()
    book.active.append([*HEAD.split(","), "ready"])
    for day in (1, 2):
        book.active.append([f"t{day}", 0, 0, 10, 0, 10, datetime.datetime(2024, 3, day, 12, 5)])
    book.save(tmp_path / "orders.xlsx")
    tasks = {"file": "orders.xlsx", "where": {"ready": datetime.date(2024, 3, 2)}}
    agents = {"tasks": tasks, "drivers": [DRIVER | {"start": "12:00"}]}
    market = job_of(write_spec({"agents": agents, "mechanism": {"kind": "vcg"}})).market
    assert (market.tasks.ids.names(), market.tasks.ready.tolist()) == (["t2"], [725])


def test_another_row_settles_which_of_day_and_month_is_first(spec_with):
    cells = "03/04/2025 10:00", "03/25/2025 10:00"
    market = job_of(spec_with("ready", *cells, where={"ready": "2025-03-04"})).market
    assert market.calendar.written(market.tasks.ready[0]) == cells[0]
    with pytest.raises(crowdspec.InputError, match=r"line 2.*03/04/2025.*`dates`"):
        job_of(spec_with("ready", cells[0]))


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"where": {"City": "Lyon"}}, ["t1", "t3"]),
        ({"where": {"City": ["Lyon", "Nice"], "Day": 6}}, ["t2", "t3"]),
        ({"where": {"City": "Lyon"}, "rows": [2, 2]}, ["t3"]),
        ({"where": {"City": "Lyon"}, "number_rows": True}, ["1", "3"]),
        ({"where": {"City": ""}, "missing": ["Nice"]}, ["t2"]),
    ],
)
def test_where_keeps_the_rows_that_match(spec_with, options, kept):
    assert job_of(spec_with("City,Day", "Lyon,5", "Nice,6", "Lyon,6.0", **options)).market.tasks.ids.names() == kept


def test_the_lines_of_one_order_merge(write_spec):
    rows = "a,0,0,9,0,,2,3.5,cold,milk\nb,0,0,8,0,7,1,2,,tea\na,0,0,9,0,6,1,4,heavy,sofa\n"
    agents = {"tasks": {"file": "orders.csv", "merge_rows": True}, "drivers": [DRIVER]}
    spec, head = {"agents": agents, "mechanism": {"kind": "vcg"}}, f"{HEAD},load,fare,skills,item\n"
    tasks = job_of(write_spec(spec, orders=head + rows)).market.tasks
    assert [column.tolist() for column in (tasks.load, tasks.fare, tasks.outsource_cost)] == [[3, 1], [7.5, 2], [6, 7]]
    assert (tasks.skills.sum(axis=1).tolist(), tasks.attributes["item"][0]) == ([2, 0], "milk|sofa")
    with pytest.raises(crowdspec.InputError, match=r"line 5, column 'dropoff_x': '3' differs from '9'"):
        job_of(write_spec(spec, orders=head + rows + "a,0,0,3,0,6,1,4,,lamp\n"))


@pytest.mark.parametrize(
    ("head", "cells", "columns"),
    [
        ("Pickup Latitude,pickup_lng,Dropoff Lat,dropoff long", "52.5,13.4,52.6,13.5", {}),
        ("pickup,Dropoff", '"52.5, 13.4","(52.6,13.5)"', {}),
        ("pickup,To", "POINT (13.4 52.5),52.6 13.5", {"dropoff": "To"}),
        ("pickup,To", '"52,5; 13,4","52.6,13.5"', {"dropoff_lat": "To", "dropoff_lon": "To"}),
    ],
)
def test_coordinates_however_they_are_headed(write_spec, head, cells, columns):
    spec = {"agents": {"tasks": {"file": "orders.csv", "columns": columns}}, "outsourcing": {"base": 5}}
    spec |= {"travel": {"kind": "haversine", "speed": 30}, "acceptance": {"value_of_time": 9}}
    job = job_of(write_spec(spec | {"mechanism": {"kind": "posted_price"}}, orders=f"id,{head}\na,{cells}\n"))
    places = [job.market.places.values[at[0]].tolist() for at in (job.market.tasks.pickup, job.market.tasks.dropoff)]
    assert (places, job.run.warnings) == ([[52.5, 13.4], [52.6, 13.5]], [])


@pytest.mark.parametrize(
    ("columns", "cells", "driver", "says"),
    [
        ("latest", ["00:30", "00:40"], {"start": "23:45"}, "write 24:30, or give the times their dates. The same goes"),
        ("ready", ["23:50", "00:10"], {"start": "23:45"}, "line 3, column 'ready'"),
        ("ready", ["17:30"], {}, "has no start"),
        ("ready", ["2024-03-01 12:00", "2024-03-05 12:00"], {"start": "11:00"}, '"ready" = "2024-03-01"'),
        ("latest", ["1709314200"], {}, '"unix"'),
        ("latest", ["0930"], {}, '"hhmm"'),
        ("latest", ["1745"], {"start": "17:00"}, '"hhmm"'),
        ("latest", ["2024-03-01"], {"start": "17:00"}, "the end of that day"),
        ("ready", ["2024-03-01T17:00+01:00"], {"start": "2024-03-01 17:00"}, "is read as +01:00"),
        ("service_time", ["2:30"], {}, '"mm:ss"'),
        ("service_time", ["300"], {}, "If it is seconds"),
        ("Weight (kg)", ["40"], {"capacity": 5}, 'columns = { load = "Weight (kg)" }'),
        ("colour", ["red"], {"capacity": 5}, "each counts as 1"),
        ("load", ["1"], {"capacity_kg": 5}, "limits nothing"),
        ("Deadline", ["30"], {}, "If it is the latest field"),
        ("colour", ["red"], {"deadline": 30}, "If it is the end field"),
        ("skills", ["cold"], {}, "no driver has the skill 'cold'"),
        ("colour", ["red"], {"start": 50, "until": 20}, "is before the start"),
    ],
)
def test_a_doubt_is_told_once(spec_with, columns, cells, driver, says):
    [warning] = job_of(spec_with(columns, *cells, driver=driver)).run.warnings
    assert says in str(warning)


@pytest.mark.parametrize(
    ("columns", "cells", "driver"),
    [
        ("ready,latest,weight,note", ["17:30,19:00,3,a", "18:00,23:59,2,b"], {"start": "17:00", "until": "22:00"}),
        ("ready,latest", ["00:00,23:00", "05:00,22:00"], {"start": "08:00"}),
        ("ready,latest", ["02:00,03:00"], {"start": "01:30"}),
        ("ready,latest,service_time", ["1050,1140,5"], {"start": "17:00"}),
    ],
)
def test_a_clean_file_gets_no_warning(spec_with, columns, cells, driver):
    assert job_of(spec_with(columns, *cells, driver=driver)).run.warnings == []


@pytest.mark.parametrize(("point", "says"), [("0,0", "failed geocode"), ("52.5,-13.4", "longitude seems to have")])
def test_a_place_far_from_all_others_is_named(write_spec, point, says):
    rows = "".join(f"t{n},52.5{n},13.4,52.5,13.4{n}\n" for n in range(5)) + f"x,{point},52.5,13.4\n"
    spec = {"agents": {"tasks": "orders.csv"}, "travel": {"kind": "haversine", "speed": 30}, "outsourcing": {"base": 5}}
    spec |= {"acceptance": {"value_of_time": 9}, "mechanism": {"kind": "posted_price"}}
    [warning] = job_of(
        write_spec(spec, orders=f"id,pickup_lat,pickup_lon,dropoff_lat,dropoff_lon\n{rows}")
    ).run.warnings
    assert ("line 7" in warning.where, says in warning.message) == (True, True)


@pytest.mark.parametrize(
    ("text", "says", "never"),
    [
        (f"{HEAD}\na,0,0,NaN,0,5", "is not a number", "empty"),
        (f"{HEAD},load\na,0,0,1,0,5,NaN", "`missing`", "\0"),
        ("id,pickup_x,pickup_y,dropoff_x,fare,dropoff xs\na,0,0,1,5,1", "no column 'dropoff_y'", 'y = "dropoff_x"'),
        ("id,pickup_x,dropoff_x,dropoff_y,fare\na,0,1,1,5", "no column 'pickup_y'", "is empty"),
    ],
)
def test_advice_can_be_followed(write_spec, text, says, never):
    agents = {"tasks": "orders.csv", "drivers": [DRIVER], "depots": [{"id": "s", "location": [0, 0]}]}
    with pytest.raises(crowdspec.InputError) as caught:
        job_of(write_spec({"agents": agents, "mechanism": {"kind": "vcg"}}, orders=text))
    assert (says in str(caught.value), never in str(caught.value)) == (True, False)


def test_nobody_collects_an_order_before_it_is_placed(spec_with):
    assert crowdspec.solve(spec_with("placed,ready", "15,5")).stops["time"].tolist() == [0, 15, 25, 25]


def test_results_echo_the_users_columns_and_draw_the_routes(spec_with, tmp_path):
    spec = spec_with("postcode,reason,latest", "01067,gift,", "80331,,1", driver={"phone": "+49 1"})
    outcome = crowdspec.solve(spec)
    outcome.save(tmp_path / "out")
    tables = {
        name: list(csv.DictReader((tmp_path / "out" / f"{name}.csv").read_text().splitlines()))
        for name in ("stops", "unassigned", "assignments")
    }
    assert [row["postcode"] for row in (*tables["stops"], *tables["unassigned"])] == ["", "01067", "01067", "", "80331"]
    assert (tables["assignments"][0]["phone"], tables["unassigned"][0]["task_reason"]) == ("'+49 1", "")
    line, *points = json.loads((tmp_path / "out" / "routes.geojson").read_text())["features"]
    assert line["geometry"] == {"type": "LineString", "coordinates": [[0, 0], [0, 0], [10, 0], [10, 0]]}
    assert (line["properties"]["pay"], points[2]["properties"]["postcode"]) == (10, "01067")
    assert crowdspec.read_result(tmp_path / "out").to_dict() == outcome.to_dict()


def test_init_drafts_a_spec_that_solves(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    head = "Order No,Restaurant,Restaurant_latitude,Restaurant_longitude,Delivery location,Ready at,Weight kg,Price"
    rows = [
        f'{n},Luigi,52.5,13.4,"52.5{n}, 13.41",2025-03-0{max(1, n - 2)} 18:0{n},{n or "NaN"},high' for n in range(6)
    ]
    (tmp_path / "orders.csv").write_text("\n".join([head, *rows]))
    (tmp_path / "riders.csv").write_text("Rider,lat,lng,Shift start\nAna,52.5,13.4,18:00\n")
    assert cli("init", "draft", "--from", "orders.csv", "riders.csv").code == 0
    tasks = tomllib.loads((tmp_path / "draft/spec.toml").read_text())["agents"]["tasks"]
    assert set(tasks["columns"]) == {"id", "pickup_lat", "pickup_lon", "dropoff", "ready", "load"}
    assert (tasks["missing"], tasks["where"]) == (["NaN"], {"Ready at": "2025-03-01"})
    outcome = crowdspec.solve("draft/spec.toml")
    assert (outcome.summary["tasks_by_crowd"], len(outcome.unassigned), outcome.warnings) == (2, 2, [])


def test_no_route_on_li_and_lims_file_breaks_a_pickup_window(shared):
    path = shared / "data/lilim/lr101.txt"
    nodes = {line[0]: list(map(float, line)) for line in map(str.split, path.read_text().splitlines()[1:]) if line}
    agents = {
        "source": {"file": str(path), "format": "lilim"},
        "drivers": [{"id": "d", "origin": [35, 35], "count": 9}],
    }
    spec = {"agents": agents, "outsourcing": {"base": 90}, "bundles": {"max_tasks": 3}, "mechanism": {"kind": "greedy"}}
    pickups = crowdspec.solve(spec | {"acceptance": {"cost_per_distance": 1}}).stops.query("stop == 'pickup'")
    assert len(pickups) > 15
    for stop in pickups.itertuples():
        opens, closes, service = nodes[stop.id][4:7]
        assert opens <= stop.time <= closes + 1e-9
        assert stop.departure >= stop.time + service - 1e-9

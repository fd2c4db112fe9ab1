import json
import math
from pathlib import Path

import numpy as np
import pytest
import vrplib
from hypothesis import given, settings
from hypothesis import strategies as st

from crowdspec.base.errors import InputError
from crowdspec.base.files import Files
from crowdspec.tables.sources import Grubhub, LiLim, Solomon, Vrplib

SOLOMON = """TINY
VEHICLE
NUMBER CAPACITY
2 50
CUSTOMER
CUST NO. XCOORD. YCOORD. DEMAND READY TIME DUE DATE SERVICE TIME
0 0 0 0 0 200 0
4 40.5 2 7 10 60 5
"""
LILIM = "2 50 1\n0 0 0 0 0 200 0 0 0\n1 3 4 -6 40 90 5 2 0\n2 1 1 6 10 30 2 0 1\n"
VRPLIB = """NAME : GEOFF
DIMENSION : 4
SERVICE_TIME : 3
EDGE_WEIGHT_TYPE : EXPLICIT
EDGE_WEIGHT_FORMAT : LOWER_ROW
EDGE_WEIGHT_SECTION
1 2
3.5 4 5 6
NODE_COORD_SECTION
1 0 0
2 40.5 0
3 3 4
4 0 1.5
DEMAND_SECTION
1 5
2 0
3 6
4 7
DEPOT_SECTION
2
-1
EOF
"""
GRUBHUB = {
    "day/orders.txt": "order\tx\ty\tplacement_time\trestaurant\tready_time\no1\t5\t6\t100\tr2\t110\n",
    "day/restaurants.txt": "restaurant\tx\ty\nr1\t0\t0\nr2\t2\t2\n",
    "day/couriers.txt": "courier\tx\ty\ton_time\toff_time\nc1\t9\t8\t30\t150\n",
    "day/instance_parameters.txt": "meters_per_minute\tdropoff service minutes\tmaximum click-to-door"
    "\tpickup service minutes\n300\t4\t90\t3\n",
}


def load(kind, content, locations="xy", file="f"):
    texts = content if isinstance(content, dict) else {file: content}
    return kind().read(file, Files(Path(), {name: text.encode() for name, text in texts.items()}), locations, "spec")


def rows(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def test_solomon_keeps_ids_and_fractions():
    data = load(Solomon, SOLOMON)
    window = {"earliest": 10, "latest": 60, "service_time": 5}
    assert rows(data.tasks) == [{"id": "4", "dropoff_x": 40.5, "dropoff_y": 2, "load": 7, **window}]
    assert rows(data.depots) == [{"id": "0", "location_x": 0, "location_y": 0}]


def test_li_and_lim_pairs_a_pickup_with_its_delivery():
    data = load(LiLim, LILIM, "name")
    times = {
        "ready": 10,
        "earliest": 40,
        "latest": 90,
        "service_time": 5,
        "pickup_latest": 30,
        "pickup_service_time": 2,
    }
    assert rows(data.tasks) == [{"id": "2", "pickup": "2", "dropoff": "1", "load": 6, **times}]
    assert data.matrix[1][0, 1] == 5


def test_vrplib_lower_rows_are_a_stream_of_values():
    data = load(Vrplib, VRPLIB, "name")
    assert data.matrix[1].tolist() == [[0, 1, 2, 4], [1, 0, 3.5, 5], [2, 3.5, 0, 6], [4, 5, 6, 0]]
    assert rows(data.tasks)[1] == {"id": "3", "dropoff": "3", "load": 6, "service_time": 3}
    assert rows(data.depots) == [{"id": "2", "location": "2"}]


def test_vrplib_says_when_its_matrix_is_not_used():
    data = load(Vrplib, VRPLIB)
    assert rows(data.depots) == [{"id": "2", "location_x": 40.5, "location_y": 0}]
    assert "matrix" in data.warnings[0]


@pytest.mark.parametrize(
    ("weights", "scale", "point", "distance"),
    [
        *[("EUC_2D", "", "0 1.5", 1.5), ("EXACT_2D", "", "0 1.5", 1.5), ("EUC_2D", 10, "2 3", 3.6)],
        *[("FLOOR_2D", "", "0 1.5", 1), ("FLOOR_2D", 10, "2 2", 2.8), ("FLOOR_2D", 100, "0 0.29", 0.29)],
        *[("CEIL_2D", "", "0 1.5", 2), ("CEIL_2D", 10, "2 2", 2.9), ("CEIL_2D", 100, "0 0.07", 0.07)],
        *[("MAN_2D", "", "1 -1.5", 3), ("MAX_2D", "", "1 -4.2", 4), ("ATT", "", "10 10", 5), ("ATT", "", "9 3", 3)],
        *[("EUC_3D", "", "2 3 6", 7), ("MAN_3D", "", "2 3 -6", 11), ("MAX_3D", "", "2 3 6", 6)],
        # Half a degree of a great circle is 55.66 km, and TSPLIB adds 1 before it cuts the fraction.
        *[("GEO", "", "0.30 0", 56), ("GEO", "", "0 -0.30", 56), ("GEO", "", "-90.00 17.45", 10020)],
    ],
)
def test_vrplib_measures_and_rounds_as_the_file_says(weights, scale, point, distance):
    origin = " 0" * len(point.split())
    text = f"NODE_COORD_SECTION\n1{origin}\n2 {point}\nEDGE_WEIGHT_TYPE: {weights}\n"
    text += f"SCALE : {scale}" if scale else ""
    assert load(Vrplib, text, "name").matrix[1].tolist() == [[0, distance], [distance, 0]]


@pytest.mark.parametrize("per_line", [1, 3, 99])
@pytest.mark.parametrize(
    ("layout", "stream"),
    [
        ("FULL_MATRIX", "0123104524063560"),
        *[("UPPER_ROW", "123456"), ("LOWER_ROW", "124356"), ("UPPER_COL", "124356"), ("LOWER_COL", "123456")],
        *[("UPPER_DIAG_ROW", "0123045060"), ("LOWER_DIAG_ROW", "0102403560")],
        *[("UPPER_DIAG_COL", "0102403560"), ("LOWER_DIAG_COL", "0123045060")],
    ],
)
def test_vrplib_reads_every_layout_however_it_is_wrapped(layout, stream, per_line):
    lines = "\n".join(" ".join(stream[at : at + per_line]) for at in range(0, len(stream), per_line))
    text = f"EDGE_WEIGHT_SECTION\n{lines}\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {layout} \nDIMENSION: 4"
    assert load(Vrplib, text, "name").matrix[1].tolist() == [[0, 1, 2, 3], [1, 0, 4, 5], [2, 4, 0, 6], [3, 5, 6, 0]]


@pytest.mark.parametrize("file", ["day", "day/orders.txt"])
def test_grubhub(file):
    data = load(Grubhub, GRUBHUB, file=file)
    task = rows(data.tasks)[0]
    assert [task[key] for key in ("pickup_x", "dropoff_y", "ready", "latest", "service_time")] == [2, 6, 110, 190, 4]
    assert rows(data.drivers) == [{"id": "c1", "origin_x": 9, "origin_y": 8, "start": 30, "until": 150}]
    assert (task["placed"], task["pickup_service_time"]) == (100, 3)
    assert data.speed == 18000


@pytest.mark.parametrize(
    ("kind", "text", "locations", "says"),
    [
        (Solomon, SOLOMON.replace("40.5", "east"), "xy", "line 8, column 'x': 'east'"),
        (Solomon, SOLOMON[:-4], "xy", "line 8"),
        (Solomon, SOLOMON, "latlon", "travel.kind"),
        (Solomon, LILIM, "xy", "`format`"),
        (LiLim, LILIM.replace("2 0 1", "2 0 9"), "xy", "name each other"),
        (Vrplib, SOLOMON, "xy", "`format`"),
        (Vrplib, VRPLIB.replace("4 5 6", "4 5"), "name", "VRPLIB"),
        (Vrplib, VRPLIB.replace("3 6\n4 7", "4 7\n3 6"), "name", "DEMAND_SECTION"),
        (Vrplib, VRPLIB.replace("3.5", "-3.5"), "name", "negative"),
        (Vrplib, VRPLIB.replace("EXPLICIT", "XRAY1"), "name", "EDGE_WEIGHT_TYPE: 'XRAY1' is not read"),
        (Vrplib, VRPLIB.replace("EXPLICIT", "GEO"), "xy", "not an x and a y"),
        (Vrplib, VRPLIB.replace("LOWER_ROW", "LOWER_DIAG_ROW"), "name", "holds 6 numbers.* has 10 for 4 nodes"),
        (Vrplib, "SCALE : 0\n" + VRPLIB, "name", "SCALE: '0'"),
        (Vrplib, VRPLIB.replace("ION : 4", "ION : 5"), "name", "DIMENSION"),
    ],
)
def test_a_faulty_file_is_refused(kind, text, locations, says):
    with pytest.raises(InputError, match=says):
        load(kind, text, locations)


@settings(max_examples=300)
@given(
    st.sampled_from([(Solomon, SOLOMON), (LiLim, LILIM), (Vrplib, VRPLIB)]),
    st.sampled_from(["xy", "name"]),
    st.tuples(st.integers(0, 250), st.integers(0, 30)),
    st.sampled_from(["", "\n", " 1 ", "x", "-", ":", ".0", "1e999", "nan", "\nDEMAND : 2\n"]),
)
def test_a_damaged_file_gives_tables_or_an_input_error(sample, locations, cut, inserted):
    (kind, text), (at, length) = sample, cut
    try:
        data = load(kind, text[:at] + inserted + text[at + length :], locations)
    except InputError:
        return
    assert len(rows(data.tasks)) <= 4


@pytest.mark.parametrize(
    ("kind", "files", "travel", "origin", "distance"),
    [
        ("solomon", {"day": SOLOMON}, {}, [0, 0], math.hypot(40.5, 2)),
        ("lilim", {"day": LILIM}, {}, [0, 0], math.hypot(1, 1) + math.hypot(2, 3)),
        ("vrplib", {"day": VRPLIB}, {"kind": "matrix"}, "2", 1 + 2 + 6),
        ("grubhub", GRUBHUB, {"speed": 18000}, None, math.hypot(7, 6) + 5),
    ],
)
def test_each_format_is_solved(cli, write_spec, tmp_path, kind, files, travel, origin, distance):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    drivers = {"drivers": [{"id": "d", "origin": origin}]} if origin else {}
    spec = {
        "travel": {"kind": "euclidean"} | travel,
        "agents": {"source": {"file": "day", "format": kind}, **drivers},
        "outsourcing": {"base": 100},
        "acceptance": {"kind": "threshold", "cost_per_distance": 1},
        "mechanism": {"kind": "vcg"},
    }
    assert json.loads(cli("solve", write_spec(spec), "--json").out)["objective"]["value"] == pytest.approx(distance)


def test_public_routing_files_agree_with_the_vrplib_package(shared):
    paths = [*(shared / "data/solomon").iterdir(), *(shared / "data/vrplib").iterdir()]
    assert paths
    for path in paths:
        theirs = vrplib.read_instance(path, instance_format=path.parent.name)
        ours = (Solomon if path.parent.name == "solomon" else Vrplib)().read(path.name, Files(path.parent), "name", "")
        np.testing.assert_allclose(ours.matrix[1], theirs["edge_weight"])
        np.testing.assert_array_equal(ours.tasks["load"], theirs["demand"][1:])
        if "time_window" in theirs:
            np.testing.assert_array_equal(ours.tasks["latest"], theirs["time_window"][1:, 1])


@pytest.mark.parametrize(
    ("kind", "file", "tasks"),
    [
        *[(LiLim, "lc101.txt", 53), (LiLim, "lr101.txt", 53), (LiLim, "lrc1_4_1.txt", 208)],
        *[(Grubhub, "0o50t100s1p100", 252), (Grubhub, "7o100t100s1p100", 3213)],
    ],
)
def test_public_pickup_and_delivery_files_load(shared, kind, file, tasks):
    data = kind().read(file, Files(shared / "data" / kind.name()), "xy", "")
    assert len(rows(data.tasks)) == tasks
    assert (data.tasks["ready"] <= data.tasks["latest"]).all()

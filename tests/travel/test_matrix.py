from math import inf
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crowdspec.base.errors import InputError, Problems
from crowdspec.base.files import Files
from crowdspec.tables.spec import TableFile
from crowdspec.travel.base import Places, TravelRequest
from crowdspec.travel.matrix import Matrix

SQUARE = ",shop,007,mill\nshop,0,1.5,9\n007,2,0,\nmill,4,5,0\n"
EXPECTED = [[0, 2, inf], [1.5, 0, 9], [5, 4, 0]]


def build(contents, places=("007", "shop", "mill"), source_matrix=None, **options):
    files, problems = Files(Path(), {name: text.encode() for name, text in contents.items()}), Problems()
    names = Places("name", np.array(places, object))
    request = TravelRequest(names, files, problems, "travel", lambda place: f"cell {place}", source_matrix)
    return Matrix(**options).build(request), "\n".join(map(str, problems.warnings))


@pytest.mark.parametrize(
    "text",
    [
        SQUARE,
        SQUARE.replace("0,\n", "0,inf\n"),
        ";shop;007;mill\nshop;Inf;1,5;9\n007;2;0;∞\nmill;4;5;+Infinity\n",
        "from,to,value\nshop,007,1.5\nshop,mill,9\n007,shop,2\n007,mill,INF\n007,mill,\nmill,shop,4\nmill,007,5\n",
        "Kilometres\n\nfrom/to;MILL;Shop;007\nshop;9;-;1,5\n007;;2;-\nmill;-;4;5\n",
        '"shop","007","mill"\n"shop",0,1.5,9\n"007",2,0,\n"mill",4,5,0\n',
        ",,shop,007,mill,far,\n,shop,0,1.5,9,1,\n,007,2,0,,1,\n,mill,4,5,0,1,\n,far,1,1,1,0,\n",
        "from,to,value\nshop,007,1.5\nshop,mill,9\n007,shop,2\n007,mill,\nmill,shop,4\nmill,007,5\nmill,007,5\n",
        "km;Destination;Origin\n1,5;007;shop\n9;mill;shop\n2;shop;007\n4;shop;mill\n5;007;mill\n",
    ],
)
def test_square_and_long_tables_agree(text):
    travel, warnings = build({"m": text}, distances="m", speed=30.0)
    assert travel.distances.tolist() == EXPECTED
    assert (travel.minutes / 2).tolist() == EXPECTED
    assert not warnings


def test_places_may_be_called_origin_and_destination():
    travel, _ = build({"m": ",origin,destination\norigin,0,1\ndestination,2,0"}, ["origin", "destination"], times="m")
    assert travel.minutes.tolist() == [[0, 1], [2, 0]]


def test_distances_follow_from_times():
    travel, _ = build({"m": SQUARE.replace("1.5", "0:01:30")}, times="m", speed=120.0)
    assert travel.minutes.tolist() == EXPECTED
    assert (travel.distances / 2).tolist() == EXPECTED


@pytest.mark.parametrize(("unit", "minutes"), [("s", 1.5), ("min", 90), ("h", 5400)])
def test_units_are_converted(unit, minutes):
    text = "from,to,time,distance\nx,y,90,2500\ny,x,90,2500\n"
    travel, warnings = build({"m": text}, ["x", "y"], times="m", distances="m", time_unit=unit, distance_unit="m")
    assert (travel.minutes[0, 1], travel.distances[0, 1], warnings) == (minutes, 2.5, "")


def test_speed_is_in_kilometres_and_a_unit_of_nothing_is_told():
    text = ",x,y\nx,0,2500\ny,2500,0"
    travel, warnings = build({"m": text}, ["x", "y"], distances="m", distance_unit="m", time_unit="s", speed=30.0)
    assert travel.minutes[0, 1] == 5
    assert "travel.time_unit: is ignored" in warnings
    with pytest.raises(InputError, match="does not apply to agents"):
        build({}, ["a"], (["a"], np.zeros((1, 1))), distance_unit="m")


def test_a_clock_time_is_not_scaled_by_a_unit():
    with pytest.raises(InputError, match="'0:01:30' is not a number"):
        build({"m": SQUARE.replace("1.5", "0:01:30")}, times="m", time_unit="s")


def test_one_long_table_can_hold_both_measures():
    text = "a,b,distance,time\nx,y,1,10\ny,x,2,\n"
    source = TableFile(file="m", columns={"from": "a", "to": "b"})
    travel, warnings = build({"m": text}, ["x", "y"], distances=source, times=source)
    assert (travel.distances.tolist(), travel.minutes.tolist()) == ([[0, 1], [inf, 0]], [[0, 10], [inf, 0]])
    assert "'y' to 'x' is in only one" in warnings


def test_the_source_gives_distances_where_no_table_does():
    travel, _ = build({}, ["b", "a"], (["a", "b", "c"], np.array([[0.0, 1, 2], [3, 0, 4], [5, 6, 0]])))
    assert travel.distances.tolist() == [[0, 3], [1, 0]]
    with pytest.raises(InputError, match="`distances` or `times`"):
        build({})


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (SQUARE.replace("9", "-9"), "line 2, from 'shop' to 'mill': '-9'"),
        (SQUARE.replace("9", "-inf"), "'-inf' is not a number"),
        (SQUARE.replace("mill", "mills"), "cell 2: 'mill' is not a place in m. Did you mean 'mills'"),
        (SQUARE.replace("\nmill", "\nshop"), "only a column is named 'mill'"),
        ("0,1,2\n4,0,3\n2,3,0\n", "A square table names"),
        ("from,to,value\nshop,007,1\nmill,shop,1\nshop,007,2\n", "line 4.*another value at m, line 2"),
        ("from,to,time\nshop,007,1\n", "no column is plainly the distance"),
    ],
)
def test_a_faulty_matrix_is_refused(text, says):
    with pytest.raises(InputError, match=says):
        build({"m": text}, distances="m")


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (",shop,007,mill\nshop,0,1,\n007,1,0,\nmill,,,0\n", "cell 2: 'mill' is unreachable"),
        (",shop,007,mill\nshop,0,1,1\n007,,0,1\nmill,,,0\n", "one way only"),
        (SQUARE.replace("shop,0,", "shop,3,"), "'shop' is 3 from itself"),
    ],
)
def test_a_likely_slip_is_told(text, says):
    travel, warnings = build({"m": text}, distances="m")
    assert says in warnings
    assert not travel.distances.diagonal().any()


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*"\n\n,,;ab1-", "from,to,value\n", ",a,b\n", "a,0,1\n", "b,1,0\n", "a,b,1\n"])))
def test_any_text_gives_travel_or_an_input_error(pieces):
    try:
        travel, _ = build({"m": "".join(pieces)}, ["a", "b"], distances="m")
    except InputError:
        return
    assert (travel.distances >= 0).all()

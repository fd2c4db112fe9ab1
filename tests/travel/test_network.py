import re
from itertools import product
from math import inf
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crowdspec.base.errors import InputError, Problems
from crowdspec.base.files import Files
from crowdspec.travel.base import Places, TravelRequest
from crowdspec.travel.network import Network


def build(text, places, **options):
    files, problems = Files(Path(), {"net": text.encode()}), Problems()
    names = Places("name", np.array([str(place) for place in places], object))
    travel = Network(file="net", **options).build(TravelRequest(names, files, problems, "travel", str))
    return travel, "\n".join(map(str, problems.warnings))


def tntp(links, first_through=1):
    head = f"<FIRST THRU NODE> {first_through}\n<NUMBER OF LINKS> {len(links)}\n<END OF METADATA>\n\n~ a comment ;\n"
    return head + "".join(f"\t{a}\t{b}\t900\t{length}\t{time}\t0.15\t4\t;\n" for a, b, time, length in links)


NODE, SIZE = st.integers(1, 6), st.integers(0, 3)


@settings(max_examples=150)
@given(st.lists(st.tuples(NODE, NODE, SIZE, SIZE), min_size=1, max_size=20), st.integers(1, 4))
def test_paths_agree_with_floyd_and_warshall(links, first_through):
    nodes = sorted({node for link in links for node in link[:2]}, reverse=True)
    best = {(a, b): (0, 0) if a == b else (inf, inf) for a, b in product(nodes, nodes)}
    for a, b, *weights in links:
        best[a, b] = min(best[a, b], tuple(weights))
    for via, a, b in product([node for node in nodes if node >= first_through], nodes, nodes):
        best[a, b] = min(best[a, b], tuple(np.add(best[a, via], best[via, b])))
    places = nodes[:1] + nodes[2:]
    travel, _ = build(tntp(links, first_through), places)
    assert travel.minutes.tolist() == [[best[a, b][0] for b in places] for a in places]
    assert travel.distances.tolist() == [[best[a, b][1] for b in places] for a in places]


def test_a_link_table_gives_the_fastest_path_and_its_distance():
    travel, warnings = build("From;To;Time;Distance\na;b;9;1\na;c;2;5\nc;b;2,5;5\nb;a;1;1\n", "ab")
    assert (travel.minutes[0, 1], travel.distances[0, 1], warnings) == (4.5, 10, "")


def test_distance_follows_from_speed_where_links_have_none():
    travel, warnings = build("from,to,time,length\na,b,6,1\nb,a,6,1\n", "ab", speed=30.0)
    assert travel.distances[0, 1] == 3
    assert 'distance = "length"' in warnings


@pytest.mark.parametrize("closed", [("inf", 1), (1, "Inf")])
@pytest.mark.parametrize("is_tntp", [True, False])
def test_an_infinite_link_is_closed_and_units_are_converted(closed, is_tntp):
    links = [(1, 2, *closed), (1, 3, 90, 400), (3, 2, 30, 350), (2, 1, 60, 100), (4, 1, *closed)]
    table = "from,to,time,distance\n" + "\n".join(",".join(map(str, link)) for link in links)
    travel, warnings = build(tntp(links) if is_tntp else table, [1, 2, 4], time_unit="s", distance_unit="m")
    assert (travel.minutes[0].tolist(), travel.distances[0].tolist()) == ([0, 2, inf], [0, 0.75, inf])
    assert "'4' is unreachable" in warnings


def test_every_link_may_be_closed():
    assert build(tntp([(1, 2, "inf", 1)]), [1, 2])[0].minutes.tolist() == [[0, inf], [inf, 0]]


def test_a_cut_off_place_is_told():
    assert "'c' is unreachable" in build("from,to,time\na,b,1\nb,a,1\nc,d,1\n", "abc")[1]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("from,to,time\n1,2,-1\n", "line 2, column 'time': '-1'"),
        ("from,to,time\n1,2,\n", "a value is needed"),
        ("from,to,minutes\n1,2,1\n", "no column 'time'"),
        ("from,to,time\n1,3,1\n", "'2' is not a place in net"),
        (tntp([(1, 2, 1, 1)]).replace("LINKS> 1", "LINKS> 2"), "whole file"),
        (tntp([(1, 2, "slow", 1)]), "line 6, column 'free-flow time'"),
        ("<NUMBER OF ZONES> 2\nOrigin 1\n", "line 2"),
    ],
)
def test_a_faulty_network_is_refused(text, says):
    with pytest.raises(InputError, match=says):
        build(text, [1, 2])


@pytest.mark.parametrize(("city", "zones", "total"), [("Winnipeg", 147, 794599.468), ("SiouxFalls", 24, 3176000)])
def test_public_networks_give_the_known_total_of_trip_times(shared, city, zones, total):
    travel, _ = build((shared / f"data/tntp/{city}_net.tntp").read_text(), range(1, zones + 1))
    found = 0.0
    for block in (shared / f"data/tntp/{city}_trips.tntp").read_text().split("Origin")[1:]:
        for end, trips in re.findall(r"(\d+)\s*:\s*([\d.]+)", block):
            found += float(trips) * travel.minutes[int(block.split()[0]) - 1, int(end) - 1]
    assert found == pytest.approx(total, abs=1e-3)


def test_chicago_is_joined_by_its_links_of_zero_time(shared):
    travel, _ = build((shared / "data/tntp/ChicagoSketch_net.tntp").read_text(), range(1, 388))
    assert np.isfinite(travel.minutes + travel.distances).all()

import datetime
import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from crowdspec.base.errors import Problems
from crowdspec.tables.table import Table


def inline(*values):
    return Table.from_records([{"v": value} for value in values], label="spec: tasks", problems=Problems())


def errors(table):
    return "\n".join(map(str, table.problems.errors))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[("7,5", 7.5), ("7.5", 7.5), (",5", 0.5), ("0,125", 0.125), ("1234,567", 1234.567), ("1,5E+03", 1500)],
        *[("1.234,5", 1234.5), ("1,234.5", 1234.5), ("1.234.567", 1234567), ("12,34,567", 1234567)],
        *[("1 234,5", 1234.5), ("1\u202f234", 1234), ("1'234.5", 1234.5), ("１２", 12), ("5%", 0.05)],
        *[("$7.50", 7.5), ("7,50\xa0€", 7.5), ("R$ 7,50", 7.5), ("7.5 EUR", 7.5), ("7,-", 7)],
        *[("−7", -7), ("(7.50)", -7.5), ("-$7", -7), ("$-7", -7), ("7-", -7), ("+7", 7)],
    ],
)
def test_numbers_as_people_write_them(read, cell, value):
    table = read(f"id;fee\na;{cell}\n")
    assert table.numbers("fee").tolist() == [value]
    assert not errors(table)


@pytest.mark.parametrize(
    "cell", ["seven", "nan", "inf", "NA", "1e999", "2e12", "1_000", "1.2.3", "12 5", "1,23,4", "--7", "5 kg", "2²", "."]
)
def test_what_is_no_number_is_reported_at_its_cell(read, cell):
    table = read(f"ID;Fee\na;1\n\nb;{cell}\n")
    assert table.numbers("fee", default=3).tolist() == [1, 3]
    assert f"t.csv, line 4, column 'Fee' (fee): {cell!r}" in errors(table)


@pytest.mark.parametrize(
    ("content", "options", "value"),
    [
        ("id,fee\na,1.234", {}, 1.234),
        ("id;fee\na;1.234\nb;7,5", {}, 1234),
        ("id;fee\na;1.234\nb;7.5", {}, 1.234),
        ("id;fee\na;1,234\nb;7,5", {}, 1.234),
        ("id;fee;pickup_x\na;1.234;0,5", {}, 1234),
        ('id,fee,pickup_x\na,"1,234",0.5', {}, 1234),
        ("id;fee\na;1.234", {"decimal": ","}, 1234),
        ("id;fee\na;1,234", {"decimal": ","}, 1.234),
    ],
)
def test_the_rest_of_the_file_settles_a_mark(read, content, options, value):
    table = read(content, **options)
    assert table.numbers("fee")[0] == value
    assert not errors(table)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ('id,fee\na,"1,234"', {}),
        ("id;fee\na;1.234", {}),
        ("id;fee;pickup_x;other\na;1.234;0.5;0,5", {}),
        ("id;fee\na;7.5", {"decimal": ","}),
    ],
)
def test_an_unsettled_mark_names_the_option(read, content, options):
    table = read(content, **options)
    assert math.isnan(table.numbers("fee")[0])
    assert "`decimal`" in errors(table)


def test_a_coordinate_has_no_thousands(read):
    assert read("pickup_x;fee\n52.520;7,5").numbers("pickup_x", coordinate=True).tolist() == [52.52]


def test_currencies_do_not_mix():
    table = inline("$5", "€6")
    table.numbers("v")
    assert "tasks[2].v: '€6'" in errors(table)


@pytest.mark.parametrize(
    ("value", "rule"),
    [(-7, {"minimum": 0}), (2, {"maximum": 1}), (1.5, {"whole": True}), (None, {"required": True})]
    + [(value, {}) for value in (True, math.nan, math.inf, 10**400, [1], datetime.time(1))],
)
def test_a_broken_rule_gives_one_error_and_the_default(value, rule):
    table = inline(1, value)
    assert table.numbers("v", default=0, **rule).tolist() == [1, 0]
    assert [problem.where for problem in table.problems.errors] == ["spec: tasks[2].v"]


def test_many_faults_are_counted():
    table = inline(*["x"] * 100)
    table.numbers("v")
    assert len(table.problems.errors) == 3
    assert "97 more rows" in errors(table)


def test_times():
    evening = [1050, "1050", "17:30", "17:30:00", "5:30 PM", "5.30pm", "5:30\u202fp.m.", "17h30", datetime.time(17, 30)]
    table = inline(*evening, "12:15 AM", "12 PM", "25:30", "0:01:30", datetime.datetime(1900, 1, 1, 1, 30), None)
    assert table.minutes("v", default=-1).tolist() == [1050] * len(evening) + [15, 720, 1530, 1.5, 1530, -1]
    assert not errors(table)


@pytest.mark.parametrize("cell", ["17:75", "13:00 PM", "noon", "2024-05-01 17:30", datetime.datetime(2024, 5, 1)])
def test_what_is_no_time(cell):
    table = inline(cell)
    table.minutes("v")
    assert "is not a time" in errors(table)


def test_an_hour_among_clock_times_is_told():
    table = inline("9:15", "17.30")
    assert table.minutes("v").tolist() == [555, 17.3]
    assert "'17.30' is read as minutes" in str(table.problems.warnings[0])


def test_flags():
    table = inline("Yes", "n", True, 0, 1.0, "WAHR", None, "maybe")
    assert table.flags("v").tolist() == [True, False, True, False, True, True, False, False]
    assert [problem.where for problem in table.problems.errors] == ["spec: tasks[8].v"]


def test_ids_stay_as_typed():
    table = inline("007", "NA", " a\xa0", 7, 7.0, 1.5, None, '="007"', "Zoe\u0308")
    assert table.text("v").tolist() == ["007", "NA", "a", "7", "7", "1.5", "", "007", "Zoë"]
    assert inline("a | b", [1, "c"], 7, None).lists("v") == [["a", "b"], ["1", "c"], ["7"], []]


def test_attributes_take_the_kind_of_their_cells():
    assert_array_equal(inline("1,5", None, 2).attribute("v"), [1.5, np.nan, 2])
    assert_array_equal(inline("yes", None, False).attribute("v"), [1, np.nan, 0])
    assert inline("1", "van").attribute("v").tolist() == ["1", "van"]
    assert inline("F", "F").attribute("v").tolist() == ["F", "F"]


def test_nan_in_a_column_is_an_empty_cell():
    table = Table.from_columns({"a": np.array([7, np.nan]), "b": [math.nan, "x"]}, label="t", problems=Problems())
    assert table.text("a").tolist() == ["7", ""]
    assert table.numbers("a", default=1).tolist() == [7, 1]
    assert table.text("b").tolist() == ["", "x"]
    assert not errors(table)

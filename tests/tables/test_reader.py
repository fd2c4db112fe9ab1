import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crowdspec.base.errors import InputError
from crowdspec.tables import grid

MANY = settings(max_examples=200)


@pytest.mark.parametrize(
    "content",
    [
        "id,fee\n007,7.5\nNA,8\n",
        "id;fee\r\n007;7,5\r\nNA;8",
        "id\tfee\n007\t7,5\nNA\t8\n",
        "id|fee\n007|7.5\nNA|8\n",
        "id   fee\n007  7.5\nNA   8\n",
        "sep=:\nid:fee\n007:7.5\nNA:8\n",
        '"id", "fee"\n"007" , "7,5"\n"NA", 8\n',
        " ID , Fee \n007 , 7.5\n NA,8\n",
        "Orders, Friday\nExported by: desk 4\n\nid,fee\n007,7.5\nNA,8\n",
        "Orders;;;\n;;;\n;id;;fee\n;007;;7,5\n;;;\n;NA;;8\n;;;\n",
        ",id,fee\n0,007,7.5\n1,NA,8\n",
        "id,fee\n007,7.5\n# late\n\ufeffid,fee\nNA,8\n\x1a",
        "id,fee\n007,7.5\nNA,8\nTotal,15.5\n",
        'id,fee,note\n007,7.5,"two\nlines, ""quoted"""\nNA,8,5" nails\n',
    ],
)
def test_files_as_people_save_them(read, content):
    table = read(content)
    assert table.text("id").tolist() == ["007", "NA"]
    assert table.numbers("fee").tolist() == [7.5, 8]
    assert not table.problems.errors


def test_a_title_is_skipped_though_no_header_is_known(read):
    table = read("Past offers\nMay, June\n\npay;took;who\n7,5;1;a\n8,5;0;b\n")
    assert table.columns == ["pay", "took", "who"]


def test_one_column_is_not_split(read):
    assert read("id\nSmith, Jo\nLee, Al\n").text("id").tolist() == ["Smith, Jo", "Lee, Al"]


def test_a_header_alone_is_an_empty_table(read):
    table = read("id,Pickup X\n")
    assert (len(table), table.columns, table.numbers("fee", required=True).size) == (0, ["id", "pickup_x"], 0)


def test_columns_defaults_and_rows(read):
    options = {"columns": {"fee": "Price"}, "defaults": {"fee": 5, "pickup_x": 2}, "rows": [2, 3]}
    table = read("id,fee,price\na,0,1\n\nb,0,\nc,0,3\nd,0,4\n", **options)
    assert table.numbers("fee").tolist() == [5, 3]
    assert table.numbers("pickup_x").tolist() == [2, 2]
    assert table.where(0, "fee") == "t.csv, line 4, column 'price' (fee)"


@pytest.mark.parametrize(
    ("content", "options", "says"),
    [
        ("", {}, "empty"),
        ("id,fee\na,7,5\n", {}, "line 2: 3 cells, but the header has 2"),
        ("id,fee,Fee\na,1,2\n", {}, "columns 2 and 3"),
        ('id,fee\n"a,1\nb,2\n', {}, "line 2: a quote"),
        ("id,price\na,1\n", {"columns": {"fee": "prise"}}, "Did you mean 'price'"),
        ("id,fee\na,1\n", {"rows": [2, 3]}, "`rows`"),
        ("<html><table>", {}, "web page"),
    ],
)
def test_what_cannot_be_read_is_refused(read, content, options, says):
    with pytest.raises(InputError, match=says):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "rows", "says"),
    [
        ("id,fee,pickup_x\na,1,1\nb,2\n", 2, "line 3: has only 2"),
        ("id,fee,\na,7,5\n", 1, "no header"),
        ("id,fee\na,1\nb,2\nTotal,3\n", 2, "skipped"),
        ("id,fee\na,1\nb,2\nTotal,9\n", 3, "read as data"),
        ("a,1\nid,fee\nb,2\n", 1, "above the header"),
        ("id,note,note\na,1,2\n", 1, "two columns"),
    ],
)
def test_a_doubtful_reading_is_told(read, content, rows, says):
    table = read(content)
    assert len(table) == rows
    assert says in str(table.problems.warnings[0])


def test_a_long_file_keeps_its_lines_and_one_notation(read):
    rows = 120_000
    table = read("id;fee\n" + "".join(f"t{row};1.250\n" for row in range(rows)) + "last;0,5\n")
    assert table.numbers("fee").tolist() == [1250] * rows + [0.5]
    assert table.where(rows) == f"t.csv, line {rows + 2}"


def test_one_wide_line_cannot_pad_a_table_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(grid, "MOST_CELLS", 1000)
    with pytest.raises(InputError, match="over 1,000 cells"):
        read("id,fee\n" + "a,1\n" * 100 + "," * 100)


PIECES = [*'\n\r\t,;|"=#.- 019eé€:%(\0', "id", "fee", "Total", "sep=", "1,234", "PM", "\ufeff"]
CONTENT = (
    st.binary(max_size=60)
    | st.lists(st.sampled_from(PIECES), max_size=40).map("".join)
    | st.tuples(st.sampled_from([b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\xff\xfe"]), st.binary(max_size=30)).map(b"".join)
)


@MANY
@given(CONTENT, st.sampled_from([{}, {"delimiter": ","}, {"decimal": ","}, {"defaults": {"fee": [1]}}]))
def test_any_bytes_give_a_table_or_an_input_error(read, content, options):
    try:
        table = read(content, **options)
    except InputError:
        return
    for column in table.columns:
        for accessor in (table.text, table.numbers, table.minutes, table.flags, table.lists, table.attribute):
            assert len(accessor(column)) == len(table)
        assert not np.isinf(table.numbers(column)).any()


@MANY
@given(
    st.lists(
        st.tuples(st.from_regex(r'n[0-9é,;|" \n]{0,5}n', fullmatch=True), st.integers(-(10**9), 10**9)), min_size=1
    ),
    st.sampled_from(",;\t"),
    st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]),
    st.sampled_from(["utf-8-sig", "utf-16"]),
    st.integers(0, 3),
)
def test_what_is_written_is_read_back_or_refused(read, rows, delimiter, marks, encoding, places):
    signs = str.maketrans({".": marks[0], ",": marks[1:]})
    stream = io.StringIO()
    written = [(name, f"{units / 10**places:,.{places}f}".translate(signs)) for name, units in rows]
    csv.writer(stream, delimiter=delimiter).writerows([("id", "fee"), *written])
    fees = [units / 10**places for _, units in rows]
    assert read(stream.getvalue(), decimal=marks[0]).numbers("fee").tolist() == fees
    table = read(stream.getvalue().encode(encoding))
    assert table.text("id").tolist() == [name for name, _ in rows]
    if (delimiter, marks, places) != (",", ",.", 0):  # between commas, 1.234 alone is a fraction
        assert table.numbers("fee").tolist() == fees or "`decimal`" in str(table.problems.errors)

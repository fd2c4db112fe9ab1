import datetime
import io
import re
import zipfile

import openpyxl
import pytest

from crowdspec.base.errors import InputError
from crowdspec.tables import workbook

ROWS = [["Orders"], [], ["ID", "Fee", "at", "rush"], ["007", 1.234, datetime.time(17, 30), True], [7, "8,5", 90, False]]


def xlsx(merge=None, **sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    book.save(stream)
    return stream.getvalue()


def xls(orders):
    xlwt = pytest.importorskip("xlwt")
    book, stream = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("orders")
    for row, cells in enumerate(orders):
        for column, cell in enumerate(cells):
            style = xlwt.easyxf(num_format_str="h:mm" if isinstance(cell, datetime.time) else "General")
            sheet.write(row, column, cell, style)
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("save", [xlsx, xls])
def test_cells_keep_their_meaning(read, save):
    table = read(save(orders=ROWS))
    assert table.text("id").tolist() == ["007", "7"]
    assert table.numbers("fee").tolist() == [1.234, 8.5]
    assert table.minutes("at").tolist() == [1050, 90]
    assert table.flags("rush").tolist() == [True, False]
    assert table.where(1) == "t.csv, row 5"
    assert not table.problems.errors


def test_the_sheet_is_found_or_chosen(read):
    data = xlsx(cover=[["Read me"]], may=[["id", "fee"], ["a", 1]], june=[["id", "fee"], ["b", 2]])
    found = read(data)
    assert found.text("id").tolist() == ["a"]
    assert "`sheet`" in str(found.problems.warnings[0])
    assert [read(data, sheet=sheet).text("id")[0] for sheet in ("June", 3)] == ["b", "b"]
    with pytest.raises(InputError, match="Did you mean 'june'"):
        read(data, sheet="jun")


def test_a_formula_with_no_value_is_not_an_empty_cell(read):
    with pytest.raises(InputError, match="cell B2"):
        read(xlsx(orders=[["id", "fee"], ["a", "=1+1"]]))


def with_results(rows, *results, calculated=False, prefix=False, shared=False):
    """A workbook whose formulas have these saved values. Like XlsxWriter, openpyxl asks for them to be calculated."""
    values, stream = iter(results), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(xlsx(orders=rows))) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode()
            if name.endswith("sheet1.xml"):
                xml = re.sub(r"<v ?/>|<v></v>", lambda _: "" if (v := next(values)) is None else f"<v>{v}</v>", xml)
                xml = re.sub(r"<f>.*?</f>", '<f t="shared" si="0"/>', xml) if shared else xml
                xml = re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=") if prefix else xml
            new.writestr(name, xml.replace('fullCalcOnLoad="1"', "") if calculated else xml)
    return stream.getvalue()


FORMULAS = [["id", "fee"], ["a", "=1-1"], ["b", "=1+1"]]


@pytest.mark.parametrize("style", [{}, {"prefix": True}, {"shared": True}, {"prefix": True, "shared": True}])
def test_a_formula_is_read_only_if_it_was_calculated(read, style):
    with pytest.raises(InputError, match="cell B2: the formula was never calculated"):
        read(with_results(FORMULAS, 0, 0, **style))
    with pytest.raises(InputError, match="cell B3: the formula has no saved value"):
        read(with_results(FORMULAS, 0, None, calculated=True, **style))
    for results, calculated in [([0, 0], True), ([1, 2], False)]:
        table = read(with_results(FORMULAS, *results, calculated=calculated, **style))
        assert (table.numbers("fee").tolist(), table.problems.warnings) == (results, [])


def test_a_zero_among_results_that_a_program_supplied_is_told(read):
    table = read(with_results(FORMULAS, 0, 2))
    assert table.numbers("fee").tolist() == [0, 2]
    assert "cell B2: the formula is read as 0" in str(table.problems.warnings[0])


def test_an_uncalculated_column_that_is_no_field_is_never_a_number(read):
    table = read(with_results([["id", "fee", "tax"], ["a", 5, "=B2/5"]], 0))
    assert (table.numbers("fee").tolist(), table.attribute("tax").tolist()) == ([5], ["=B2/5"])
    assert "cell C2: the formula was never calculated" in str(table.problems.warnings[0])


def test_cells_merged_downwards_hold_for_each_row(read):
    table = read(xlsx(merge="B2:B3", orders=[["id", "fee"], ["a", 5], ["b"], ["c"]]))
    assert table.numbers("fee", default=0).tolist() == [5, 5, 0]


def test_a_workbook_is_measured_before_it_is_unpacked(read, monkeypatch):
    data = xlsx(orders=ROWS)
    monkeypatch.setattr(workbook, "TABLE_BYTES", len(data))
    with pytest.raises(InputError, match="unpacked"):
        read(data)


@pytest.mark.parametrize("save", [xlsx, xls])
def test_a_cut_workbook_is_refused(read, save):
    with pytest.raises(InputError, match="damaged"):
        read(save(orders=ROWS)[:900])

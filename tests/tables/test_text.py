import pytest

from crowdspec.base.errors import InputError, Problems
from crowdspec.tables.text import decode


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_unicode_and_line_ends_need_no_warning(encoding, end):
    problems = Problems()
    assert decode(f"id,fee{end}Zoë 東,7{end}".encode(encoding), label="t", problems=problems) == "id,fee\nZoë 東,7\n"
    assert problems == Problems()


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "id;fee\nZoë;7,5 €\nConceição;8\nGrößer;9\n"),
        ("gbk", "订单号码,配送价格,是否接受\nA1,66,是\n"),
        ("cp1251", "id,fee\nДоставка на дом,7\nЦентральный рынок,8\n"),
        ("cp932", "id,fee\n東京駅のコンビニ,7\nさくら通りの店,8\n"),
    ],
)
def test_a_code_page_is_guessed_with_a_warning(encoding, text):
    problems = Problems()
    assert decode(text.encode(encoding), label="t", problems=problems) == text
    assert "`encoding`" in str(problems.warnings[0])


def test_one_stray_byte_does_not_garble_the_rest():
    problems = Problems()
    assert decode("Zoë\nJos".encode() + b"\xe9", label="t", problems=problems) == "Zoë\nJosé"
    assert problems.warnings[0].where == "t, line 2"


def test_expected_words_or_the_option_settle_the_code_page():
    data, problems = "opłata\n".encode("cp1250"), Problems()
    assert decode(data, label="t", problems=Problems(), expected=["opłata"]) == "opłata\n"
    assert decode(data, label="t", problems=problems, encoding="cp1250") == "opłata\n"
    assert not problems.warnings


@pytest.mark.parametrize(
    ("data", "encoding", "says"),
    [
        (b"a\n\xe9", "utf-8", "line 2"),
        (b"a", "klingon", "klingon"),
        (b"a", "hex", "hex"),
        (b"\x89PNG\0\0\1", None, "text"),
    ],
)
def test_what_cannot_be_decoded_is_refused(data, encoding, says):
    with pytest.raises(InputError, match=says):
        decode(data, label="t", problems=Problems(), encoding=encoding)

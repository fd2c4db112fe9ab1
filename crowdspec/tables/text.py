"""Bytes to text, in whatever encoding they were saved."""

import codecs
import re
from collections.abc import Collection

from crowdspec.base.errors import InputError, Problems

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "gb18030", "cp932", "cp949", "cp950", "cp1251", "cp1250"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "mac_roman", "cp850"),
)
_WESTERN_SIGNS = frozenset("€£¥°–—’‘“”„…·×§½²³«»´®©™•¿¡\xa0")
_STRAY = re.compile(r"[\udc80-\udcff]+")
_FOREIGN_WORD = re.compile(r"[A-Za-z]{0,12}[^\x00-\x7f]{1,12}[A-Za-z]{0,12}")


def decode(
    data: bytes, *, label: str, problems: Problems, encoding: str | None = None, expected: Collection[str] = ()
) -> str:
    """The text in `data`, with every line ending in a line feed. `expected` words help to tell the code page."""
    known = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None) or encoding or _wide(data)
    if known:
        text = _decode_as(data, known, label)
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = _decode_by_guess(data, label, problems, expected)
    # Old Windows tools end a file with Ctrl-Z, and joined files have a mark at each joint.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise _not_text(label)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _wide(data: bytes) -> str | None:
    """UTF-16 with no mark shows in the zero half of its digits and separators."""
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= max(len(head) // 8, 4 * min(even, odd)):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decode_as(data: bytes, encoding: str, label: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        message = f"the bytes here are not {encoding} text. Save the file as UTF-8, or set `encoding` to what it is."
        raise InputError.at(f"{label}, line {line}", message) from None
    except (LookupError, ValueError):
        message = f"`encoding` is {encoding!r}, which is no text encoding. Use a name such as utf-8, cp1252 or gbk."
        raise InputError.at(label, message) from None


def _decode_by_guess(data: bytes, label: str, problems: Problems, expected: Collection[str]) -> str:
    if b"\0" in data.rstrip(b"\0"):
        raise _not_text(label)
    if text := _mostly_utf8(data, label, problems):
        return text
    encoding = _code_page(data, [word for word in expected if not word.isascii()])
    if encoding is None:
        raise InputError.at(label, "the text is not UTF-8, and its encoding is unclear. Set `encoding`, or use UTF-8.")
    text = _decode_as(data, encoding, label)
    word = _FOREIGN_WORD.search(text)
    problems.warn(
        label,
        f"not UTF-8, so read as {encoding}, which gives {word[0] if word else text[:20]!r}. "
        "If that is wrong, save the file as UTF-8 or set the table's `encoding`.",
    )
    return text


def _mostly_utf8(data: bytes, label: str, problems: Problems) -> str | None:
    """UTF-8 into which something was pasted from a Western code page."""
    text = data.decode(errors="surrogateescape")
    strays = _STRAY.findall(text)
    sound = len(text) - len(text.encode("ascii", "ignore")) - sum(map(len, strays))
    # Other code pages also form UTF-8 by chance, but leave runs of stray bytes.
    if sound < len(strays) or any(len(stray) > 1 for stray in strays):
        return None
    line = text.count("\n", 0, text.index(strays[0])) + 1
    message = "a character here is not UTF-8, unlike the rest, and was read as cp1252. Retype it, or set `encoding`."
    problems.warn(f"{label}, line {line}", message)
    return _STRAY.sub(lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text)


def _code_page(data: bytes, expected: list[str]) -> str | None:
    sample = b"\n".join(_foreign_lines(data))
    readings = {}
    for name in _CODE_PAGES:
        try:
            readings[name] = sample.decode(name)
        except UnicodeDecodeError:
            continue
    if fitting := [name for name, text in readings.items() if expected and all(word in text for word in expected)]:
        return fitting[0]
    # Statistical detection needs more text than a few accented names give it.
    if "cp1252" in readings and _looks_western(readings["cp1252"]):
        return "cp1252"
    # Chinese also decodes as Korean, but then with Han characters strewn among the syllables.
    if re.search("[\u4e00-\u9fff\uf900-\ufaff]", readings.get("cp949", "")):
        del readings["cp949"]
    if not readings:
        return None
    import charset_normalizer

    best = charset_normalizer.from_bytes(sample, cp_isolation=list(readings), threshold=1.0).best()
    return best.encoding if best else None


def _foreign_lines(data: bytes) -> list[bytes]:
    """The first lines that are not ASCII: the only ones that say anything about the code page."""
    return [line for line in data.splitlines() if not line.isascii()][:500]


def _looks_western(text: str) -> bool:
    """Whether accented letters stand alone or in pairs within Latin words, as they do not when misread."""
    for run in re.finditer(r"[^\x00-\x7f]+", text):
        letters = [sign for sign in run[0] if sign not in _WESTERN_SIGNS]
        around = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        in_word = any(map(str.isalpha, around))
        if not all(map(str.isalpha, letters)) or len(letters) > 2 or (letters and len(run[0]) > 1 and not in_word):
            return False
    return True


def _not_text(label: str) -> InputError:
    return InputError.at(label, "this is not a text file. Save it as UTF-8 text (a table may also be .xlsx or .xls).")

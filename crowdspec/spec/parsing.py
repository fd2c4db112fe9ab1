"""A spec file's text as plain data."""

import json
import re
import tomllib
from typing import Any

from crowdspec.base.errors import InputError
from crowdspec.base.limits import NESTING

_SLIPS = [
    ("[“”‘’]", "Use straight quotes, not curly ones."),
    ("\u00a0", "The file has non-breaking spaces; use plain ones."),
    (r'"[A-Za-z]:\\[^\\]', "Write a Windows path with / in place of each backslash."),
]
_JSON_SLIPS = [
    (r",\s{0,200}[]}]", "JSON allows no comma before ] or }."),
    (r"(?m)^[ \t]*(//|#)", "JSON allows no comments."),
]
# tomllib takes memory in the square of a dotted key's length.
_ENDLESS_KEY = re.compile(r"""(?m)^[ \t\[]*+(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){100}""")


def parse_spec(text: str, label: str) -> dict[str, Any]:
    """TOML or JSON: a TOML document never starts with a brace."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    is_json = label.lower().endswith(".json") or text.lstrip().startswith("{")
    if not is_json and _ENDLESS_KEY.search(text):
        raise _too_deep(label)
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except RecursionError:
        raise _too_deep(label) from None
    except ValueError as error:
        hints = [hint for pattern, hint in _JSON_SLIPS * is_json + _SLIPS if re.search(pattern, text)]
        language, remedy = "JSON" if is_json else "TOML", " ".join(["Correct the syntax there.", *hints])
        raise InputError.at(label, f"is not valid {language}: {error}. {remedy}") from None
    if not isinstance(data, dict):
        raise InputError.at(label, "is not a spec. Write an object with `agents` and `mechanism`.")
    return data


def plain(value: Any, label: str, depth: int = 0) -> Any:
    """A copy made of dicts, lists and Python's own scalars, with nulls left out of tables."""
    if depth > NESTING:
        raise _too_deep(label)
    if isinstance(value, str):
        # JSON can spell half of a surrogate pair, which nothing could print.
        return value if value.isascii() else value.encode("utf-8", "replace").decode()
    if isinstance(value, dict):
        return {plain(str(k), label): plain(v, label, depth + 1) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple):
        return [plain(item, label, depth + 1) for item in value]
    if isinstance(value, int) and abs(value) > 10**100:
        raise InputError.at(label, "has a number of over 100 digits. Correct it, or put it in quotes.")
    if hasattr(value, "__fspath__"):
        return value.__fspath__()
    if hasattr(value, "to_dict") and hasattr(value, "columns"):  # a pandas table stands for inline rows
        return plain(value.astype(object).where(value.notna(), None).to_dict("records"), label, depth + 1)
    return plain(value.tolist(), label, depth + 1) if hasattr(value, "tolist") else value


def _too_deep(label: str) -> InputError:
    return InputError.at(label, f"nests more than {NESTING} levels deep. No part of a spec needs that; flatten it.")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} appears twice in one object")
        table[key] = value
    return table

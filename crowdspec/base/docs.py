"""Makes help() show the docstrings of fields and type aliases, which Python drops."""

import functools
import inspect
import re
import sys
import textwrap
from typing import Annotated, Any, TypeVar, get_origin

Public = TypeVar("Public")
FIELDS_HEADING = "\n\nAttributes:\n"

# This runs at every start, which parsing the files with `ast` would slow. The patterns expect formatted code.
_IN_CLASS = r"(?P<field>\w+)(?::| =).*(?:\n {8}.*)*(?:\n {4}[)\]}].*)?"
_IN_METHOD = r" {4}self\.(?P<attribute>\w+)(?::| =).*"
_DOCUMENTED = re.compile(rf'\n {{4}}(?:{_IN_CLASS}|{_IN_METHOD})(?=\n +"""(?P<text>(?s:.*?))""")')
_UNINDENTED = re.compile(r"\n\n\n\S")


def documented(public: Public) -> Public:
    """Append to a class's docstring those written under its fields, or give an `Annotated` alias its last string."""
    if get_origin(public) is Annotated:
        public.__doc__ = next((note for note in reversed(vars(public)["__metadata__"]) if isinstance(note, str)), None)
    elif isinstance(public, type) and FIELDS_HEADING not in (public.__doc__ or ""):
        fields = {name: text for base in reversed(public.__mro__) for name, text in field_docs(base).items()}
        if fields:
            lines = (textwrap.indent(f"{name}: {text}", " " * 8)[4:] for name, text in fields.items())
            public.__doc__ = inspect.cleandoc(public.__doc__ or "") + FIELDS_HEADING + "\n".join(lines)
    return public


def drop_fields(schema: dict[str, Any]) -> None:
    """Take that list out of a JSON Schema's description, since the schema describes each field in its own place."""
    if "description" in schema:
        schema["description"] = schema["description"].partition(FIELDS_HEADING)[0]


def is_ours(cls: type) -> bool:
    return cls.__module__.startswith("crowdspec.")


@functools.cache
def field_docs(cls: type) -> dict[str, str]:
    """The docstrings under the fields that a class of this package declares itself."""
    source = _source(cls.__module__) if is_ours(cls) else ""
    if not (start := max(source.find(f"\nclass {cls.__name__}{after}") for after in "(:") + 1):
        return {}
    end = _UNINDENTED.search(source, start)
    found = _DOCUMENTED.finditer(source, start, end.start() if end else len(source))
    texts = {match["field"] or match["attribute"]: inspect.cleandoc(match["text"]) for match in found}
    return {name: text for name, text in texts.items() if not name.startswith("_")}


@functools.cache
def _source(module: str) -> str:
    """Empty where only bytecode is installed."""
    loader: Any = sys.modules[module].__loader__
    try:
        return loader.get_source(module) or ""
    except (AttributeError, ImportError):
        return ""

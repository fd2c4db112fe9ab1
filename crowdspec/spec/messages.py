"""Validation that speaks the spec's language: the place, the value and the remedy."""

import re
import reprlib
import types
import typing
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from crowdspec.base.errors import Problems, did_you_mean, listed, nearest

Model = TypeVar("Model", bound=BaseModel)
KeyPath = tuple[str | int, ...]

_EXPECTED = {
    "model_type": "a table",
    "dict_type": "a table",
    "list_type": "an array",
    "string_type": "text in quotes",
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "finite_number": "a finite number (leave a limit out to lift it)",
}
_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "of at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "of at most"),
}


def dotted(path: Sequence[str | int]) -> str:
    return "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")


def shown(value: object) -> str:
    brief = reprlib.Repr()
    brief.maxstring = brief.maxother = 80
    return str(value).lower() if isinstance(value, bool) else brief.repr(value)


def validated(
    model: type[Model], data: Any, prefix: KeyPath, place: Callable[[KeyPath], str], problems: Problems
) -> Model | None:
    """`data` as a `model`, or None with every problem recorded. `place` words a key for the user."""
    try:
        return _with_whole_floats(model, data)
    except ValidationError as failure:
        located = [(*_locate(model, error["loc"]), error) for error in failure.errors(include_url=False)]
    for path, _, error in located[:200]:
        if error["type"] in _EXPECTED:
            # Each branch of a union complains. One that got further than the value's type is the one that was meant.
            if any(
                other[: len(path)] == path and (other != path or e["type"] not in _EXPECTED) for other, _, e in located
            ):
                continue
            kinds = dict.fromkeys(_EXPECTED[e["type"]] for other, _, e in located if other == path)
            problems.error(place(prefix + path), f"{shown(error['input'])} does not fit. Give {' or '.join(kinds)}.")
    for path, owner, error in located[:200]:
        if error["type"] not in _EXPECTED:
            problems.error(place(prefix + path), _message(error, owner))
    return None


def _with_whole_floats(model: type[Model], data: Any) -> Model:
    """Validate, taking 2.0 for 2 wherever a whole number is wanted, since that is how scripts write one."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        refused = [error["input"] for error in failure.errors() if error["type"] in ("int_type", "literal_error")]
        whole = {id(value) for value in refused if isinstance(value, float) and value.is_integer()}
        if not whole:
            raise

    # An error holds the very object that was refused, which finds it under any alias, union or array.
    def mended(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: mended(item) for key, item in value.items()}
        if isinstance(value, list):
            return [mended(item) for item in value]
        return int(value) if id(value) in whole else value

    return model.model_validate(mended(data))


def _message(error: ErrorDetails, owner: type[BaseModel]) -> str:
    kind, value, context = error["type"], shown(error["input"]), error.get("ctx", {})
    key = str(error["loc"][-1]) if error["loc"] else ""
    if kind == "extra_forbidden":
        return f"unknown key {key!r}. {_hint(key, owner)}"
    if kind == "missing":
        field = owner.model_fields.get(key)
        return f"is missing. Add it{': ' + field.description if field and field.description else '.'}"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        remedy = did_you_mean(str(error["input"]), choices) if choices else f"Give {context['expected']}."
        return f"{value} is not a choice. {remedy}"
    if kind in _BOUNDS:
        bound, words = _BOUNDS[kind]
        return f"{value} is out of range. Give a number {words} {context[bound]:g}."
    if kind == "value_error":
        return f"{str(context['error']).rstrip('.')}."
    return f"{value} does not fit. {error['msg']}."


def _hint(key: str, owner: type[BaseModel]) -> str:
    known = [field.alias or name for name, field in owner.model_fields.items()]
    if match := nearest(key, known):
        return f"Did you mean {match!r}?"
    return f"Remove it; the keys here are {listed(known, 20)}."


def _locate(model: type[BaseModel], location: KeyPath) -> tuple[KeyPath, type[BaseModel]]:
    """The keys in pydantic's location, without its names for union branches; and the model that has the last key."""
    path: list[str | int] = []
    current: Any = model
    owner = model
    for step in location:
        branches = _branches(current)
        if len(branches) > 1:
            current = next((b for b in branches if _label(b) in str(step)), Any)
            continue
        current = branches[0]
        path.append(step)
        if isinstance(current, type) and issubclass(current, BaseModel):
            owner = current
            field = current.model_fields.get(str(step))
            current = field.annotation if field else Any
        else:
            current = (typing.get_args(current) or (Any,))[-1]
    return tuple(path), owner


def _branches(annotation: Any) -> list[Any]:
    origin = typing.get_origin(annotation)
    if origin is typing.Annotated:
        return _branches(typing.get_args(annotation)[0])
    if origin in (typing.Union, types.UnionType):
        return [b for member in typing.get_args(annotation) if member is not type(None) for b in _branches(member)]
    return [annotation]


def _label(branch: Any) -> str:
    origin = typing.get_origin(branch)
    return f"{origin.__name__.lower()}[" if origin else ("\0" if branch is str else branch.__name__)

"""The files that a checked spec names."""

import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from crowdspec.spec.messages import KeyPath
from crowdspec.tables.spec import TableFile


def named_files(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, str]]:
    """The key and the name of each table, and of each option called `file`. A plugin may read others."""
    if isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            part, key = getattr(value, name), (*path, field.alias or name)
            if isinstance(part, str) and (name == "file" or _may_be_table(field.annotation)):
                yield (path if isinstance(value, TableFile) else key), part
            else:
                yield from named_files(part, key)
    elif isinstance(value, list | tuple) and value and isinstance(value[0], BaseModel):
        for index, part in enumerate(value):
            yield from named_files(part, (*path, index))


def _may_be_table(annotation: Any) -> bool:
    if isinstance(annotation, type) and not typing.get_args(annotation):
        return issubclass(annotation, TableFile)
    return any(map(_may_be_table, typing.get_args(annotation)))

"""Before any trial starts, every file that one needs is read here, so that workers need no disk."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from crowdspec.base.errors import InputError
from crowdspec.base.files import Files
from crowdspec.solving import Job, prepare
from crowdspec.spec.spec import Draft, Spec, SpecLike


def starting_point(
    source: Spec | SpecLike, settings: Mapping[str, Any] | None, plugins: Iterable[object]
) -> tuple[Draft, str | None, dict[str, Any]]:
    """The draft, scenario and settings that an experiment varies. A file need not have a mechanism of its own."""
    if isinstance(source, Spec):
        draft = dataclasses.replace(source.draft, plugins=(*source.draft.plugins, *plugins))
        return draft, source.scenario, source.settings | dict(settings or {})
    return Draft.read(source, plugins), None, dict(settings or {})


def check_count(name: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        raise InputError.at(name, f"{value!r} is out of range. Give a whole number from {least} to {most:,}.")


def digest(content: Any) -> str:
    data = content if isinstance(content, bytes) else json.dumps(content, default=str).encode()
    return hashlib.sha256(data).hexdigest()[:32]


@dataclass
class _NotingFiles(Files):
    names: set[str] = field(default_factory=set)

    def read(self, name: str, **options: Any) -> bytes:
        self.names.add(name)
        return super().read(name, **options)


@dataclass
class Preflight:
    """Reads the tables of many variations of one draft into that draft's `files`."""

    _digests: dict[str, dict[str, str]] = field(default_factory=dict)

    def tables_of(self, spec: Spec) -> dict[str, str]:
        """A digest of each file that the spec reads, by name. Raises what `validate` would, the first time."""
        # Files are named by text, so specs that differ only in their numbers read the same ones.
        likeness = digest(_without_numbers(spec.data))
        if likeness not in self._digests:
            files = _NotingFiles(spec.draft.files.folder, spec.draft.files.contents)
            _prepared_with(spec, files)
            self._digests[likeness] = {name: digest(files.contents[name]) for name in sorted(files.names)}
        return self._digests[likeness]


def _prepared_with(spec: Spec, files: Files) -> Job:
    return prepare(dataclasses.replace(spec, draft=dataclasses.replace(spec.draft, files=files)))


def _without_numbers(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _without_numbers(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_without_numbers(value) for value in data]
    return 0 if type(data) in (int, float) else data

"""Before any trial starts, every file that one needs is read here, so that workers need no disk."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from crowdspec.base.errors import InputError
from crowdspec.base.files import Files, digests
from crowdspec.experiments.playing import prepared
from crowdspec.spec.parsing import plain
from crowdspec.spec.spec import Draft, Spec, SpecLike


def starting_point(
    source: Spec | SpecLike, settings: Mapping[str, Any] | None, plugins: Iterable[object]
) -> tuple[Draft, str | None, dict[str, Any]]:
    """The draft, scenario and settings that an experiment varies. A file need not have a mechanism of its own."""
    # As plain data, a path among the settings can be sent to a worker on another system.
    settings = {key: plain(value, f"--set {key}") for key, value in (settings or {}).items()}
    if isinstance(source, Spec):
        source.draft.refresh()
        draft = dataclasses.replace(source.draft, plugins=(*source.draft.plugins, *plugins))
        return draft, source.scenario, source.settings | settings
    return Draft.read(source, plugins), None, settings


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
        content = super().read(name, **options)
        self.names.add(name)
        return content


@dataclass
class Preflight:
    """Reads the tables of many variations of one draft into that draft's `files`."""

    _digests: dict[str, dict[str, str]] = field(default_factory=dict)

    def tables_of(self, spec: Spec) -> dict[str, str]:
        """A digest of each file that the spec reads, by name. Raises what `validate` would, the first time."""
        # Files are named by text, so specs that differ only in their numbers read the same ones.
        likeness = digest(_without_numbers(spec.data))
        if likeness not in self._digests:
            noted, names = noting_files(spec)
            prepared(noted)
            self._digests[likeness] = digests(spec.draft.files, names)
        return self._digests[likeness]


def noting_files(spec: Spec) -> tuple[Spec, set[str]]:
    """The same spec, and a set that gathers the name of each file that is read for it."""
    kept = spec.draft.files
    files = _NotingFiles(kept.folder, kept.contents, kept.named, kept.allowed)
    draft = dataclasses.replace(spec.draft, files=files)
    draft.registry = spec.draft.registry
    return dataclasses.replace(spec, draft=draft), files.names


def _without_numbers(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _without_numbers(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_without_numbers(value) for value in data]
    return 0 if type(data) in (int, float) else data

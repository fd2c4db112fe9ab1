"""What a result was made from, so that a report can be traced and made again."""

import functools
import importlib.metadata
import json
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from crowdspec.base.files import Files, digests
from crowdspec.report.page import Provenance
from crowdspec.spec.spec import Draft

_MOST_ROWS = 20


def provenance(draft: Draft, scenario: str | None, settings: Mapping[str, Any]) -> Provenance:
    facts = {"Spec": PurePath(draft.label).name} | ({"Scenario": scenario} if scenario else {})
    facts |= {f"--set {key}": _text(value) for key, value in settings.items()}
    return Provenance(provenance_of_files(draft.files, facts).facts, _text(draft.data, indent=1))


def provenance_of_files(files: Files, facts: dict[str, str]) -> Provenance:
    read = {
        f"File {PurePath(name).name if PurePath(name).is_absolute() else name}": (
            f"{len(files.contents[name]):,} bytes, SHA-256 starting {digest[:16]}"
        )
        for name, digest in digests(files, files.contents).items()
    }
    return Provenance(facts | read | {"Version of crowdspec": _version()})


@functools.cache
def _version() -> str:
    return importlib.metadata.version("crowdspec")


def _text(value: Any, indent: int | None = None) -> str:
    return json.dumps(_abridged(value), indent=indent, default=str, ensure_ascii=False, skipkeys=True)


def _abridged(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _abridged(part) for key, part in value.items()}
    return f"{len(value):,} inline rows" if isinstance(value, list) and len(value) > _MOST_ROWS else value
